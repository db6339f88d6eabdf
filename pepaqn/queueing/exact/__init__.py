"""The exact solvers."""
