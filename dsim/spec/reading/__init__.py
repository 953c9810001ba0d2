"""A user's files as text, plain data and tables. Nothing here knows what a model is."""
