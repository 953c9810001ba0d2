"""A result as people read it: summaries, tables, charts and the report."""
