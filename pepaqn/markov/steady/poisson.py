"""Poisson's equation, Q h = -(r - pi r), which gives the derivatives of a long-run mean by any number of parameters:

    d(pi r) = pi dr + sum over transitions i -> j of pi_i dq_ij (h_j - h_i).

If h leaves the residual e, that formula is off by exactly (d pi) e. So the mean of |e| vouches for the derivatives,
however stiff the chain is. There h is huge beside its differences, so it is refined as a sum of two doubles.

Cao and Chen, "Perturbation realization, potentials, and sensitivity analysis of Markov processes".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, checked_distribution, totals
from pepaqn.markov.steady.irreducible import LAST_RESORT_SECONDS, iteration_seconds
from pepaqn.markov.steady.multifrontal import plan_elimination
from pepaqn.markov.steady.poisson_gmres import PoissonGmres
from pepaqn.markov.steady.regeneration import RootedChain

_GOAL, _ACCEPTED = 1e-10, 1e-8  # mean residuals, as shares of the mean of |r - pi r|
_MOST_REFINEMENTS = 60

_PoissonSolver = Callable[[Floats], Floats]  # takes f with a mean of zero to an approximate solution of Q h = -f


@dataclass(frozen=True, eq=False)
class Potential:
    """A solution h of Poisson's equation.

    Attributes:
        values: h in each state: how much more reward a start there earns, in all, than a start in the long-run
            distribution. It is 0 outside the closed class.
        differences: h[target] - h[source] for each of the generator's transitions. On a stiff chain these hold
            digits that `values` cannot. They are 0 outside the closed class.
        residual: The long-run mean of the equation's absolute residual. A derivative by log(x) is off by at most
            this times the greatest elasticity of a state's probability to x.
    """

    values: Floats
    differences: Floats
    residual: float


def poisson(generator: Generator, probability: Floats, rewards: Floats) -> Iterator[Potential]:
    """Solve Poisson's equation for each reward. All share one elimination, or one preconditioner.

    The derivative of `probability @ reward` is `(probability[generator.sources()] * potential.differences) @ dq`,
    where dq holds the derivative of each transition's rate, plus the mean derivative of the reward itself.

    Args:
        generator: A chain with one closed class.
        probability: Its long-run distribution.
        rewards: A row for each reward, with its rate in each state. A vector is one row.

    Returns:
        A potential for each row, solved as it is asked for.

    Raises:
        UsageError: The chain has several closed classes, or an array does not fit it.
        ConvergenceError: No method reached a small residual.
    """
    probability = checked_distribution(generator, probability, "the long-run distribution")
    rewards = np.atleast_2d(np.asarray(rewards, np.float64))
    if rewards.shape[1:] != (generator.size,) or not np.isfinite(rewards).all():
        raise UsageError(f"each reward must be a finite number for each of {generator.size} states")
    label, count = closed_classes(generator)
    if count != 1:
        raise UsageError(f"Poisson's equation needs a chain with one closed class, and this one has {count}")
    recurrent = label == 0
    equation = _PoissonEquation(generator.restricted(recurrent), probability[recurrent])
    recurrent_transitions = np.repeat(recurrent, np.diff(generator.row_start))

    def solve(reward: Floats) -> Potential:
        found = equation.solve(reward[recurrent])
        values, differences = np.zeros(generator.size), np.zeros(len(generator.target))
        values[recurrent], differences[recurrent_transitions] = found.values, found.differences
        return Potential(values, differences, found.residual)

    return map(solve, rewards)


class _PoissonEquation:
    """Poisson's equation on an irreducible chain."""

    def __init__(self, generator: Generator, probability: Floats) -> None:
        self._generator, self._probability = generator, probability
        self._source, self._rate = generator.sources(), generator.rate_table[generator.rate_index]
        self._methods = [
            cache(partial(self._elimination, iteration_seconds(generator), dissect=False)),
            cache(lambda: PoissonGmres(generator, probability).solve),
            cache(partial(self._elimination, LAST_RESORT_SECONDS, dissect=True)),
        ]

    def solve(self, reward: Floats) -> Potential:
        excess = self._centred(reward - reward[self._probability.argmax()])  # which keeps the digits of 1 - 1e-15
        scale = float(self._probability @ np.abs(excess))
        if scale == 0:
            return Potential(np.zeros(len(reward)), np.zeros(len(self._rate)), 0.0)
        for method in self._methods:
            if (solver := method()) is not None:
                with np.errstate(all="ignore"):
                    found = self._refine(solver, excess, _GOAL * scale)
                if found.residual <= _ACCEPTED * scale:
                    return found
        raise ConvergenceError(f"cannot solve Poisson's equation accurately on a chain of {len(reward):,} states")

    def _elimination(self, seconds: float, *, dissect: bool) -> _PoissonSolver | None:
        plan = plan_elimination(self._generator, seconds, dissect=dissect)
        if plan is None:
            return None
        flows = self._probability * totals(self._source, self._rate, self._generator.size)
        return RootedChain(self._generator, plan, int(flows.argmax())).reward_until_root

    def _refine(self, solver: _PoissonSolver, excess: Floats, goal: float) -> Potential:
        """Iterative refinement, until the residual meets the goal or has not halved in three rounds."""
        source, target = self._source, self._generator.target
        high, low = np.zeros((2, len(excess)))
        residual, history = excess, []
        for _ in range(_MOST_REFINEMENTS):
            high, error = _two_sum(high, solver(residual))
            high, low = _two_sum(high, low + error)
            differences = high[target] - high[source]
            differences += low[target] - low[source]
            residual = self._centred(excess + totals(source, self._rate * differences, len(excess)))
            history.append(float(self._probability @ np.abs(residual)))
            if not history[-1] > goal or (len(history) > 3 and history[-1] > history[-4] / 2):
                break
        return Potential(self._centred(high), differences, history[-1])

    def _centred(self, values: Floats) -> Floats:
        return values - self._probability @ values


def _two_sum(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The rounded sum and its rounding error, by Knuth's method."""
    total = first + second
    part = total - first
    return total, (first - (total - part)) + (second - part)
