"""What stands in a spec as a value: names, numbers, expressions and distributions."""
