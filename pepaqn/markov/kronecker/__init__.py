"""Pairs of chains that one environment modulates, solved without building their product."""
