"""The estimators. Each says what it accepts, splits its work into tasks, and merges them."""
