"""The three model types, their distributions, and the numbers they are made of."""
