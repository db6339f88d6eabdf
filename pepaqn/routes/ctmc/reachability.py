"""The time until a condition holds, and rewards until then.

After Baier, Haverkort, Hermanns and Katoen, "Model-Checking Algorithms for Continuous-Time Markov Chains": the states
in which the path has succeeded or failed are made absorbing.
"""

from dataclasses import replace

import numpy as np

from pepaqn import markov
from pepaqn.arrays import Bools, Floats
from pepaqn.errors import ModelError
from pepaqn.markov import Generator, HittingTime
from pepaqn.questions import Accumulated, TimeTo
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.ctmc.rewards import reward_of
from pepaqn.routes.hitting import answer_times, may_not_end
from pepaqn.routes.route import RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Value


class ReachabilityPlan(ChainPlan):
    def solve(self, workspace: Workspace) -> RouteResult:
        quantity = self.questions[0].of
        until = quantity.until if isinstance(quantity, Accumulated) else quantity
        assert isinstance(until, TimeTo)
        ((chain, course),) = workspace.built(self.chains)
        goal, failure = _holds(chain, until.condition, until), ~_holds(chain, until.invariant, until)
        generator, start = chain.generator, chain.initial
        if isinstance(quantity, TimeTo):
            time = hitting_time(generator, start, goal, failure, until.earliest)
            result = answer_times(time, self.questions, until.earliest)
        else:
            time, occupancy = _occupancy(generator, start, goal, failure, until.earliest)
            answers = {question: reward_of(chain, question, occupancy) for question in self.questions}
            result = RouteResult(answers=answers)
            if np.isinf(list(answers.values())).any():
                result = replace(result, warnings=(may_not_end(until.name, time.probability, time.conditional_mean),))
        course.note(time.solver)
        return result


def _holds(chain: Chain, condition: Value, time: TimeTo) -> Bools:
    values = chain.formula_values(condition)
    if np.isnan(values).any():
        raise ModelError(f"a condition of {time.name} has no value in some reachable state")
    return values != 0


def hitting_time(generator: Generator, start: Floats, goal: Bools, failure: Bools, earliest: float) -> HittingTime:
    """The time from `earliest` on. Before that, the goal is no excuse for failure."""
    if earliest == 0:
        return HittingTime(generator, start, goal, failure)
    (then,) = markov.evolve(generator.stopped(failure), start, [earliest], np.copy).values
    return HittingTime(generator, then * ~failure, goal, failure, failed=float(then[failure].sum()))


def _occupancy(
    generator: Generator, start: Floats, goal: Bools, failure: Bools, earliest: float
) -> tuple[HittingTime, Floats]:
    """The mean time in each state until the goal. A path that fails goes on for ever, in a second copy of the chain."""
    size, before = generator.size, 0.0
    if failure.any():
        at_once = failure if earliest else failure & ~goal
        start = np.concatenate([start * ~at_once, start * at_once])
    if earliest:
        early = _doubled(generator, failure) if failure.any() else generator
        (before,) = markov.accumulate(early, start, [earliest], np.copy).values
        (start,) = markov.evolve(early, start, [earliest], np.copy).values
    if failure.any():
        generator, goal = _doubled(generator, failure & ~goal), np.append(goal, np.zeros(size, bool))
    time = HittingTime(generator, start, goal)
    return time, (before + time.occupancy).reshape(-1, size).sum(axis=0)


def _doubled(generator: Generator, crossing: Bools) -> Generator:
    """Two copies of the chain. A transition into a `crossing` state leads from the first to the second."""
    size, target = generator.size, generator.target
    row_start = np.append(generator.row_start, generator.row_start[1:] + len(target))
    targets = np.concatenate([target + size * crossing[target], target + size])
    return Generator(row_start, targets, np.tile(generator.rate_index, 2), generator.rate_table)
