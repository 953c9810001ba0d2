"""Methods that sample every gradient of a network in one run."""
