"""`solve --watch`: solve again on each save, and show how each answer moved."""

import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from pepaqn.cli.printing import print_result
from pepaqn.cli.streams import error_text, tell
from pepaqn.errors import PepaqnError, UsageError
from pepaqn.tabular import Table

if TYPE_CHECKING:
    from pepaqn import Solution

_SECONDS_BETWEEN_LOOKS = 0.2
_UNMOVED = 1e-9


def watch(path: str, solve: Callable[[], "Solution"], show: Callable[["Solution"], None]) -> None:
    """Until Ctrl-C. A broken save shows its errors, and the next is compared with the last that was solved."""
    if path == "-":
        raise UsageError("--watch needs a file, not standard input")
    last: dict[str, float] | None = None
    for _ in _saves(path):
        try:
            solution = solve()
            show(solution)
        except PepaqnError as error:
            tell(error_text(error))
        else:
            answers = _answers(solution)
            if last is not None:
                print_result(f"\n{_movements(last, answers)}")
            last = answers
        tell(f"\n{time.strftime('%H:%M:%S')} Watching {path}. Ctrl-C ends it.\n")


def _saves(path: str) -> Iterator[None]:
    """At once, and whenever the file has changed and come to rest. An editor may save in several steps."""
    seen = now = _stamp(path)
    yield
    while True:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        before, now = now, _stamp(path)
        if now is not None and before == now != seen:
            seen = now
            yield


def _stamp(path: str) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def _answers(solution: "Solution") -> dict[str, float]:
    """Queries, measures and stations, or the throughputs if there are none."""
    answers = {name: measure.mean for name, measure in solution.measures.items()} | solution.queries
    for station in solution.stations:
        answers |= {
            f"{column}({station.name})": getattr(station, column) for column in ("utilisation", "response_time")
        }
    return answers or {f"throughput({action})": rate for action, rate in solution.throughput.items()}


def _movements(before: dict[str, float], now: dict[str, float]) -> str:
    rows = []
    for name in {**now, **before}:
        old, new = before.get(name), now.get(name)
        if old is None or new is None:
            rows.append((name, old, new, "new" if old is None else "gone"))
        elif old != new and not abs(new - old) <= _UNMOVED * min(abs(old), abs(new)):
            is_relative = 0 < abs(old) < float("inf") > abs(new)
            rows.append((name, old, new, f"{100 * (new - old) / abs(old):+.3g}%" if is_relative else ""))
    return Table("Since the last save", ("", "before", "now", "change"), rows).to_text() if rows else "No answer moved."
