"""Whether a result has settled, by its change from a rougher solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import ConvergenceError
from pepaqn.questions import Probability, Quantile, Question
from pepaqn.routes.hitting import unresolved

SETTLED, USABLE = 1e-6, 1e-3  # relative changes in the results
SMALL = 1e-9  # a result below this is judged by its absolute change, once it costs too much to do better


def size_of(values: Any) -> float:
    return float(np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0)).max(initial=0.0))


def change_in(values: Any, rough: Any) -> float:
    now, before = np.asarray(values, float), np.asarray(rough, float)
    with np.errstate(invalid="ignore"):
        return float(np.where(now == before, 0.0, np.abs(now - before)).max(initial=0.0))


def unsettled(names: list[str]) -> ConvergenceError:
    return ConvergenceError(f"{listing(names, 4)} goes on changing as the window widens, and may be infinite")


def doubts_of(question: Question, values: Any, rough: Any) -> Iterator[Diagnostic]:
    """For a result that cannot be refined. One that is 0 may depend on the states that were left out.

    Raises:
        ConvergenceError: It is not small, and has no sure digits.
    """
    name, size, change = name_of(question), size_of(values), change_in(values, rough)
    if size >= SMALL and change > USABLE * size + SMALL:
        raise unsettled([name])
    if change > SETTLED * size or (size == 0 and not isinstance(question, Quantile)):
        yield unresolved(name, max(change, SMALL / 100))


def name_of(question: Question) -> str:
    if isinstance(question, Probability):
        return f"{question.of.name} {question.relation} {question.bound:g}"
    level = f"{question.level:g} " if hasattr(question, "level") else ""
    return f"the {level}{type(question).__name__.lower()} of {question.of.name}"
