"""See a formula as a function of the number of jobs in one set of local states.

Formulas here count *slots*: one local state of one component. Names would not do, as components may share them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.recognition.speeds import LOAD, TOLERANCE
from pepaqn.system.rates.formula import Form, Value, add, forms_in, scale, substitute


def slot(component: int, state: int) -> str:
    return f"{component}:{state}"


def located(name: str) -> tuple[int, int]:
    """The component and the state of a slot."""
    component, state = name.split(":")
    return int(component), int(state)


@dataclass(frozen=True, eq=False)
class Load:
    """A set of slots, which always holds from `least` to `most` jobs, and a `rate` that is a formula of `LOAD`."""

    slots: frozenset[str]
    least: int
    most: int
    rate: Value


class Populations:
    """Groups of slots, each of which holds a fixed number of jobs. All other slots are empty."""

    def __init__(self, groups: Iterable[tuple[list[str], int]], name_of: Callable[[str], str]) -> None:
        self.groups = list(groups)
        self.group_of = {member: number for number, (slots, _) in enumerate(self.groups) for member in slots}
        self.name_of = name_of
        self._loads: dict[Value, list[Load]] = {}

    def load_of(self, rate: Value, own: str | None, subject: str) -> Load:
        """The one load on which `rate` depends. It holds the slot `own` if that can be arranged.

        A set and its complement determine each other, so `n - #Thinking` may stand for `#Waiting`.
        """
        found = self._loads.setdefault(rate, [])
        for load in found:
            if own is None or own in load.slots or not load.slots:
                return load
        found.append(self._analyse(rate, own, subject))
        return found[-1]

    def _analyse(self, rate: Value, own: str | None, subject: str) -> Load:
        varying = [form for form in forms_in([rate]) if self._step(form)]
        slots = self._upper_slots(varying[0], own) if varying else frozenset[str]()
        inside = self._sample(sorted(slots, key=located))
        least = sum(self.groups[group][1] for group, members in inside.items() if slots.issuperset(members))
        most = sum(self.groups[group][1] for group in inside)
        return Load(slots, least, most, substitute(rate, lambda form: self._in_load(dict(form), slots, subject)))

    def _sample(self, slots: Iterable[str]) -> dict[int, list[str]]:
        """The slots by group, each group with one of its other slots to stand for them all."""
        named = dict.fromkeys(member for member in slots if member in self.group_of)
        groups: dict[int, list[str]] = {}
        for member in named:
            groups.setdefault(self.group_of[member], []).append(member)
        for group, members in groups.items():
            members += islice((member for member in self.groups[group][0] if member not in named), 1)
        return groups

    def _ranges(self, form: Form) -> dict[int, tuple[float, float]]:
        """The least and the greatest weight in each group that the form touches."""
        given = dict(form)
        weights = {group: [given.get(m, 0.0) for m in members] for group, members in self._sample(given).items()}
        return {group: (min(own), max(own)) for group, own in weights.items()}

    def _step(self, form: Form) -> float:
        """The spread of the weights in the first group in which they differ, or 0 if the form is constant."""
        return next((high - low for low, high in self._ranges(form).values() if not _equal(low, high)), 0.0)

    def _upper_slots(self, form: Form, own: str | None) -> frozenset[str]:
        given, ranges, step = dict(form), self._ranges(form), self._step(form)
        sign = 1.0 if max(given.values(), key=abs) > 0 else -1.0
        if own in self.group_of and not _equal(*(beside := ranges.get(self.group_of[own], (0.0, 0.0)))):
            sign = -1.0 if _equal(given.get(own, 0.0), beside[0]) else 1.0
        slots: set[str] = set()
        for group, sample in self._sample(given).items():
            low = min(sign * weight for weight in ranges[group])
            members = self.groups[group][0] if low else sample
            upper = [member for member in members if not _equal(sign * given.get(member, 0.0), low)]
            # A group with one weight throughout is a class that never leaves the station, or else a constant.
            if upper or _equal(low, step):
                slots.update(upper or members)
        return frozenset(slots)

    def _in_load(self, given: dict[str, float], slots: frozenset[str], subject: str) -> Value:
        step: tuple[str, float] | None = None
        constant, resident = 0.0, 0
        for group, members in self._sample(sorted(slots.union(given), key=located)).items():
            jobs, weights = self.groups[group][1], {member: given.get(member, 0.0) for member in members}
            within, without = ([m for m in members if (m in slots) == side] for side in (True, False))
            for side in (within, without):
                for member in side:
                    if not _equal(weights[member], weights[side[0]]):
                        # A slot that the form leaves out only stands for the rest, so the load's own is named instead.
                        is_stand_in = side is without and within and member not in given
                        named = within[0] if is_stand_in else member
                        raise self._unequal(subject, (side[0], weights[side[0]]), (named, weights[member]))
            constant += jobs * weights[(without or within)[0]]
            if not without:
                resident += jobs
            elif within:
                rise = within[0], weights[within[0]] - weights[without[0]]
                if step is not None and not _equal(rise[1], step[1]):
                    raise self._unequal(subject, step, rise)
                step = step or rise
        slope = step[1] if step else 0.0
        return add([constant - slope * resident, scale(LOAD, slope)])

    def _unequal(self, subject: str, first: tuple[str, float], second: tuple[str, float]) -> RefusedError:
        one, other = self.name_of(first[0]), self.name_of(second[0])
        if first[1] and second[1]:
            return RefusedError(
                f"{subject} counts jobs with unequal weights: {first[1]:g} for {one} and {second[1]:g} for {other}"
            )
        return RefusedError(f"{subject} depends on the jobs in {one} and in {other} apart, not on one station's total")


def _equal(left: float, right: float) -> bool:
    return math.isclose(left, right, rel_tol=TOLERANCE)
