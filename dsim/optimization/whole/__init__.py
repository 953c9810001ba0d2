"""Choosing whole numbers. A *design* is a value for each of them.

A descent on fixed random numbers finds a good design, a race on fresh ones holds it against its
rivals, and the winner is run once more. An exact model takes the same steps, with errors of 0.
"""
