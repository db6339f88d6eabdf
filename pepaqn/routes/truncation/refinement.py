"""Solve on wider and wider windows, until the results stop changing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import ConvergenceError, LimitError, NotApplicableError
from pepaqn.limits import Limits
from pepaqn.questions import Question
from pepaqn.routes.hitting import unresolved
from pepaqn.routes.parts import Part, TruncatedPart
from pepaqn.routes.route import Block
from pepaqn.routes.truncation.drift import DriftWatch
from pepaqn.routes.truncation.levels import NarrowWindowError
from pepaqn.routes.truncation.projection import TransientAim
from pepaqn.routes.truncation.workspace import TruncatingWorkspace
from pepaqn.routes.workspace import Workspace

Result = TypeVar("Result")

EXACT = 1e-8  # a proved error below which a result is called exact
TOLERANCES = (1e-12, 1e-16, 1e-24, 1e-40, 1e-70)  # for the probability at the edge, or that is lost
_SETTLED, _USABLE = 1e-6, 1e-3  # relative changes in the results
_ROUNDING = 1e-11
_SMALL = 1e-9  # a result below this is judged by its absolute change, once it costs too much to do better
_MOST_STATES_FOR_SMALL = 100_000
_UNSEEN = 1e-30


class Figure(NamedTuple):
    """Numbers that must settle. A change is taken relative to the greatest of them, or to `floor` if that is more.

    If the chance of a path's leaving the window is e, their error is at most e × `span`.
    """

    name: str
    values: Any
    floor: float = 0.0
    span: float = math.inf


@dataclass(frozen=True, eq=False)
class Truncation(Generic[Result]):
    """What was found on the `block` in its last window.

    `error_bound` is proved for each probability, or None. `error_estimate` is for the relative error of each figure,
    and is None if the results are `exact`: their error is proved to be under 1e-8.
    """

    result: Result
    block: Block
    workspace: TruncatingWorkspace
    error_bound: float | None
    error_estimate: float | None
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def exact(self) -> bool:
        return self.error_estimate is None

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(
            part
            if survey.is_whole
            else TruncatedPart(
                **vars(replace(part, method="truncation")),
                error_bound=survey.error + survey.slack if survey.is_proved else None,
                error_estimate=self.error_estimate,
            )
            for part, survey in self.workspace.surveyed_parts()
        )


def truncate(
    block: Block,
    solve: Callable[[Block, Workspace], tuple[Result, Sequence[Figure]]],
    limits: Limits,
    questions: Sequence[Question] = (),
) -> Truncation[Result]:
    """Run `solve` on truncated chains.

    Args:
        block: What to solve.
        solve: Takes the block in some window, and a workspace from which to get all of its chains.
        limits: For the states of each chain.
        questions: Those of the block that say how far to follow the chains that start from the initial state.

    Raises:
        UnstableError: The long run is asked of a queue that drifts out of every window.
        LimitError: The states that matter are too many.
        ConvergenceError: The results go on changing.
    """
    wider, watch, best = block, DriftWatch(block.system), None
    achieved, changing = math.inf, [""]
    for tolerance in TOLERANCES:
        if tolerance >= achieved:
            continue
        try:
            wider, workspace, result, figures = _in_wide_window(
                block, wider, solve, limits, questions, tolerance, watch
            )
        except LimitError:
            if best is None:
                raise
            break
        except NotApplicableError:  # such as a passage whose start is too rare for this window
            if tolerance == TOLERANCES[-1]:
                raise
            continue
        surveys = [survey for survey, _ in workspace.surveys.values()]
        achieved = max((survey.error for survey in surveys), default=0.0)
        is_proved = all(survey.is_proved for survey in surveys)
        bound = max((survey.error + survey.slack for survey in surveys), default=0.0) if is_proved else None
        if bound is not None and all(survey.is_whole for survey in surveys):
            return Truncation(result, wider, workspace, bound, None)
        errors = [math.inf if bound is None else bound * figure.span if bound else 0.0 for figure in figures]
        is_exact = max(errors, default=0.0) < EXACT
        if not is_exact:
            changes = _changes(figures, solve(wider, workspace.coarser())[1])
            errors = [min(proved, change) for proved, change in zip(errors, changes, strict=True)]
        sizes = [max(_size(figure.values), figure.floor) for figure in figures]
        judged = [(figure.name, error, size) for figure, error, size in zip(figures, errors, sizes, strict=True)]
        small = {name: max(error, achieved) for name, error, size in judged if _is_unresolved(error, size, achieved)}
        relative = {name: error / size for name, error, size in judged if name not in small and error}
        estimate = max(relative.values(), default=0.0)
        changing = [name for name, error in relative.items() if error > _SETTLED]
        warnings = tuple(unresolved(name, error) for name, error in small.items())
        best = Truncation(result, wider, workspace, bound, None if is_exact else estimate + _ROUNDING, warnings)
        is_large = max(survey.region.size for survey in surveys) > _MOST_STATES_FOR_SMALL
        may_be_proved = not is_exact and bound and math.isfinite(max(figure.span for figure in figures))
        if not changing and (is_large or not (small or may_be_proved)):
            break
    assert best is not None
    if (best.error_estimate or 0.0) > _USABLE:
        message = f"{listing(changing, 4)} goes on changing as the window widens, and may be infinite"
        raise ConvergenceError(message)
    return best


def _in_wide_window(
    block: Block,
    wider: Block,
    solve: Callable[[Block, Workspace], tuple[Result, Sequence[Figure]]],
    limits: Limits,
    questions: Sequence[Question],
    tolerance: float,
    watch: DriftWatch,
) -> tuple[Block, TruncatingWorkspace, Result, Sequence[Figure]]:
    while True:
        lifted = [wider.lifted(question, block) for question in questions]
        workspace = TruncatingWorkspace(limits, tolerance, partial(TransientAim, lifted, tolerance))
        try:
            return wider, workspace, *solve(wider, workspace)
        except NarrowWindowError as narrow:
            watch.note(narrow)
            levels, message = narrow.levels, str(narrow)
        try:
            wider = wider.widened(levels)
        except LimitError as error:
            raise LimitError(message, *error.args) from None


def _is_unresolved(error: float, size: float, achieved: float) -> bool:
    """Whether a figure is small and has no sure digits. One that is 0 may depend on states beyond the window."""
    return size < _SMALL and (error > _SETTLED * size or (size == 0 and achieved > _UNSEEN))


def _size(values: Any) -> float:
    return float(np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)).max(initial=0.0))


def _changes(figures: Sequence[Figure], coarse: Sequence[Figure]) -> list[float]:
    earlier: Mapping[str, Any] = {figure.name: figure.values for figure in coarse}
    changes = []
    for name, values, *_ in figures:
        now, before = np.asarray(values, float), np.asarray(earlier.get(name, 0.0), float)
        with np.errstate(invalid="ignore"):
            changes.append(float(np.where(now == before, 0.0, np.abs(now - before)).max(initial=0.0)))
    return changes
