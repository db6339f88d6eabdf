"""Jobs beside components that only keep count of them: a counter for a queue, or a pool with a token for every job.

Such a tracker's state follows from the number of jobs in some states. So a one-state server whose rates are formulas
of that number can stand in for it.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from pepaqn.routes.product_form.recognition.draft import Draft
from pepaqn.routes.product_form.recognition.levels import Line, line_of
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import MOST_PLACES
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.channels import Channel, Junction
from pepaqn.system.rates.formula import Value, add, apply, count, minus, names_counted, scale
from pepaqn.system.system import System, formula_rates
from pepaqn.system.tree import Component


@dataclass(frozen=True, eq=False)
class Tracker:
    """Its level, summed over its copies, is `offset` plus the jobs in `tracked`, which are at most `most`."""

    number: int
    component: Component
    line: Line
    tracked: dict[int, set[int]]
    offset: int
    most: int

    @property
    def marker(self) -> str:
        return f"(tracked by {self.number})"

    @property
    def room(self) -> int:
        """The jobs that it can tell apart within its range."""
        return min(self.capacity, self.offset + self.most) - max(self.offset, 0)

    def require_room(self) -> None:
        if self.offset < 0 or self.offset + self.most > self.capacity:
            towards = -1 if self.offset < 0 else 1
            held = listed(action for action in self.line.automaton.offers if self.line.direction(action) == towards)
            raise RefusedError(
                f"{self.component.name} has room for {self.room:,} of the {self.most:,} jobs, "
                f"so there is blocking on {held}"
            )

    def server(self) -> Component:
        """It never blocks: past the tracker's range, its rates stay as they are at the end."""
        activities = []
        for action in self.line.automaton.offers:
            step = self.line.direction(action)
            kind = RateKind.PASSIVE if self.line.is_passive(action) else RateKind.ACTIVE
            # A job that moves up is not yet counted, and one that moves down still is.
            first, last = self.offset + (step < 0), self.offset + self.most - (step > 0)
            activities.append(Activity(action, 0, self._rate(action, step, first, last), kind))
        return Component(Automaton((self.line.name,), (tuple(activities),), ((),)))

    @property
    def capacity(self) -> int:
        return self.component.copies * (len(self.line.states) - 1)

    def _rate(self, action: str, step: int, first: int, last: int) -> Value:
        level = add([float(self.offset), count(self.marker)])
        if self.component.copies > 1:
            lower, upper = (float(self.line.rates(action, range(at, at + 1), step)[0]) for at in (0, 1))
            if step > 0 and last >= self.capacity:
                level = apply("min", level, self.capacity - 1.0)
            elif step < 0 and first <= 0:
                level = apply("max", level, 1.0)
            rate = add([scale(minus(float(self.capacity), level), lower), scale(level, upper)])
            return 1.0 if step and self.line.is_passive(action) else rate
        below, above = max(-self.offset, 0), max(self.offset + self.most - self.capacity, 0)
        first, last = first + below, last - above
        rates = self.line.rates(action, range(first, last + 1), step)
        if not (rates.all() if step else rates.any()):
            raise RefusedError(
                f"{self.line.name_at(first + int(np.argmin(rates)))} refuses {action}, which is blocking"
            )
        if rates.min() == rates.max() or (step and self.line.is_passive(action)):
            return float(rates[0])
        padded = np.pad(rates, (below + (step < 0), above + (step > 0)), "edge")
        return apply("lookup", add([1.0, count(self.marker)]), *padded.tolist())

    def restore(self, draft: Draft) -> None:
        """Give the tracker's own states their counts, in place of the marker."""
        places = {key: place for job_class in draft.classes for key, place in job_class.places.items()}
        keys = [key for key, place in places.items() if self.marker in dict(place.members)]
        change = Counter({self.marker: -1})
        if self.component.copies == 1:
            members = self.line.members(self.offset + self.most)[max(self.offset, 0) :]
            draft.tallies.append((keys, members[:1] * max(-self.offset, 0) + members))
        else:
            for names, sign, amount in zip(
                self.line.members(1), (-1, 1), (self.capacity - self.offset, self.offset), strict=True
            ):
                for name in names:
                    change[name] += sign
                    draft.constants[name] = draft.constants.get(name, 0.0) + amount
        for key in keys:
            counts = Counter(dict(places[key].members))
            counts.update(change)
            places[key].members = tuple(sorted(term for term in counts.items() if term[1]))


