"""Distributions at given times, and first passage times."""
