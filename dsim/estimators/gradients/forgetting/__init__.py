"""The likelihood ratio without regeneration: fitted potentials, and a score that forgets."""
