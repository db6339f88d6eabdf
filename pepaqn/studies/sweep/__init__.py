"""Results over a grid of parameters."""
