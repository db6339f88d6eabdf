"""Mean accumulated rewards over independent parts, as the integral of their means over time.

Parts are independent at each time, but not at a random one, so they cannot be averaged apart. The integrand is smooth,
and an adaptive Gauss–Lobatto rule takes it (Gander and Gautschi, "Adaptive Quadrature, Revisited").
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.questions import Accumulated
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.ctmc.rewards import RewardPlan, defined, mean_reward, reward_terms
from pepaqn.routes.independence.factors import factor_chains
from pepaqn.routes.independence.law import IndependentLaw
from pepaqn.routes.route import RouteResult
from pepaqn.routes.workspace import Workspace

_LARGE_CHAIN = 20_000
_MUCH_SMALLER = 100  # the chains are followed several times
_NODES, _TOLERANCE, _MOST_PANELS, _MOST_ROUNDS = 9, 1e-8, 5_000, 100
_EARLIEST = 1e-5  # of the horizon: where the panels begin to grow
_TIMES_AT_ONCE = 1_000


def with_independent_parts(plan: RewardPlan) -> ChainPlan:
    """A plan by quadrature if the reward's terms that are not linear have small independent parts, or else this one."""
    system, holders = plan.block.system, plan.chains[len(plan.linear) :]
    if plan.states <= _LARGE_CHAIN or not holders or system.cuts or system.immediate_actions:
        return plan
    chains = (*plan.linear, *(chain for holder in holders for chain in factor_chains(plan.block, holder.system)))
    states = sum(chain.system.state_bound() for chain in chains)
    if states * _MUCH_SMALLER > plan.states:
        return plan
    return QuadraturePlan(plan.block, plan.questions, plan.options, chains, states, plan)


@dataclass(frozen=True, eq=False)
class QuadraturePlan(ChainPlan):
    direct: RewardPlan

    def solve(self, workspace: Workspace) -> RouteResult:
        quantity = self.questions[0].of
        assert isinstance(quantity, Accumulated) and isinstance(quantity.until, float)
        terms = [reward_terms(self.block, question) for question in self.questions]

        def means(times: Floats) -> Floats:
            chains = ChainLaw(self.block, self.direct.linear, workspace.solver(tuple(times.tolist())))
            law, rows = IndependentLaw([(self.block.system, chains)]), []
            for question, (parts, throughputs) in zip(self.questions, terms, strict=True):
                mean = mean_reward(law, parts, throughputs) + np.zeros(len(times))
                defined(question, mean.sum())
                rows.append(mean)
            return np.array(rows)

        # A function of n copies can change within a share 1 / sqrt(n) of the time that has passed.
        copies = sum(component.copies for component in self.block.system.components)
        totals = integrate(means, quantity.until, growth=1 + min(1.0, 20 / math.sqrt(copies)))
        return RouteResult(answers=dict(zip(self.questions, totals.tolist(), strict=True)))


def integrate(function: Callable[[Floats], Floats], end: float, growth: float) -> Floats:
    """The integrals from 0 of the rows of a function of increasing times. Each first panel ends `growth` times later.

    Raises `ConvergenceError`.
    """
    legendre = np.polynomial.Legendre.basis(_NODES - 1)
    nodes = np.concatenate([[-1.0], np.sort(legendre.deriv().roots().real), [1.0]])
    nodes, weights = (nodes + 1) / 2, 1 / (_NODES * (_NODES - 1) * legendre(nodes) ** 2)

    def over(starts: Floats, widths: Floats) -> Floats:
        times, places = np.unique((starts[:, None] + widths[:, None] * nodes).ravel(), return_inverse=True)
        batches = np.array_split(times, math.ceil(len(times) / _TIMES_AT_ONCE))
        values = np.hstack([function(batch) for batch in batches])[:, places]
        integrals: Floats = values.reshape(-1, len(starts), _NODES) @ weights * widths
        return integrals

    edges = np.append(0.0, end * np.geomspace(_EARLIEST, 1.0, math.ceil(-math.log(_EARLIEST, growth)) + 1))
    starts, widths = edges[:-1], np.diff(edges)
    coarse = over(starts, widths)
    total, size = np.zeros((2, len(coarse)))
    for _ in range(_MOST_ROUNDS):
        starts, widths = np.column_stack([starts, starts + widths / 2]).ravel(), np.repeat(widths / 2, 2)
        halves = over(starts, widths)
        fine = halves[:, ::2] + halves[:, 1::2]
        allowed = _TOLERANCE * np.maximum(abs(fine), (size + abs(fine).sum(axis=1))[:, None] / _MOST_PANELS)
        is_done = (abs(fine - coarse) <= allowed).all(axis=0)
        total, size = total + fine[:, is_done].sum(axis=1), size + abs(fine[:, is_done]).sum(axis=1)
        if is_done.all():
            return np.asarray(total)
        again = np.repeat(~is_done, 2)
        starts, widths, coarse = starts[again], widths[again], halves[:, again]
        if len(starts) > _MOST_PANELS:
            break
    raise ConvergenceError("the integral of a reward over time did not converge")
