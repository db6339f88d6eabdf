"""Simulation of an unbounded model. A path that comes to the window's edge stops the run, to start in a wider one."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from pepaqn.diagnostics import listing
from pepaqn.errors import ConvergenceError, ModelError
from pepaqn.routes.population.windows import FIRST_LEVEL, GROWTH, needs_long_run, restated, widened
from pepaqn.routes.route import RoutePlan, RouteResult
from pepaqn.routes.stability import require_stable
from pepaqn.system.automaton import Activity
from pepaqn.system.rates import formula
from pepaqn.system.system import System

Plan = TypeVar("Plan", bound=RoutePlan)

EDGE = "leaving the window"  # no action has this name
_POOL = 2**40


def in_wide_window(plan: Plan, simulate: Callable[[Plan], RouteResult]) -> RouteResult:
    """`simulate` must run its system `with_fatal_edge`.

    Raises:
        UnstableError: The long run is asked for, and a queue is shown to have none.
        ConvergenceError: It is not shown to have one either, and the paths have not settled.
        LimitError: The paths leave every window that can be compiled.
    """
    block = plan.block
    if not block.system.cuts:
        return simulate(plan)
    may_be_unstable = needs_long_run(plan) and not require_stable(block)
    pool = FIRST_LEVEL if block.instance.window and block.instance.window.tabulated else _POOL
    levels = {cut.name: pool if cut.is_stream else FIRST_LEVEL for cut in block.system.cuts}
    while True:
        wide = widened(block, levels)
        try:
            result = restated(plan, wide, simulate)
            break
        except ModelError as error:
            if EDGE not in str(error):
                raise
        levels = {cut.name: min(cut.level * GROWTH, _POOL) for cut in wide.system.cuts}
    if may_be_unstable and any(warning.code == "warm-up-doubtful" for warning in result.warnings):
        names = listing(levels, 4)
        raise ConvergenceError(f"the simulation has not settled, and there is no bound on {names}: it may be unstable")
    return result


def with_fatal_edge(system: System) -> System:
    """The system with an activity whose rate is negative at the edge, which the rate rule reports, and 0 elsewhere."""
    if not system.cuts:
        return system
    pieces = {number: [component] for number, component in enumerate(system.components)}
    for cut in (cut for cut in system.cuts if cut.level < _POOL):
        for number in system.cut_components(cut):
            automaton, rate = pieces[number][0].automaton, formula.scale(cut.at_edge, -1.0)
            rows = tuple(
                (*row, Activity(EDGE, state, rate))
                if cut.is_stream or cut.edge.intersection(automaton.members(state))
                else row
                for state, row in enumerate(automaton.activities)
            )
            pieces[number] = [replace(pieces[number][0], automaton=replace(automaton, activities=rows))]
    return system.rebuilt(pieces)
