"""Answers that are computed, with no sampling error."""
