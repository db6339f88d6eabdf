"""Numerics on a sparse generator: steady state, transient and passage time. Knows no PEPA."""

from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, flow
from pepaqn.markov.steady.long_run import SteadyState, steady_state
from pepaqn.markov.steady.poisson import Potential, poisson
from pepaqn.markov.transient.evolution import Transient, accumulate, evolve
from pepaqn.markov.transient.hitting_time import HittingTime
from pepaqn.markov.transient.passage_time import FirstPassage, passage, tabulate_passage

__all__ = [
    "FirstPassage",
    "Generator",
    "HittingTime",
    "Potential",
    "SteadyState",
    "Transient",
    "accumulate",
    "closed_classes",
    "evolve",
    "flow",
    "passage",
    "poisson",
    "steady_state",
    "tabulate_passage",
]
