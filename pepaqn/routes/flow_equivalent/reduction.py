"""Replace each product-form subnetwork of a system with one load-dependent server."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

from pepaqn.routes.flow_equivalent.interior import Interior
from pepaqn.routes.flow_equivalent.short_circuit import Subnetwork, Traversal, short_circuit
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.routes.product_form.recognition.loads import located, slot
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.spellings import recognise
from pepaqn.routes.refusal import Refusal
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.formula import Form, Value, apply, is_formula, linear, substitute
from pepaqn.system.system import System, formula_rates

LEAVE = "(leave)"  # the outer model's action for an exit that has no partners


@dataclass(frozen=True, eq=False)
class Reduction:
    """A system and its subnetworks. `whole` is the system as a network, if it is one: then the reduction is exact."""

    interior: Interior
    subnetworks: tuple[Subnetwork, ...]
    whole: RecognisedNetwork | None = None

    @property
    def system(self) -> System:
        return self.interior.system

    @cached_property
    def state_bound(self) -> int:
        """An upper bound on the states of the outer model."""
        return self.outer({}).state_bound()

    def describe(self) -> list[str]:
        """One line for each subnetwork."""
        lines = []
        for subnetwork in self.subnetworks:
            recognised = subnetwork.recognised
            stations = listed((f"{s.name} ({s.describe_speeds()})" for s in recognised.stations), most=8)
            states = listed((place.name for place in recognised.places if place.members), most=8)
            lines.append(f"one load-dependent server replaces {stations}, with the states {states}")
        return lines

    def outer(self, rates: Mapping[Traversal, Value]) -> System:
        """The outer model. `rates` has the rate at which one job ends its passage, which is 1 by default."""
        passages: dict[int, list[Traversal]] = {}
        for passage in (passage for subnetwork in self.subnetworks for passage in subnetwork.passages):
            passages.setdefault(passage.component, []).append(passage)
        inside = frozenset[str]().union(*(subnetwork.slots for subnetwork in self.subnetworks))
        # A server that only subnetworks use has done its work. In a release it stays, passive, beside the partners.
        retired = self.interior.servers & self.interior.stranded(
            lambda *offer: False not in self.interior.lies_in(inside, *offer)
        )
        passive = retired & self.interior.releases
        recount = cache(lambda rate: substitute(rate, self._recounted) if is_formula(rate) else rate)

        def rewritten(number: int, automaton: Automaton) -> Automaton:
            own = passages.get(number, [])
            if not own and len(automaton.states) > 1 and not formula_rates(self.system.components[number]):
                return automaton
            stands_for: dict[int, int | Traversal] = {state: passage for passage in own for state in passage.states}
            stands_for |= {passage.states[0]: passage for passage in own}
            kept = [state for state in range(len(automaton.states)) if slot(number, state) not in inside]
            order = list(dict.fromkeys([stands_for.get(0, 0), *kept, *own]))
            position = {state: index for index, state in enumerate(order)}
            names, rows, members = [], [], []
            for state in order:
                if isinstance(state, Traversal):
                    rate = rates.get(state, 1.0)
                    row = [Activity(e.release or LEAVE, e.target, apply("*", e.probability, rate)) for e in state.exits]
                else:
                    given = (a for a in automaton.activities[state] if (number, a.action) not in retired)
                    row = [activity._replace(rate=recount(activity.rate)) for activity in given]
                    row += [
                        Activity(a, state, 1.0, RateKind.PASSIVE) for a in automaton.offers if (number, a) in passive
                    ]
                rows.append(tuple(a._replace(target=position[stands_for.get(a.target, a.target)]) for a in row))
                names.append(state.name if isinstance(state, Traversal) else automaton.states[state])
                members.append((state.name,) if isinstance(state, Traversal) else automaton.members(state))
            return Automaton(tuple(names), tuple(rows), tuple(members) if automaton.composition else None)

        parts = enumerate(self.system.components)
        return self.system.with_automata({number: rewritten(number, part.automaton) for number, part in parts})

    def _recounted(self, form: Form) -> Value:
        """A count that the outer model keeps must not tell the states of one passage apart."""
        terms = list(form)
        for passage in (passage for subnetwork in self.subnetworks for passage in subnetwork.passages):
            automaton = self.system.components[passage.component].automaton
            weights = automaton.weights(form)[list(passage.states)]
            if weights.min() != weights.max():
                name = automaton.states[passage.states[int(abs(weights).argmax())]]
                raise RefusedError(f"a rate outside the subnetwork depends on #{name}")
            terms.append((passage.name, float(weights[0])))
        return linear(0.0, terms)


def find_subnetworks(system: System, *, releases: bool = True) -> Reduction | Refusal:
    """The largest subnetworks that one server each can replace, or the reason why there is none. Solves nothing.

    With `releases`, a job may leave a subnetwork by an action in which passive partners take part.
    """
    if not any(len(part.automaton.states) == 1 or formula_rates(part) for part in system.components):
        return Refusal("no jobs share a station or a one-state server")
    interior = Interior(system, releases)
    stations = [station for station in interior.stations() if _attempt(interior, station, alone=True)]
    subnetworks = []
    for slots in interior.joined(stations, with_delays=True):
        groups = [slots]
        # If no job ever leaves, something must stay outside: the think states, or else one station.
        if _is_closed(interior, slots):
            own = [station for station in stations if station <= slots]
            own = own[_is_closed(interior, frozenset[str]().union(*own)) :]
            groups = list(interior.joined(own, with_delays=False))
        subnetworks += [found for group in groups if (found := _attempt(interior, group, alone=False))]
    if not subnetworks:
        return Refusal(interior.reasons[0] if interior.reasons else "no jobs pass through a product-form station")
    whole = recognise(system)
    return Reduction(interior, tuple(subnetworks), None if isinstance(whole, Refusal) else whole)


def _is_closed(interior: Interior, slots: frozenset[str]) -> bool:
    return all(step.target in slots for source in slots for step in interior.steps.get(source, ()))


def _attempt(interior: Interior, slots: frozenset[str], alone: bool) -> Subnetwork | None:
    try:
        found = short_circuit(interior, slots)
        if not alone:
            if len(found.passages) >= len(slots):
                names = listed(map(interior.name_of, sorted(slots, key=located)))
                raise RefusedError(
                    f"jobs enter {names} from outside, so one server in place of that would save nothing"
                )
            Reduction(interior, (found,)).outer({})
    except RefusedError as refused:
        interior.reasons.append(str(refused))
        return None
    return found
