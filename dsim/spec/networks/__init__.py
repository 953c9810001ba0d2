"""The ways to write a queueing network."""
