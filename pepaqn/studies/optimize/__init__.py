"""The best values of parameters."""
