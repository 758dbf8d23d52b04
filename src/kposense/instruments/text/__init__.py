"""Delimited text, as any instrument or script writes it. `reader` is the entry."""
