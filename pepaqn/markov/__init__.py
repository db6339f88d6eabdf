"""Numerics on a sparse generator: steady state, transient and passage time. Knows no PEPA."""

from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, flow
from pepaqn.markov.steady.long_run import SteadyState, steady_state
from pepaqn.markov.transient.evolution import Transient, evolve
from pepaqn.markov.transient.passage_time import FirstPassage, passage

__all__ = [
    "FirstPassage",
    "Generator",
    "SteadyState",
    "Transient",
    "closed_classes",
    "evolve",
    "flow",
    "passage",
    "steady_state",
]
