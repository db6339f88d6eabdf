"""Fluid analysis: differential equations for the mean counts."""
