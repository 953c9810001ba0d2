"""Sample paths of a semi-Markov process, and the potentials recorded along them."""
