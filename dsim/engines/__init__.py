"""Compiled kernels and solvers. An engine sees a model's arrays and never a spec."""
