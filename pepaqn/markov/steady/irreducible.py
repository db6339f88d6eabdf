"""The stationary distribution of an irreducible chain, by the cheapest method that can vouch for it."""

from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.extended_range import ExtendedArray
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.fill_ordering import level_width
from pepaqn.markov.steady.gauss_seidel import FLOOR, NEGLIGIBLE, GaussSeidel
from pepaqn.markov.steady.gth_extended_range import SECONDS_PER_UPDATE, extended_stationary
from pepaqn.markov.steady.iterative import TwoRuns
from pepaqn.markov.steady.multifrontal import SECONDS_TO_DISSECT, plan_elimination
from pepaqn.markov.steady.regeneration import frontal_stationary
from pepaqn.markov.steady.truncation import MOST_LIKELY, component_of_mode, is_harmless, returns_within, spread

_ALWAYS_ELIMINATED = 3000
_LONGEST_STAY = 1e40  # among negligible states, in units of the shortest holding time
_TRUNCATIONS = 3
_LONG, _THIN = 30_000, 16
LAST_RESORT_SECONDS = 300.0


@dataclass(frozen=True, eq=False)
class Stationary:
    """A distribution, the method and number of steps that found it, and an estimate of each relative error."""

    probability: Floats
    solver: str
    iterations: int
    error_estimate: float


def stationary(generator: Generator, guess: Floats | None = None, *, truncate: bool = True) -> Stationary:
    """Eliminate where that is as cheap as iterating, or where iterating fails.

    Args:
        generator: An irreducible chain.
        guess: The distribution of a similar chain, which usually saves steps.
        truncate: Whether negligible states may be left out.

    Raises:
        ConvergenceError: No method can vouch for a result.
    """
    size = generator.size
    if size == 1:
        return eliminated(np.ones(1))
    if size > _LONG and level_width(generator) <= _THIN:
        weights = extended_stationary(generator, size * _THIN**2 * SECONDS_PER_UPDATE)
        if weights is not None:
            return _normalised(weights)
    if guess is not None and not guess.any():
        guess = None
    plan = plan_elimination(generator, SECONDS_TO_DISSECT if size > _ALWAYS_ELIMINATED else np.inf, dissect=False)
    failure = "its likely states are linked only by extremely unlikely ones"
    if plan is None:
        try:
            return _large_stationary(generator, guess, truncate)
        except ConvergenceError as error:
            failure = str(error)
        plan = plan_elimination(generator, LAST_RESORT_SECONDS, dissect=True)
    if plan is not None:
        probability = frontal_stationary(generator, plan, 0 if guess is None else int(guess.argmax()))
        if probability is not None:
            return eliminated(probability)
    return _normalised(stationary_weights(generator, failure))


def _large_stationary(generator: Generator, guess: Floats | None, truncate: bool) -> Stationary:
    """By the first that serves: the likely states alone, sweeps, a cheap elimination, or multilevel aggregation."""
    sweeps = GaussSeidel(generator)
    weight = spread(sweeps, guess)
    if truncate and (found := _truncated(sweeps, weight)):
        return found
    runs = TwoRuns(sweeps, weight)
    if swept := runs.by_sweeps():
        return _without_wells(sweeps, Stationary(swept[0], "gauss-seidel", runs.steps, swept[1]))
    if plan := plan_elimination(generator, iteration_seconds(generator), dissect=True):
        probability = frontal_stationary(generator, plan, int(runs.weight.argmax()))
        if probability is not None:
            return eliminated(probability)
    probability, error = runs.by_aggregation()
    return _without_wells(sweeps, Stationary(probability, "multilevel", runs.steps, error))


def _truncated(sweeps: GaussSeidel, weight: Floats) -> Stationary | None:
    """The solution on the states that the rough weights reach, if those are few and it is that of the whole chain.

    If it is not, it shows better where the likely states end.
    """
    generator, tried = sweeps.generator, np.zeros(len(weight), np.bool_)
    for attempt in range(_TRUNCATIONS):
        if attempt:
            weight = spread(sweeps, weight)
        if np.count_nonzero(weight > FLOOR) > MOST_LIKELY * generator.size:
            break
        kept = component_of_mode(generator, weight, FLOOR)
        if not (kept > tried).any():
            break
        try:
            found = stationary(generator.restricted(kept), weight[kept], truncate=False)
        except ConvergenceError:
            break
        weight, tried = np.zeros(generator.size), kept
        weight[kept] = found.probability
        if is_harmless(sweeps, kept, weight):
            return replace(found, probability=weight)
    return None


def _without_wells(sweeps: GaussSeidel, found: Stationary) -> Stationary:
    """An iteration cannot weigh the states that the chain almost never enters. It must soon leave them."""
    generator, probability = sweeps.generator, found.probability
    if probability.min() > NEGLIGIBLE:
        return found
    likely = component_of_mode(generator, probability, NEGLIGIBLE)
    fastest = float(sweeps.exit_rate.max())
    if not returns_within(sweeps, likely, _LONGEST_STAY / fastest):
        count = np.count_nonzero(~likely)
        restarting = GaussSeidel(generator.restarting(~likely, np.full(count, fastest / count)))
        runs = TwoRuns(restarting, np.full(count + 1, 1 / (count + 1)))
        if (runs.by_sweeps() or runs.by_aggregation())[0][0] < 1 / _LONGEST_STAY:
            raise ConvergenceError(f"it lingers in states that it reaches only with a chance below {NEGLIGIBLE:.0e}")
    probability[~likely] = 0
    return found


def iteration_seconds(generator: Generator) -> float:
    """The nominal cost of iterating, which is never worth it on a small chain."""
    return 0.5 + 1.5e-6 * len(generator.target) if generator.size > _ALWAYS_ELIMINATED else np.inf


def stationary_weights(generator: Generator, reason: str) -> ExtendedArray:
    """Weights of unlimited range, for a chain that doubles cannot solve for the given `reason`.

    Raises:
        ConvergenceError: The chain is too large to eliminate.
    """
    weights = extended_stationary(generator, generator.size * _THIN**2 * SECONDS_PER_UPDATE)
    if weights is None:
        # An update in extended range costs as much as some twenty in a dense front.
        plan = plan_elimination(generator, LAST_RESORT_SECONDS / 20, dissect=True)
        if plan is not None:
            weights = extended_stationary(generator, LAST_RESORT_SECONDS, plan.position)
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
