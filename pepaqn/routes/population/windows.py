"""Population methods on an unbounded model: they run in a window whose edge they do not reach."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pepaqn.errors import LimitError
from pepaqn.questions import Mean, Passage, Question, StateFunction
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.stability import require_stable
from pepaqn.system.rates import formula
from pepaqn.system.window import Cut

Plan = TypeVar("Plan", bound=RoutePlan)

FIRST_LEVEL, GROWTH, _POOL_GROWTH = 128, 8, 64
_FLUID_POOL, _LARGEST_FLUID_POOL = 2**13, 2**40
_MASS_AT_EDGE = 1e-10


def in_fluid_window(plan: Plan, integrate: Callable[[Plan], RouteResult]) -> RouteResult:
    """For equations on counts. The window grows until its edge is empty and its pools are nearly full."""
    block = plan.block
    if not block.system.cuts:
        return integrate(plan)
    if needs_long_run(plan):
        require_stable(block)
    levels = {cut.name: _FLUID_POOL if cut.is_stream else FIRST_LEVEL for cut in block.system.cuts}
    while True:
        wide = widened(block, levels)
        checks = {cut: Mean(StateFunction(_gauge(cut), plan.times, cut.name)) for cut in wide.system.cuts}
        result = restated(plan, wide, integrate, list(checks.values()))
        narrow = [cut for cut, check in checks.items() if _is_narrow(cut, result.answers[check])]
        if not narrow:
            return result
        levels |= {cut.name: cut.level * (_POOL_GROWTH if cut.is_stream else GROWTH) for cut in narrow}
        if max(levels.values()) > _LARGEST_FLUID_POOL:
            raise _runaway(narrow[0].name, narrow[0].level)


def needs_long_run(plan: RoutePlan) -> bool:
    first = plan.questions[0]
    return is_long_run(first) or (isinstance(first.of, Passage) and bool(first.of.start))


def widened(block: Block, levels: dict[str, int]) -> Block:
    try:
        return block.widened(levels)
    except LimitError:
        name = min(levels, key=levels.__getitem__)
        raise _runaway(name, levels[name] // GROWTH) from None


def _runaway(name: str, level: int) -> LimitError:
    return LimitError(f"{name} grows past {level:,}, beyond any window that can be compiled, so it may be unstable")


def restated(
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
