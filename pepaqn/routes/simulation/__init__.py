"""Stochastic simulation, with confidence intervals."""
