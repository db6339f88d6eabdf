"""The stationary distribution of an irreducible chain, by the cheapest method that can vouch for it."""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.extended_range import ExtendedArray
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.fill_ordering import level_width
from pepaqn.markov.steady.gth_extended_range import SECONDS_PER_UPDATE, wide_stationary
from pepaqn.markov.steady.iterative import iterative_stationary
from pepaqn.markov.steady.multifrontal import frontal_stationary, plan_elimination

_ALWAYS_ELIMINATED = 3000
_LONG, _THIN = 30_000, 16
LAST_RESORT_SECONDS = 300.0


@dataclass(frozen=True, eq=False)
class Stationary:
    probability: Floats
    solver: str
    iterations: int
    error_estimate: float


def stationary(generator: Generator, guess: Floats | None = None) -> Stationary:
    """Eliminate where that is as cheap as iterating, or where iterating fails."""
    size = generator.size
    if size == 1:
        return eliminated(np.ones(1))
    if size > _LONG and level_width(generator) <= _THIN:
        weights = wide_stationary(generator, size * _THIN**2 * SECONDS_PER_UPDATE)
        if weights is not None:
            return _normalised(weights)
    plan = plan_elimination(generator, iteration_seconds(generator), dissect=False)
    failure = "its likely states are linked only by extremely unlikely ones"
    if plan is None:
        try:
            return Stationary(*iterative_stationary(generator, guess))
        except ConvergenceError as error:
            failure = str(error)
        plan = plan_elimination(generator, LAST_RESORT_SECONDS, dissect=True)
    if plan is not None:
        probability = frontal_stationary(generator, plan, 0 if guess is None else int(guess.argmax()))
        if probability is not None:
            return eliminated(probability)
    return _normalised(stationary_weights(generator, failure))


def iteration_seconds(generator: Generator) -> float:
    """The nominal cost of iterating, which is never worth it on a small chain."""
    return 0.5 + 7e-7 * len(generator.target) if generator.size > _ALWAYS_ELIMINATED else np.inf


def stationary_weights(generator: Generator, reason: str) -> ExtendedArray:
    """Weights of unlimited range, for a chain that doubles cannot solve for the given reason."""
    weights = wide_stationary(generator, generator.size * _THIN**2 * SECONDS_PER_UPDATE)
    if weights is None:
        # An update in wide numbers costs as much as some twenty in a dense front.
        plan = plan_elimination(generator, LAST_RESORT_SECONDS / 20, dissect=True)
        if plan is not None:
            weights = wide_stationary(generator, LAST_RESORT_SECONDS, plan.position)
    if weights is None:
        raise ConvergenceError(
            f"cannot solve a chain of {generator.size:,} states to full accuracy: {reason}, "
            "and the chain is too large to eliminate"
        )
    return weights


def eliminated(probability: Floats) -> Stationary:
    """The result of an elimination, whose relative error grows at most about linearly with the states."""
    return Stationary(probability, "gth", 0, float(np.finfo(float).eps) * (len(probability) + 1000))


def _normalised(weights: ExtendedArray) -> Stationary:
    return eliminated(weights.shares())
