"""Tell a queue that drifts away for ever from one that settles far out, by its load in ever wider windows."""

import math
from collections.abc import Iterator

from pepaqn.diagnostics import listing
from pepaqn.errors import LimitError, UnstableError
from pepaqn.routes.truncation.levels import NarrowWindowError
from pepaqn.system.rates.formula import Apply, Linear, Value
from pepaqn.system.system import System

_LEAST_LEVEL, _LEAST_CRITICAL_LEVEL = 100, 500
_LEAST_LOST_LEVEL = 2_000
_UNCHANGED = 1e-5  # in the inverse of the load
CRITICAL = 1e-4  # a load that is this close to 1 cannot be told from it
_CONVERGING = 0.7  # the most that one change may be of the one before


class DriftWatch:
    """Follows the windows of one block."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._seen: dict[tuple[str, ...], list[tuple[int, float]]] = {}
        self._lost: list[float] = []

    def note(self, narrow: NarrowWindowError) -> None:
        """Raises `UnstableError` once the load has settled at 1 or more, and `LimitError` if paths never come back."""
        self._lost = [*self._lost[-2:], narrow.lost]
        is_steady = len(self._lost) == 3 and max(self._lost) < (1 + _UNCHANGED) * min(self._lost)
        if is_steady and narrow.lost < 1 - CRITICAL and max(narrow.levels.values()) > _LEAST_LOST_LEVEL:
            raise LimitError(
                f"with a chance of about {narrow.lost:.6g}, a path outgrows every window, and may never end",
                "  hint: ask for the chance that it ends by a finite time",
            )
        if not narrow.drifting:
            return
        names, level = tuple(cut.name for cut in narrow.drifting), min(cut.level for cut in narrow.drifting)
        seen = self._seen.setdefault(names, [])
        if seen and seen[-1][0] >= level:
            seen.pop()
        seen.append((level, 1 / narrow.load if narrow.load else math.inf))
        if len(seen) < 2 or level < _LEAST_LEVEL or (inverse := _limit(seen)) > 1 + CRITICAL:
            return
        if any(cut.is_stream for cut in narrow.drifting) and seen[-2][0] < 2 * last_threshold(self._system):
            return
        if inverse < 1 - CRITICAL or level >= _LEAST_CRITICAL_LEVEL:
            raise unstable(names, 1 / inverse if inverse > 0 else math.inf)


def _limit(seen: list[tuple[int, float]]) -> float:
    """The inverse of the load at an infinite level, taken as linear in 1 / level. Infinite if it has not settled."""
    (lower, before), (level, now) = seen[-2:]
    if abs(now - before) <= _UNCHANGED:
        return now
    if len(seen) < 3 or (now > before and now - before > _CONVERGING * abs(before - seen[-3][1])):
        return math.inf
    limit = now + (now - before) * lower / (level - lower)
    earlier = before + (before - seen[-3][1]) * seen[-3][0] / (lower - seen[-3][0])
    is_clear = abs(limit - earlier) <= max(abs(1 - limit) / 10, CRITICAL) or now < before < seen[-3][1] < 1
    return max(limit, 0.0) if is_clear else math.inf


def unstable(names: tuple[str, ...], load: float) -> UnstableError:
    """The error for queues that have this load together."""
    subject, own = (f"{names[0]} is", "its") if len(names) == 1 else (f"{listing(names, 4)} are", "their joint")
    if load == math.inf:
        fact = f"{subject} unstable: {own} load is infinite at high levels"
    elif abs(load - 1) <= CRITICAL:
        fact = f"{subject} unstable, or too nearly so for truncation to tell: {own} load is about 1"
    else:
        fact = f"{subject} unstable: {own} load is {load:.4g}"
    return UnstableError(f"{fact}, so there is no long run", "  hint: `pepaqn transient` shows the growth", load=load)


def last_threshold(system: System) -> float:
    """A count beyond which no comparison or minimum in a rate is likely to change its outcome."""
    rates = list(system.formula_rates)
    rates += [station.share for station in system.stations]
    return max((threshold for rate in rates for threshold in _thresholds(rate)), default=0.0)


def _thresholds(value: Value) -> Iterator[float]:
    if isinstance(value, Linear):
        if value.form:
            yield abs(value.constant) / min(abs(weight) for _, weight in value.form)
        for other, _ in value.others:
            yield from _thresholds(other)
    elif isinstance(value, Apply):
        weights = [abs(w) for each in value.operands if isinstance(each, Linear) for _, w in each.form]
        for operand in value.operands:
            if isinstance(operand, float) and value.operator not in ("*", "/", "^") and math.isfinite(operand):
                yield abs(operand) / min(weights, default=1.0)
            yield from _thresholds(operand)
