"""The one driver: a spec becomes points, an estimator answers them on a backend, and a result is
kept.
"""
