"""Counters with several classes: one component holds jobs of several kinds, or rates count the jobs at others.

Counters whose rates depend on each other are one station. It must share its speed equally: with n jobs there, of which
m are of one kind, each action for that kind has the rate c m speed(n) / n. That is checked in every state.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.graphs import closed_sets, reachable
from pepaqn.routes.decomposition.apparent_rate_bounds import apparent_rate
from pepaqn.routes.product_form.recognition.draft import Draft, DraftClass, DraftPlace, DraftStation
from pepaqn.routes.product_form.recognition.grids import GridCounter, grid_of
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.speeds import TOLERANCE, speed_of
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.channels import Channel, Junction
from pepaqn.system.rates.formula import Form, evaluate, forms_in, is_formula
from pepaqn.system.system import System, formula_rates

_MOST_VECTORS = 3_000_000


class _ClassCount(NamedTuple):
    """The jobs of one kind at one counter."""

    counter: int
    kind: int

    @property
    def key(self) -> str:
        return f"{self.counter}/{self.kind}"


class ClassCounters:
    """Reads the components in `numbers` as counters. They take part in `channels` only. Raises `RefusedError`."""

    def __init__(self, system: System, numbers: list[int], channels: list[Channel]) -> None:
        self.system = system
        if arrays := [system.components[n].name for n in numbers if system.components[n].copies > 1]:
            raise RefusedError(f"the copies in {listed(arrays)} are not counters")
        sides = {channel: self._sides(channel, set(numbers)) for channel in channels}
        self.grids = {number: grid_of(system.components[number].automaton) for number in numbers}
        self.exits: dict[_ClassCount, dict[Channel, list[_ClassCount]]] = {
            _ClassCount(number, kind): {} for number, grid in self.grids.items() for kind in range(len(grid.single))
        }
        for channel, (senders, receivers) in sides.items():
            for sender in senders:
                self.exits[self._cell(sender, channel)][channel] = [self._cell(n, channel) for n in receivers]
        self.classes = closed_sets(
            {cell: [t for row in ways.values() for t in row] for cell, ways in self.exits.items()}
        )
        self.class_of = {cell: number for number, cells in enumerate(self.classes) for cell in cells}
        self.populations = np.array([sum(self.grids[n].jobs[0, kind] for n, kind in cells) for cells in self.classes])
        if len(self.class_of) < len(self.exits) or not self.populations.all():
            raise RefusedError("some kinds of job do not keep circulating")

    def _cell(self, number: int, channel: Channel) -> _ClassCount:
        return _ClassCount(number, self.grids[number].kind_of[channel.action])

    def _sides(self, channel: Channel, counters: set[int]) -> tuple[list[int], list[int]]:
        """The counters of which one passes a job on, actively, and those of which one takes it."""
        sides = {}
        parts = channel.root.parts if isinstance(channel.root, Junction) else []
        for part in parts:
            members = part.parts if isinstance(part, Junction) else [part]
            numbers = [member for member in members if isinstance(member, int) and member in counters]
            offers = (self.system.components[number].automaton.offers[channel.action] for number in numbers)
            kinds = {activity.kind for rows in offers for row in rows.values() for activity in row}
            if len(numbers) == len(members) and len(kinds) == 1:
                sides[kinds.pop()] = numbers
        if len(parts) != 2 or len(sides) != 2:
            raise RefusedError(f"{channel.action} does not move a job from an active counter to a passive one")
        return sides[RateKind.ACTIVE], sides[RateKind.PASSIVE]

    def _by_class(self, number: int) -> Ints:
        """The jobs of each class in each local state."""
        grid = self.grids[number]
        kinds = [self.class_of[_ClassCount(number, kind)] for kind in range(len(grid.single))]
        return grid.jobs @ np.eye(len(self.classes), dtype=np.int64)[kinds]

    def read(self, draft: Draft) -> None:
        places = {cell: DraftPlace(self._name(cell)) for cell in self.exits}
        for counters in self._stations():
            rates, station = self._service(counters)
            for (cell, channel), (rate, queues) in rates.items():
                targets = self.exits[cell][channel]
                weights = [self._intake(target, channel.action, steady=len(targets) > 1) for target in targets]
                places[cell].station = station if queues else None
                places[cell].moves += [
                    (channel.label, target.key, rate * weight / sum(weights))
                    for target, weight in zip(targets, weights, strict=True)
                ]
        tallies = [self._tally(number, grid) for number, grid in self.grids.items()]
        # Nothing above has touched the draft, so a refusal leaves it as it was.
        draft.tallies += tallies
        for cells, jobs in zip(self.classes, self.populations.tolist(), strict=True):
            draft.classes.append(DraftClass(self._name(cells[0]), jobs, {cell.key: places[cell] for cell in cells}))

    def _name(self, cell: _ClassCount) -> str:
        grid = self.grids[cell.counter]
        return grid.automaton.states[grid.single[cell.kind]]

    def _stations(self) -> Iterator[list[int]]:
        links: dict[int, list[int]] = {number: [] for number in self.grids}
        for number in self.grids:
            forms = forms_in(formula_rates(self.system.components[number]))
            for other in {other for form in forms for other in self.system.counted_in(form)}:
                if other not in links:
                    raise RefusedError(f"a rate of a counter counts {self.system.components[other].name}")
                links[number].append(other)
                links[other].append(number)
        while links:
            yield (counters := reachable(links, [next(iter(links))]))
            for number in counters:
                del links[number]

    def _states(self, counters: list[int]) -> dict[int, Ints]:
        """Each counter's local state, for all the ways in which they can hold jobs together."""
        states: dict[int, Ints] = {}
        held = np.zeros((1, len(self.classes)), dtype=np.int64)
        for number in counters:
            own = self._by_class(number)
            if len(held) * len(own) > _MOST_VECTORS:
                raise RefusedError(f"a station's counters have more than {_MOST_VECTORS:,} states together")
            rows, chosen = np.nonzero((held[:, None] + own <= self.populations).all(axis=2))
            states = {other: column[rows] for other, column in states.items()} | {number: chosen}
            held = held[rows] + own[chosen]
        return states

    def _service(
        self, counters: list[int]
    ) -> tuple[dict[tuple[_ClassCount, Channel], tuple[float, bool]], DraftStation]:
        """For each way out of a cell, its rate for a job that is alone, and whether jobs queue for it."""
        states = self._states(counters)
        jobs = {
            cell: self.grids[cell.counter].jobs[states[cell.counter], cell.kind]
            for cell in self.exits
            if cell.counter in states
        }
        per_job = {
            (cell, channel): self._rates(cell.counter, channel.action, states)[held > 0] / held[held > 0]
            for cell, held in jobs.items()
            for channel in self.exits[cell]
        }
        for (cell, channel), rates in per_job.items():
            if not (np.isfinite(rates) & (rates > 0)).all():
                raise RefusedError(
                    f"{channel.action} can be refused to the job of {self._name(cell)}, as in a priority"
                )
        queueing = {cell for (cell, _), rates in per_job.items() if not np.allclose(rates, rates[0], TOLERANCE, 0)}
        load = sum((jobs[cell] for cell in queueing), np.zeros_like(states[counters[0]]))
        shares, found = np.full(max(load.max(), 1) + 1, np.nan), {}
        for (cell, channel), rates in per_job.items():
            loads = load[jobs[cell] > 0]
            found[cell, channel] = float(rates[loads.argmin()]), cell in queueing
            if cell in queueing:
                relative = rates / rates[loads.argmin()]
                shares[loads] = np.where(np.isnan(shares[loads]), relative, shares[loads])
                if not np.allclose(relative, shares[loads], TOLERANCE, 0):
                    raise RefusedError(
                        f"the rate of {channel.action} for each job of {self._name(cell)} is not an equal share of "
                        "a speed that depends on the station's total alone"
                    )
        names = [self.grids[number].automaton.states[0] for number in counters]
        stem = os.path.commonprefix([name.partition("(")[0] for name in names]).rstrip("_ ")  # noqa: RUF071
        speeds = np.nan_to_num(shares[1:], nan=1.0) * np.arange(1, len(shares))
        return found, DraftStation(stem or names[0], speed_of(speeds).scaled(1.0))

    def _rates(self, number: int, action: str, states: dict[int, Ints]) -> Floats:
        """The action's apparent rate at a counter, in each of the states."""
        automaton = self.grids[number].automaton
        offers = {state: apparent_rate(row, RateKind.ACTIVE) for state, row in automaton.offers[action].items()}
        constants = [
            0.0 if is_formula(offers.get(state, 0.0)) else offers.get(state, 0.0)
            for state in range(len(automaton.states))
        ]
        rates: Floats = np.array(constants)[states[number]]
        counts: dict[Form, Floats] = {
            form: np.sum([self.grids[n].automaton.weights(form)[own] for n, own in states.items()], axis=0)
            for form in forms_in(offers.values())
        }
        for state, rate in offers.items():
            if is_formula(rate):
                here = states[number] == state
                rates[here] = evaluate(rate, lambda form: counts[form][here])  # noqa: B023
        return rates

    def _intake(self, cell: _ClassCount, action: str, steady: bool) -> float:
        """The weight with which a cell takes a job in, which it must do whenever one can come."""
        automaton, held, column = self.grids[cell.counter].automaton, self._by_class(cell.counter), self.class_of[cell]
        may_come = (held <= self.populations).all(axis=1) & (held[:, column] < self.populations[column])
        weights = set()
        for state in np.flatnonzero(may_come).tolist():
            weight = apparent_rate(automaton.offers[action].get(state, []), RateKind.PASSIVE)
            if not isinstance(weight, float) or not weight:
                raise RefusedError(f"{automaton.states[state]} may refuse {action}, so there is blocking")
            weights.add(weight)
        if steady and not math.isclose(min(weights), max(weights), rel_tol=TOLERANCE):
            raise RefusedError(f"the weight of {action} at {automaton.states[0]} varies: routing is load-dependent")
        return max(weights)

    def _tally(self, number: int, grid: GridCounter) -> tuple[list[str], tuple[tuple[str, ...], ...]]:
        """The counter's level has a digit for each kind of job."""
        cells = [_ClassCount(number, kind) for kind in range(len(grid.single))]
        bases = [int(self.populations[self.class_of[cell]]) + 1 for cell in cells]
        if math.prod(bases) > _MOST_VECTORS:
            raise RefusedError(f"{grid.automaton.states[0]} holds too many kinds of job")
        strides = np.cumprod([1, *bases[:-1]])
        members: list[tuple[str, ...]] = [()] * math.prod(bases)
        for state in np.flatnonzero((self._by_class(number) <= self.populations).all(axis=1)).tolist():
            members[grid.jobs[state] @ strides] = grid.automaton.members(state)
        keys = Counter({cell.key: stride for cell, stride in zip(cells, strides.tolist(), strict=True)})
        return list(keys.elements()), tuple(members)
