"""Solve on wider and wider windows, until the results stop changing."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, Generic, NamedTuple, TypeVar

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import LimitError, NotApplicableError
from pepaqn.limits import Limits
from pepaqn.questions import Question
from pepaqn.routes.hitting import unresolved
from pepaqn.routes.parts import Part, TruncatedPart
from pepaqn.routes.route import Block
from pepaqn.routes.settling import SETTLED, SMALL, USABLE, change_in, size_of, unsettled
from pepaqn.routes.truncation.drift import DriftWatch
from pepaqn.routes.truncation.levels import NarrowWindowError
from pepaqn.routes.truncation.projection import TransientAim
from pepaqn.routes.truncation.workspace import TruncatingWorkspace
from pepaqn.routes.workspace import Workspace

Result = TypeVar("Result")

EXACT = 1e-8  # a proved error below which a result is called exact
TOLERANCES = (1e-12, 1e-16, 1e-24, 1e-40, 1e-70)  # for the probability at the edge, or that is lost
_ROUNDING = 1e-11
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
    and is None if the results are `exact`: their error is proved to be under 1e-8. Otherwise `rough` is the
    result on a smaller region.
    """

    result: Result
    block: Block
    workspace: TruncatingWorkspace
    error_bound: float | None
    error_estimate: float | None
    warnings: tuple[Diagnostic, ...] = ()
    rough: Result | None = None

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
        achieved = max((survey.error or survey.slack for survey in surveys), default=0.0)
        is_proved = all(survey.is_proved for survey in surveys)
        bound = max((survey.error + survey.slack for survey in surveys), default=0.0) if is_proved else None
        if bound is not None and all(survey.is_whole for survey in surveys):
            return Truncation(result, wider, workspace, bound, None)
        errors = [math.inf if bound is None else bound * figure.span if bound else 0.0 for figure in figures]
        is_exact, rough = max(errors, default=0.0) < EXACT, None
        if not is_exact:
            rough, rough_figures = solve(wider, workspace.coarser())
            earlier = _by_key(rough_figures)
            changes = [change_in(values, earlier.get(key, 0.0)) for key, values in _by_key(figures).items()]
            errors = [min(proved, change) for proved, change in zip(errors, changes, strict=True)]
        sizes = [max(size_of(figure.values), figure.floor) for figure in figures]
        judged = [(figure.name, error, size) for figure, error, size in zip(figures, errors, sizes, strict=True)]
        small, relative = {}, []
        for name, error, size in judged:
            if _is_unresolved(error, size, achieved):
                small[name] = max(error, achieved)
            elif error:
                relative.append((name, error / size))
        estimate = max((error for _, error in relative), default=0.0)
        changing = [name for name, error in relative if error > SETTLED]
        warnings = tuple(unresolved(name, error) for name, error in small.items())
        best = Truncation(result, wider, workspace, bound, None if is_exact else estimate + _ROUNDING, warnings, rough)
        is_large = max(survey.region.size for survey in surveys) > _MOST_STATES_FOR_SMALL
        may_be_proved = not is_exact and bound and math.isfinite(max(figure.span for figure in figures))
        if not changing and (is_large or not (small or may_be_proved)):
            break
    assert best is not None
    if (best.error_estimate or 0.0) > USABLE:
        raise unsettled(changing)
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


def _by_key(figures: Sequence[Figure]) -> dict[tuple[str, int], Any]:
    """Their values, by name and by place among those of that name."""
    places: defaultdict[str, Iterator[int]] = defaultdict(count)
    return {(figure.name, next(places[figure.name])): figure.values for figure in figures}


def _is_unresolved(error: float, size: float, achieved: float) -> bool:
    """Whether a figure is small and has no sure digits. One that is 0 may depend on states beyond the window."""
    return size < SMALL and (error > SETTLED * size or (size == 0 and achieved > _UNSEEN))
