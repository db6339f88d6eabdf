"""Scales the activities of each station by the share of it that one job gets."""

import math
from collections.abc import Iterator

import numpy as np

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import LimitError, ModelError
from pepaqn.language import syntax
from pepaqn.language.checks import station_parameters
from pepaqn.language.faults import did_you_mean, fault, quote
from pepaqn.language.names import arity
from pepaqn.language.syntax import Definition, Reference, StationDeclaration, Term
from pepaqn.system.automaton import RateKind
from pepaqn.system.expansion.arithmetic import Passive, Undefined, show
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.expansion.local_states import LocalState
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.sequential import Sequential
from pepaqn.system.names import split_name
from pepaqn.system.rates import formula
from pepaqn.system.rates.formula import Value
from pepaqn.system.specification import Station

_LOADS_CHECKED = 4096  # a symbolic speed is checked at the loads up to this, and at a sample of larger ones
_SCALING_STEPS = 15


class Stations:
    """`behaviours` pairs the states of each automaton with the number of components that run it."""

    def __init__(
        self, numbers: Numbers, sequential: Sequential, behaviours: list[tuple[list[LocalState], int]]
    ) -> None:
        self.numbers, self.sequential, self.tree = numbers, sequential, numbers.tree
        self.warnings: list[Diagnostic] = []
        self._offers: dict[str, dict[LocalState, list[int]]] = {}
        self._most_jobs: dict[str, int] = {}
        names = {declaration.action.name for declaration in self.tree.stations}
        if not names:
            return
        for states, copies in behaviours:
            offered: set[str] = set()
            for state in states:
                places: dict[str, list[int]] = {}
                for place, move in enumerate(state.moves or ()):
                    places.setdefault(move.action, []).append(place)
                for action, own in places.items():
                    if sequential.bare_name(action) in names:
                        self._offers.setdefault(action, {})[state] = own
                        offered.add(action)
            for action in offered:
                self._most_jobs[action] = self._most_jobs.get(action, 0) + copies

    def apply(self) -> tuple[Station, ...]:
        """Scale the moves of the states in place."""
        stations: dict[str, Station] = {}
        declared: dict[str, StationDeclaration] = {}
        for declaration in self.tree.stations:
            try:
                for action, indices in self._actions(declaration):
                    if (earlier := declared.setdefault(action, declaration)) is not declaration:
                        first = (("its first declaration is here", self.tree.span(earlier)),)
                        message = f"the station {quote(action)} is declared twice"
                        raise fault("double-definition", message, self.tree.span(declaration), related=first)
                    stations[action] = self._station(action, declaration, indices)
            except ModelError as error:
                self.sequential.faults.add(error)
        return tuple(stations.values())

    def _actions(self, declaration: StationDeclaration) -> Iterator[tuple[str, Indices]]:
        reference = declaration.action
        parameters = station_parameters(reference, self.tree.numbers)
        if reference.name not in self.tree.actions:
            message = f"no activity has the action {quote(reference.name)}, so this station has no effect"
            hint = did_you_mean(reference.name, sorted(self.tree.actions))
            self.warnings.append(Diagnostic("warning", "unknown-action", message, self.tree.span(reference), hint))
        if reference.arguments and not parameters:
            if (action := self.numbers.expanded(reference, {})) in self._offers:
                yield action, {}
            return
        self.numbers.spend(len(self._offers), declaration)
        for action in self._offers:
            if self.sequential.bare_name(action) == reference.name:
                values = found[1] if action != reference.name and (found := split_name(action)) else ()
                if parameters and len(parameters) != len(values):
                    message = f"the station and the action {quote(action)} differ in their number of indices"
                    raise fault("index-count", message, self.tree.span(reference))
                yield action, dict(zip(parameters, map(float, values), strict=False))

    def _station(self, action: str, declaration: StationDeclaration, indices: Indices) -> Station:
        offers = self._offers[action]
        load = formula.add([self._jobs(state, places, declaration) for state, places in offers.items()])
        jobs = formula.apply("max", load, 1.0)
        speed = self._speed(action, declaration, indices, jobs)
        share = 1.0 if speed is jobs and declaration.servers else formula.apply("/", speed, jobs)
        for state, places in offers.items():
            self.numbers.spend(_SCALING_STEPS * len(places), declaration)
            moves = state.moves or []
            for place in places:
                moves[place] = moves[place]._replace(rate=formula.apply("*", moves[place].rate, share))
        servers = self.numbers.value(declaration.servers, indices) if declaration.servers else 1.0
        return Station(action, load, share, float(servers))  # type: ignore[arg-type]

    def _jobs(self, state: LocalState, places: list[int], declaration: StationDeclaration) -> Value:
        """How many components in `state` are at the station."""
        moves = [(state.moves or [])[place] for place in places]
        for move in moves:
            if move.kind is not RateKind.ACTIVE:
                kind = move.kind.name.lower()
                message = f"{quote(move.action)} is a station, so its activities must be active, not {kind}"
                related = (("the station is declared here", self.tree.span(declaration)),)
                hint = "give the rate at which one job is served when it is alone"
                raise fault("passive-station", message, move.span, hint, related=related)
        if not all(formula.is_formula(move.rate) for move in moves):
            return formula.count(state.name)
        enabled = formula.apply("!=", formula.add([move.rate for move in moves]), 0.0)
        return formula.apply(
            "if", formula.count(state.name), formula.apply("*", formula.count(state.name), enabled), 0.0
        )

    def _speed(self, action: str, declaration: StationDeclaration, indices: Indices, jobs: Value) -> Value:
        numbers, speed, most = self.numbers, declaration.speed, self._most_jobs[action]
        if declaration.servers:
            if numbers.value(declaration.servers, indices) == math.inf:
                return jobs
            servers = numbers.whole(declaration.servers, indices, "the number of servers")
            if servers < 1:
                message = f"a station needs at least 1 server, not {servers}"
                raise numbers.fault("bad-speed", message, declaration.servers, indices)
            return formula.apply("min", jobs, float(servers)) if servers > 1 else 1.0
        if speed is None:
            return 1.0
        if isinstance(speed, syntax.Entries):
            return self._table([numbers.constant(entry, indices, "a speed") for entry in speed.entries], jobs, speed)
        definition = self.tree.numbers.get(speed.name) if isinstance(speed, Reference) and not speed.arguments else None
        if definition is None or not arity(definition):
            return self._table([numbers.constant(speed, indices, "a speed")], jobs, speed)
        body = numbers.body(definition)[1]
        if isinstance(body, syntax.Entries):
            return self._tabulated(definition, len(body.entries), jobs, speed)
        if symbolic := self._symbolic(definition, jobs, most, speed):
            return symbolic
        if numbers.totals.window:
            numbers.totals.window.tabulated.add(action)
        return self._tabulated(definition, most, jobs, speed)

    def _symbolic(self, definition: Definition, jobs: Value, most: int, place: Term) -> Value | None:
        """The function applied to the load as a formula, or None if it needs a constant, as a range does."""
        probe = formula.count("")  # no state has this name
        try:
            speed, at_probe = (self.numbers.call(definition, (load,), place) for load in (jobs, probe))
        except (ModelError, LimitError, Undefined):
            return None
        if isinstance(speed, Passive) or isinstance(at_probe, Passive):
            return None
        self.numbers.spend_on_walk(at_probe, place, per_part=8 + min(most, _LOADS_CHECKED) // 4)
        if all(len(form) == 1 and not form[0][0] for form in formula.forms_in([at_probe])):
            loads = np.arange(1.0, min(most, _LOADS_CHECKED) + 1)
            if most > _LOADS_CHECKED:
                loads = np.append(loads, np.geomspace(_LOADS_CHECKED, float(min(most, 2**53)), 256).round())
            speeds = np.broadcast_to(formula.evaluate(at_probe, lambda form: form[0][1] * loads), loads.shape)
            for at in np.flatnonzero(~(np.isfinite(speeds) & (speeds > 0)))[:1]:
                self.numbers.call(definition, (float(loads[at]),), place)  # gives the cause, if it has no value
                raise self._bad_speed(float(speeds[at]), int(loads[at]), place)
        return self.numbers.settled(speed)

    def _tabulated(self, definition: Definition, length: int, jobs: Value, place: Term) -> Value:
        numbers = self.numbers
        if length > numbers.limits.range_length:
            hint = "write the speed without sums or recursion, or as a list, whose last entry holds from there on"
            raise numbers.past_limit("range_length", f"this speed is needed for {length:,} loads", place, hint)
        values = [numbers.call(definition, (float(load),), place) for load in range(1, length + 1)]
        return self._table([numbers.as_constant(value, place, "a speed") for value in values], jobs, place)

    def _table(self, speeds: list[float], jobs: Value, place: Term) -> Value:
        for load, speed in enumerate(speeds, 1):
            if not 0 < speed < math.inf:
                raise self._bad_speed(speed, load, place)
        while len(speeds) > 1 and speeds[-1] == speeds[-2]:
            speeds.pop()
        if len(speeds) == 1:
            return speeds[0]
        return formula.apply("lookup", formula.apply("min", jobs, float(len(speeds))), *speeds)

    def _bad_speed(self, speed: float, load: int, place: Term) -> ModelError:
        message = f"a speed must be positive and finite, but with {load:,} at the station it is {show(speed)}"
        return self.numbers.fault("bad-speed", message, place, {})
