"""Choosing parameters: the goal, the points tried, and a search for exact and for sampled
models.
"""
