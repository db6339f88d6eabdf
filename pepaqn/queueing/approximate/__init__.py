"""The approximate solvers."""
