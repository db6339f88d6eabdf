"""Solve one model at many values of its parameters, here or through an executor."""

import pickle
import re
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from pepaqn.analysis.model import Model
from pepaqn.diagnostics import Diagnostic, counted
from pepaqn.errors import LimitError, PepaqnError, SolveError
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.runtime import progress
from pepaqn.system.instance import Instance
from pepaqn.wording import option

Setting = Mapping[str, float]


@dataclass(frozen=True)
class Point:
    """What was found at one setting. A point with an `error` may still have some of its values.

    `approximation` names the method or solver, if it is not exact.
    """

    values: dict[str, float] = field(default_factory=dict)
    half_width: dict[str, float] = field(default_factory=dict)
    approximation: str | None = None
    warnings: tuple[Diagnostic, ...] = ()
    notes: tuple[str, ...] = ()
    error: PepaqnError | None = None


class Evaluation:
    """Asks `question` at each setting. Each thread and process keeps its own state spaces from one to the next."""

    def __init__(self, model: Model, question: Callable[[Instance, Reuse], Point]) -> None:
        self.model, self.question = model, question
        self._own = threading.local()

    def __call__(self, setting: Setting) -> Point:
        reuse = vars(self._own).setdefault("reuse", Reuse())
        try:
            with progress.listening(None):
                return self.question(self.model.with_parameters(setting), reuse)
        except Exception as error:
            return _failed(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps((self.model, self.question, secrets.token_bytes(8)))

    def at(
        self,
        settings: Sequence[Setting],
        executor: Executor | None,
        report: Callable[[int], None],
        found: dict[int, Point] | None = None,
    ) -> list[Point]:
        """The point at each setting. `report` hears how many are done, and `found` keeps those after an interrupt."""
        found = {} if found is None else found
        if executor is None:
            for number, setting in enumerate(settings):
                found[number] = self(setting)
                report(len(found))
        else:
            self._through(executor, settings, report, found)
        return [found[number] for number in range(len(settings))]

    def _through(
        self, executor: Executor, settings: Sequence[Setting], report: Callable[[int], None], found: dict[int, Point]
    ) -> None:
        futures: list[Future[Point]] = []
        try:
            futures.extend(executor.submit(self, setting) for setting in settings)
            lost = []
            for number, future in enumerate(futures):
                try:
                    found[number] = future.result()
                except Exception:
                    lost.append(number)
                report(len(found))
            for number in lost:  # one at a time, as a worker may have died of another point
                try:
                    found[number] = executor.submit(self, settings[number]).result()
                except Exception as error:
                    found[number] = _failed(error)
                report(len(found))
        finally:
            for number, future in enumerate(futures):
                if not future.cancel() and future.done() and future.exception() is None:
                    found[number] = future.result()


@lru_cache(maxsize=1)
def _revived(packed: bytes) -> Evaluation:
    """A worker gets the same object for each point of a study, and so parses the model once."""
    return Evaluation(*pickle.loads(packed)[:2])


def _failed(error: Exception) -> Point:
    """The error is copied without its traceback, whose frames hold the abandoned chain."""
    if isinstance(error, PepaqnError):
        return Point(error=type(error)(*error.args))
    if isinstance(error, MemoryError):
        return Point(
            error=LimitError(f"out of memory; try a lower {option('max_states')}, or {option('approximate', True)}")
        )
    return Point(error=SolveError(f"unexpected {type(error).__name__}: {error}"))


def describe(setting: Setting) -> str:
    return ", ".join(f"{name}={value:.10g}" for name, value in setting.items())


def describe_some(settings: Sequence[Setting]) -> str:
    others = len(settings) - 1
    return describe(settings[0]) + (f" and {counted(others, 'other point')}" if others else "")


def gist(finding: Diagnostic | PepaqnError) -> str:
    """Equal for warnings, or errors, that differ only in their numbers."""
    first = finding if isinstance(finding, Diagnostic) else next(iter(finding.diagnostics), None)
    place = first.span.place() if first and first.span else ""
    text = first.message if first else str(finding).partition("\n")[0]
    return place + re.sub(r"-?(?<![\w(])\d[\d,.]*(e[-+]?\d+)?", "", text)


def warnings_once(settings: Sequence[Setting], points: Sequence[Point]) -> tuple[Diagnostic, ...]:
    """Each warning as it was first given, with the points at which it arose unless that is all of them."""
    first: dict[str, Diagnostic] = {}
    where: dict[str, dict[int, Setting]] = {}
    for number, point in enumerate(points):
        for warning in point.warnings:
            first.setdefault(key := gist(warning), warning)
            where.setdefault(key, {})[number] = settings[number]
    solved = sum(bool(point.values) or point.error is None for point in points)
    return tuple(
        replace(warning, details=(*warning.details, f"at {describe_some(list(where[key].values()))}"))
        if len(where[key]) < solved
        else warning
        for key, warning in first.items()
    )


def raise_if_all_fail_alike(points: Sequence[Point]) -> None:
    errors = [point.error for point in points if point.error and not point.values]
    if errors and len(errors) == len(points) and len(set(map(gist, errors))) == 1:
        raise errors[0]
