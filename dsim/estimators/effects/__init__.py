"""What a change would do, by comparing runs: gradients that a method lacks, and increments."""
