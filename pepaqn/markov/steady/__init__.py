"""The long-run distribution of a chain."""
