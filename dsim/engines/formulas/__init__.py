"""Networks that need no chain: product form and M/PH/1."""
