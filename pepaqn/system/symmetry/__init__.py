"""Identical components, aggregated into counts."""
