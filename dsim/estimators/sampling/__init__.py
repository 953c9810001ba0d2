"""What the sampling methods share: replications and intervals, warm-up, cycles and paths."""
