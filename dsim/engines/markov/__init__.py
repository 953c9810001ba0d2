"""A Markov or phase-type network as a chain: its moves, its states, and walks on them."""
