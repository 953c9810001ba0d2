"""Each table of the papers: its specs, its printed values, and a verdict."""
