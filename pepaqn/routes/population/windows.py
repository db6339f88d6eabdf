"""Simulation and the fluid equations on an unbounded model: each runs in a window whose edge it does not reach."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pepaqn.diagnostics import listing
from pepaqn.errors import ConvergenceError, LimitError, ModelError
from pepaqn.questions import Mean, Passage, Question, StateFunction
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.stability import require_stable
from pepaqn.system.automaton import Activity
from pepaqn.system.rates import formula
from pepaqn.system.system import System
from pepaqn.system.window import Cut

Plan = TypeVar("Plan", bound=RoutePlan)

_EDGE = "leaving the window"  # no action has this name
_FIRST_LEVEL, _GROWTH, _POOL_GROWTH = 128, 8, 64
_SIMULATED_POOL, _FLUID_POOL, _LARGEST_FLUID_POOL = 2**40, 2**13, 2**40
_MASS_AT_EDGE = 1e-10


def in_wide_window(plan: Plan, simulate: Callable[[Plan], RouteResult]) -> RouteResult:
    """For simulation. A path that comes to the edge stops the run, which starts again in a wider window.

    Raises:
        UnstableError: The long run is asked for, and a queue is shown to have none.
        ConvergenceError: It is not shown to have one either, and the paths have not settled.
        LimitError: The paths leave every window that can be compiled.
    """
    block = plan.block
    if not block.system.cuts:
        return simulate(plan)
    may_be_unstable = _needs_long_run(plan) and not require_stable(block)
    pool = _FIRST_LEVEL if block.instance.window and block.instance.window.tabulated else _SIMULATED_POOL
    levels = {cut.name: pool if cut.is_stream else _FIRST_LEVEL for cut in block.system.cuts}
    while True:
        wide = _widened(block, levels)
        try:
            result = _restated(plan, replace(wide, system=_with_fatal_edge(wide.system)), simulate)
            break
        except ModelError as error:
            if _EDGE not in str(error):
                raise
        levels = {cut.name: min(cut.level * _GROWTH, _SIMULATED_POOL) for cut in wide.system.cuts}
    if may_be_unstable and any(warning.code == "warm-up-doubtful" for warning in result.warnings):
        names = listing(levels, 4)
        raise ConvergenceError(f"the simulation has not settled, and there is no bound on {names}: it may be unstable")
    return result


def in_fluid_window(plan: Plan, integrate: Callable[[Plan], RouteResult]) -> RouteResult:
    """For equations on counts. The window grows until its edge is empty and its pools are nearly full."""
    block = plan.block
    if not block.system.cuts:
        return integrate(plan)
    if _needs_long_run(plan):
        require_stable(block)
    levels = {cut.name: _FLUID_POOL if cut.is_stream else _FIRST_LEVEL for cut in block.system.cuts}
    while True:
        wide = _widened(block, levels)
        checks = {cut: Mean(StateFunction(_gauge(cut), plan.times, cut.name)) for cut in wide.system.cuts}
        result = _restated(plan, wide, integrate, list(checks.values()))
        narrow = [cut for cut, check in checks.items() if _is_narrow(cut, result.answers[check])]
        if not narrow:
            return result
        levels |= {cut.name: cut.level * (_POOL_GROWTH if cut.is_stream else _GROWTH) for cut in narrow}
        if max(levels.values()) > _LARGEST_FLUID_POOL:
            raise _runaway(narrow[0].name, narrow[0].level)


def _needs_long_run(plan: RoutePlan) -> bool:
    first = plan.questions[0]
    return is_long_run(first) or (isinstance(first.of, Passage) and bool(first.of.start))


def _widened(block: Block, levels: dict[str, int]) -> Block:
    try:
        return block.widened(levels)
    except LimitError:
        name = min(levels, key=levels.__getitem__)
        raise _runaway(name, levels[name] // _GROWTH) from None


def _runaway(name: str, level: int) -> LimitError:
    return LimitError(f"{name} grows past {level:,}, beyond any window that can be compiled, so it may be unstable")


def _restated(
    plan: Plan, wide: Block, solve: Callable[[Plan], RouteResult], further: Sequence[Question] = ()
) -> RouteResult:
    lifted = {question: wide.lifted(question, plan.block) for question in plan.questions}
    result = solve(replace(plan, block=wide, questions=tuple(dict.fromkeys([*lifted.values(), *further]))))
    answers = {**result.answers, **{old: result.answers[new] for old, new in lifted.items() if new in result.answers}}
    widths = {old: result.half_widths[new] for old, new in lifted.items() if new in result.half_widths}
    return replace(result, answers=answers, half_widths=widths)


def _gauge(cut: Cut) -> formula.Value:
    return formula.count(cut.name) if cut.is_stream else cut.at_edge


def _is_narrow(cut: Cut, gauge: object) -> bool:
    values = np.asarray(gauge, dtype=float)
    return bool(values.min() < 0.9 * cut.level if cut.is_stream else values.max() > _MASS_AT_EDGE)


def _with_fatal_edge(system: System) -> System:
    """The system with an activity whose rate is negative at the edge, which the rate rule reports, and 0 elsewhere."""
    pieces = {number: [component] for number, component in enumerate(system.components)}
    for cut in (cut for cut in system.cuts if cut.level < _SIMULATED_POOL):
        for number in system.cut_components(cut):
            automaton, rate = pieces[number][0].automaton, formula.scale(cut.at_edge, -1.0)
            rows = tuple(
                (*row, Activity(_EDGE, state, rate))
                if cut.is_stream or cut.edge.intersection(automaton.members(state))
                else row
                for state, row in enumerate(automaton.activities)
            )
            pieces[number] = [replace(pieces[number][0], automaton=replace(automaton, activities=rows))]
    return system.rebuilt(pieces)
