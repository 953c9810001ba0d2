"""The ways to write a semi-Markov or decision process."""
