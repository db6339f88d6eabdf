"""Answers from Markov chains: the whole chain of a block, or its submodels."""
