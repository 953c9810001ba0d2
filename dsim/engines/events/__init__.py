"""The event simulation of any network."""
