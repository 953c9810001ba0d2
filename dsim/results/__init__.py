"""Results: in memory, in run folders, and compared."""
