"""Numerics on a sparse generator: the long run, given times, hitting times and unbounded levels. Knows no PEPA."""

from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, flow
from pepaqn.markov.qbd.blocks import LevelRates
from pepaqn.markov.qbd.matrix_geometric import LevelFunction, MatrixGeometric
from pepaqn.markov.qbd.solver import qbd_seconds, solve_qbd
from pepaqn.markov.steady.long_run import SteadyState, steady_state
from pepaqn.markov.steady.poisson import Potential, poisson
from pepaqn.markov.transient.evolution import Transient, accumulate, evolve
from pepaqn.markov.transient.hitting_time import HittingTime
from pepaqn.markov.transient.passage_time import FirstPassage, PassageOutcome, tabulate_passage

__all__ = [
    "FirstPassage",
    "Generator",
    "HittingTime",
    "LevelFunction",
    "LevelRates",
    "MatrixGeometric",
    "PassageOutcome",
    "Potential",
    "SteadyState",
    "Transient",
    "accumulate",
    "closed_classes",
    "evolve",
    "flow",
    "poisson",
    "qbd_seconds",
    "solve_qbd",
    "steady_state",
    "tabulate_passage",
]
