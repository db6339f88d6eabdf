"""Collecting a model's errors, suggesting names, and keeping deep input from overflowing the stack."""

import gc
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import Any

from pepaqn.diagnostics import Diagnostic, Span
from pepaqn.errors import LimitError, ModelError
from pepaqn.limits import Limits

_MOST_ERRORS = 30
_MOST_REPEATS = 1_000
_MOST_CANDIDATES = 2_000
_LONGEST_QUOTE = 60
_FRAMES_PER_LEVEL = 12
_MOST_FRAMES = 50_000_000

_lock = threading.Lock()
_recursion_limits: list[int] = []


def fault(code: str, message: str, span: Span | None, hint: str | None = None, **more: Any) -> ModelError:
    """An error with one diagnostic. `more` are its other fields."""
    return ModelError(Diagnostic("error", code, message, span, hint, **more))


def past_limit(limits: Limits, name: str, what: str, span: Span | None, hint: str | None = None) -> LimitError:
    """The error for going past the limit `name`, which says `what` happened and how to raise the limit."""
    return LimitError(Diagnostic("error", "limit", f"{what} ({limits.describe(name)})", span, hint))


def quote(text: str) -> str:
    """A piece of a model in backquotes, on one short line."""
    text = " ".join(text[: 4 * _LONGEST_QUOTE].split())
    return f"`{text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + '...'}`"


def did_you_mean(name: str, candidates: Iterable[str]) -> str | None:
    """A hint with the candidate that is nearest to `name`, if any is near."""
    others = (each for each in candidates if each != name and abs(len(each) - len(name)) <= 3 + len(name) // 2)
    folded = {each.casefold()[:_LONGEST_QUOTE]: each for each in islice(others, _MOST_CANDIDATES)}
    near = get_close_matches(name.casefold()[:_LONGEST_QUOTE], folded, n=1, cutoff=0.65)
    return f"did you mean {quote(folded[near[0]])}?" if near else None


class TooManyErrors(Exception):
    """Ends a pass that has found as many errors as are reported."""


class Faults:
    """The errors of one pass, one for each place. Leaving the `with` block raises them together."""

    def __init__(self) -> None:
        self.found: dict[Any, Diagnostic] = {}
        self._added = 0

    def add(self, error: ModelError) -> None:
        for diagnostic in error.diagnostics:
            self.found.setdefault(diagnostic.span or diagnostic.message, diagnostic)
        self._added += 1
        if len(self.found) >= _MOST_ERRORS or self._added >= _MOST_REPEATS:
            raise TooManyErrors

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, ModelError):
            self.found |= {each.span or each.message: each for each in error.diagnostics}
        if self.found and (error is None or isinstance(error, ModelError | LimitError | TooManyErrors)):
            ordered = sorted(self.found.values(), key=lambda each: each.span.start if each.span else -1)
            raise ModelError(*ordered) from None


@contextmanager
def deep_work(limits: Limits, span: Span | None = None) -> Iterator[None]:
    """Let a walk over a tree recurse as deep as the nesting limit needs, and pause the collector of cycles.

    A call from Python to Python takes no C stack, so this is safe as long as the walk never recurses through C:
    no generators, `map`, `sum` or `f(*arguments)` between its levels. Trees have no cycles, and searching
    millions of new nodes for them would take longer than making them.
    """
    with _lock:
        _recursion_limits.append(sys.getrecursionlimit())
        frames = min(_recursion_limits[0] + _FRAMES_PER_LEVEL * limits.nesting, _MOST_FRAMES)
        sys.setrecursionlimit(max(frames, _recursion_limits[-1]))
        collecting = gc.isenabled()
        gc.disable()
    try:
        yield
    except RecursionError:
        raise past_limit(limits, "nesting", "the model nests too deeply", span) from None
    finally:
        with _lock:
            sys.setrecursionlimit(_recursion_limits[0] if len(_recursion_limits) == 1 else sys.getrecursionlimit())
            _recursion_limits.pop()
            if collecting:
                gc.enable()