def find_trackers(system: System, joint: list[Channel], passive_first: bool = False) -> list[Tracker]:
    """Trackers that account for all the `joint` channels, or else none. `passive_first` prefers pools of any size."""
    parts = system.components
    involved = {
        number for channel in joint for number in channel.components() if len(parts[number].automaton.states) > 1
    }
    lines, jobs = {}, sum(parts[number].copies for number in involved)
    # A counter may have room to spare, but one far longer than there are jobs is not worth reading.
    short = {number for number in involved if len(parts[number].automaton.states) <= jobs + MOST_PLACES}
    for number in sorted(short - _moving_apart(system, set(joint))):
        if not parts[number].shared and (parts[number].copies == 1 or len(parts[number].automaton.states) == 2):
            try:
                lines[number] = line_of(parts[number].automaton)
            except RefusedError:
                continue
    # Where jobs look like trackers too, the trackers are those with more levels or, failing that, more copies.
    sizes = {number: (len(line.states) > 2, parts[number].copies) for number, line in lines.items()}
    choices = [[*lines], [n for n in lines if sizes[n][0]], sorted(lines, key=sizes.__getitem__)[-1:]]
    if passive_first:
        rows = {number: line.automaton.activities for number, line in lines.items()}
        choices.insert(0, [n for n in lines if all(step.passive for row in rows[n] for step in row)])
    for chosen in filter(None, choices):
        trackers = []
        for number in chosen:
            if (tracker := _tracker(system, number, lines[number], set(chosen))) is None:
                break
            trackers.append(tracker)
        else:
            counted = set(names_counted(rate for part in parts for rate in formula_rates(part)))
            if all(counted.isdisjoint(tracker.line.automaton.holders) for tracker in trackers):
                return trackers
    return []


def without_trackers(system: System, trackers: list[Tracker]) -> System:
    parts = dict(enumerate(system.components))
    for tracker in trackers:
        parts[tracker.number] = tracker.server()
        for number, states in tracker.tracked.items():
            automaton = parts[number].automaton
            members = (
                (*automaton.members(s), tracker.marker) if s in states else automaton.members(s)
                for s in range(len(automaton.states))
            )
            parts[number] = replace(parts[number], automaton=replace(automaton, composition=tuple(members)))
    return system.rebuilt({number: [part] for number, part in parts.items()})


def _moving_apart(system: System, joint: set[Channel]) -> set[int]:
    """The components that change state in some other channel."""
    return {
        number
        for channel in system.channels
        if channel not in joint
        for number in channel.components()
        for state, activities in system.components[number].automaton.offers[channel.action].items()
        if any(activity.target != state for activity in activities)
    }


def _tracker(system: System, number: int, line: Line, trackers: set[int]) -> Tracker | None:
    steps: dict[int, dict[str, int]] = {}  # for each job, what its actions add to the level
    for channel in (channel for channel in system.channels if number in channel.components()):
        try:
            step = line.direction(channel.action)
        except RefusedError:
            return None
        if not step:
            continue
        parts = channel.root.parts if isinstance(channel.root, Junction) else []
        sides = [part.parts if isinstance(part, Junction) else [part] for part in parts if part not in trackers]
        jobs = [
            s
            for s in sides
            if any(isinstance(n, Junction) or len(system.components[n].automaton.states) > 1 for n in s)
        ]
        if number not in parts or len(jobs) != 1:
            return None
        for job in jobs[0]:
            if isinstance(job, Junction) or job in trackers:
                return None
            steps.setdefault(job, {})[channel.action] = step
    component = system.components[number]
    tracked, offset, most = {}, component.copies * line.level[0], 0
    for job, own in steps.items():
        part = system.components[job]
        if (states := _tracked_states(part.automaton, own)) is None:
            return None
        tracked[job] = states
        offset -= part.copies * (0 in states)
        most += part.copies
    return Tracker(number, component, line, tracked, offset, most) if tracked else None


def _tracked_states(automaton: Automaton, steps: dict[str, int]) -> set[int] | None:
    """The states that the actions of step 1 enter and those of step -1 leave, and no others do."""
    if len(automaton.states) > MOST_PLACES:
        return None
    height, order = {0: 0}, [0]
    for state in order:
        for activity in automaton.activities[state]:
            reached = height[state] + steps.get(activity.action, 0)
            if activity.target not in height:
                order.append(activity.target)
            if height.setdefault(activity.target, reached) != reached:
                return None
    top = max(height.values())
    return {state for state in order if height[state] == top} if top - min(height.values()) == 1 else None
