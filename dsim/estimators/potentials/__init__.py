"""Methods that sample the potentials of a chain."""
