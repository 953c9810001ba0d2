"""The points of a run against each other, whichever method answered them."""
