"""Chains with every state written out: linear systems, steady states and passages."""
