"""The variance of a total, exact and approximate."""
