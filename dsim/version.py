"""The version of dsim and of the run folders it writes."""

__version__ = "1.1.0"
FORMAT = 1
