"""Results: in memory, in run folders, compared, and presented."""
