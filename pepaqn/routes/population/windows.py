"""Simulation and the fluid equations on an unbounded model: each runs in a window whose edge it does not reach."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from pepaqn.errors import LimitError, ModelError
from pepaqn.questions import Mean, Question, StateFunction
from pepaqn.questions.subjects import is_long_run, times_of
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.stability import require_stable
from pepaqn.system.automaton import Activity
from pepaqn.system.rates import formula
from pepaqn.system.system import System
from pepaqn.system.window import Cut

Solve: TypeAlias = Callable[[Block, Sequence[Question]], RouteResult]
Plan = TypeVar("Plan", bound=RoutePlan)

_EDGE = "leaving the window"  # no action has this name
_FIRST_LEVEL, _GROWTH = 128, 8
_SIMULATED_POOL, _FLUID_POOL, _LARGEST_FLUID_POOL = 2**40, 2**13, 2**40
_MASS_AT_EDGE = 1e-10


def in_wide_window(block: Block, questions: Sequence[Question], solve: Solve) -> RouteResult:
    """For simulation. A path that comes to the edge stops the run, which starts again in a wider window.

    Raises:
        UnstableError: The long run is asked for, and a queue is shown to have none.
        LimitError: The paths leave every window that can be compiled.
    """
    if not block.system.cuts:
        return solve(block, questions)
    _require_long_run(block, questions)
    is_tabulated = bool(block.instance.window and block.instance.window.tabulated)
    levels = {
        cut.name: _SIMULATED_POOL if cut.is_stream and not is_tabulated else _FIRST_LEVEL for cut in block.system.cuts
    }
    while True:
        wide = _widened(block, levels)
        try:
            return _restated(block, replace(wide, system=_with_fatal_edge(wide.system)), questions, solve)
        except ModelError as error:
            if _EDGE not in str(error):
                raise
        levels = {cut.name: min(cut.level * _GROWTH, _SIMULATED_POOL) for cut in wide.system.cuts}


def in_fluid_window(plan: Plan, integrate: Callable[[Plan], RouteResult]) -> RouteResult:
    """For equations on counts. The window grows until its edge is empty and its pools are nearly full."""
    block, questions = plan.block, plan.questions
    if not block.system.cuts:
        return integrate(plan)

    def solve(wide: Block, asked: Sequence[Question]) -> RouteResult:
        return integrate(replace(plan, block=wide, questions=tuple(asked)))

    _require_long_run(block, questions)
    levels = {cut.name: _FLUID_POOL if cut.is_stream else _FIRST_LEVEL for cut in block.system.cuts}
    while True:
        wide, times = _widened(block, levels), times_of(questions[0])
        checks = {cut: Mean(StateFunction(_gauge(cut), times, cut.name)) for cut in wide.system.cuts}
        result = _restated(block, wide, questions, solve, list(checks.values()))
        narrow = [cut for cut, check in checks.items() if _is_narrow(cut, result.answers[check])]
        if not narrow:
            return result
        levels |= {cut.name: cut.level * _GROWTH ** (1 + cut.is_stream) for cut in narrow}
        if max(levels.values()) > _LARGEST_FLUID_POOL:
            raise _runaway(narrow[0].name, narrow[0].level)


def _require_long_run(block: Block, questions: Sequence[Question]) -> None:
    if is_long_run(questions[0]) or getattr(questions[0].of, "start", None):
        require_stable(block)


def _widened(block: Block, levels: dict[str, int]) -> Block:
    try:
        return block.widened(levels)
    except LimitError:
        name = min(levels, key=levels.__getitem__)
        raise _runaway(name, levels[name] // _GROWTH) from None


def _runaway(name: str, level: int) -> LimitError:
    return LimitError(f"{name} grows past {level:,}, beyond any window that can be compiled, so it may be unstable")


def _restated(
    block: Block, wide: Block, questions: Sequence[Question], solve: Solve, further: Sequence[Question] = ()
) -> RouteResult:
    lifted = {question: wide.lifted(question, block) for question in questions}
    result = solve(wide, list(dict.fromkeys([*lifted.values(), *further])))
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
