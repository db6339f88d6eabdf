"""Tell a queue that drifts away for ever from one that settles far out, by its load in ever wider windows."""

import math
from collections.abc import Iterator

from pepaqn.diagnostics import listing
from pepaqn.errors import UnstableError
from pepaqn.routes.route import Block
from pepaqn.routes.truncation.levels import NarrowWindowError
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.asymptotics import LEVEL_NAME
from pepaqn.system.rates.formula import Apply, Linear, Value, evaluate, forms_in
from pepaqn.system.system import System

_LEAST_LEVEL, _LEAST_CRITICAL_LEVEL = 100, 500
_FAR = 1e15  # a level
_UNCHANGED = 1e-5  # in the inverse of the load
_CRITICAL = 1e-4  # a load that is this close to 1 cannot be told from it
_CONVERGING = 0.7  # the most that one change may be of the one before


class DriftWatch:
    """Follows the windows of one block."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._seen: dict[tuple[str, ...], list[tuple[int, float]]] = {}

    def note(self, narrow: NarrowWindowError) -> None:
        """Raises `UnstableError` once the load has settled at 1 or more."""
        if not narrow.drifting:
            return
        names, level = tuple(cut.name for cut in narrow.drifting), min(cut.level for cut in narrow.drifting)
        seen = self._seen.setdefault(names, [])
        if seen and seen[-1][0] >= level:
            seen.pop()
        seen.append((level, 1 / narrow.load if narrow.load else math.inf))
        if len(seen) < 2 or level < _LEAST_LEVEL or (inverse := _limit(seen)) > 1 + _CRITICAL:
            return
        if any(cut.is_stream for cut in narrow.drifting) and seen[-2][0] < 2 * last_threshold(self._system):
            return
        if inverse < 1 - _CRITICAL or level >= _LEAST_CRITICAL_LEVEL:
            raise unstable(names, 1 / inverse if inverse > 0 else math.inf)


def require_inward_drift(block: Block) -> None:
    """Raise `UnstableError` for a queue that moves on its own, and away at very high levels in each of its phases.

    No window would show that, if it drifts back at the levels that it is likely to reach.
    """
    system, window = block.system, block.instance.window
    if window is None:
        return
    alone = {(channel.root, channel.action) for channel in system.channels if isinstance(channel.root, int)}
    for index in window.indices:
        if index.cut not in system.cuts or index.irregularity:
            continue
        number, loads = system.cut_components(index.cut)[0], []
        for phase in index.phases:
            moves = [(activity, step) for activity, step in phase.moves if step]
            if any((number, each.action) not in alone or each.kind is not RateKind.ACTIVE for each, _ in moves):
                break
            if any(name != LEVEL_NAME for form in forms_in(each.rate for each, _ in moves) for name, _ in form):
                break
            flows = [step * float(evaluate(each.rate, lambda form: form[0][1] * _FAR)) for each, step in moves]
            rising, falling = sum(flow for flow in flows if flow > 0), -sum(flow for flow in flows if flow < 0)
            loads.append(rising / falling if falling else math.inf if rising else 0.0)
        else:
            if loads and all(load > 1 + _CRITICAL for load in loads):
                raise unstable((index.cut.name,), min(loads) if min(loads) < math.sqrt(_FAR) else math.inf)


def _limit(seen: list[tuple[int, float]]) -> float:
    """The inverse of the load at an infinite level, taken as linear in 1 / level. Infinite if it has not settled."""
    (lower, before), (level, now) = seen[-2:]
    if abs(now - before) <= _UNCHANGED:
        return now
    if len(seen) < 3 or (now > before and now - before > _CONVERGING * abs(before - seen[-3][1])):
        return math.inf
    limit = now + (now - before) * lower / (level - lower)
    earlier = before + (before - seen[-3][1]) * seen[-3][0] / (lower - seen[-3][0])
    is_clear = abs(limit - earlier) <= max(abs(1 - limit) / 10, _CRITICAL) or now < before < seen[-3][1] < 1
    return max(limit, 0.0) if is_clear else math.inf


def unstable(names: tuple[str, ...], load: float) -> UnstableError:
    """The error for queues that have this load together."""
    subject, own = (f"{names[0]} is", "its") if len(names) == 1 else (f"{listing(names, 4)} are", "their joint")
    if load == math.inf:
        fact = f"{subject} unstable: {own} load is infinite at high levels"
    elif abs(load - 1) <= _CRITICAL:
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
