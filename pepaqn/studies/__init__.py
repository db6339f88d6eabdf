"""Variance, sweeps, sensitivity, optimisation, fitting and stepping."""
