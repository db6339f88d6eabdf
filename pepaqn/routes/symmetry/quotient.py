"""The system in which an orbit of components is one array.

Each member has its own action a(k) at the rate min(r, R), with r its own apparent rate and R that of the partners. Had
they one action, they would compete for R. So in the array each copy is active at min(r, R), and the partners passive.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

from pepaqn.routes.decomposition import Dependencies
from pepaqn.routes.decomposition.apparent_rate_bounds import ChannelBounds, apparent_rate
from pepaqn.routes.decomposition.lumping import block_name
from pepaqn.routes.symmetry.orbits import members_of
from pepaqn.system.automaton import Activity, Automaton, RateKind
from pepaqn.system.rates.channels import Junction
from pepaqn.system.rates.formula import Form, Value, count, is_formula, linear, substitute
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.system import System
from pepaqn.system.tree import Component, Cooperation, Hiding, Node, fold, with_children


@dataclass(frozen=True, eq=False)
class Quotient:
    """`orbit` has the numbers of the members."""

    dependencies: Dependencies
    orbit: list[int]

    @cached_property
    def members(self) -> list[Automaton]:
        return [self.dependencies.system.components[number].automaton for number in self.orbit]

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The array's local states, under new names such as `Wait(*)`."""
        return tuple(_new_names(zip(*(each.states for each in self.members), strict=True), self.original.holders))

    @cached_property
    def actions(self) -> dict[str, tuple[str, ...]]:
        """The array's new actions, each with the members' own."""
        columns = [own for own in zip(*(each.offers for each in self.members), strict=True) if len(set(own)) > 1]
        taken = {channel.action for channel in self.original.channels}
        return dict(zip(_new_names(columns, taken), columns, strict=True))

    @property
    def original(self) -> System:
        return self.dependencies.system

    def form(self, form: Form, weights: Iterable[float]) -> Form:
        """The form with these weights on the array's states, in place of its terms for the members."""
        others = (term for term in form if not self._numbers.issuperset(self.original.holders.get(term[0], ())))
        return tuple(sorted([*others, *(term for term in zip(self.states, weights, strict=True) if term[1])]))

    def formula(self, value: Value) -> Value:
        """A function of the counts that weighs all members alike, as one of the array."""
        return substitute(value, lambda form: linear(0.0, self.form(form, self.members[0].weights(form).tolist())))

    @cached_property
    def _numbers(self) -> set[int]:
        return set(self.orbit)

    @cached_property
    def system(self) -> System:
        first, channels = self.orbit[0], self.dependencies.channel_of
        renamed = {own[0]: action for action, own in self.actions.items()}
        # For each component, what takes the place of its activities of some actions in each state.
        changes: dict[int, dict[str, Mapping[int, list[Activity]]]] = {first: {}}
        for action, own in self.actions.items():
            for number, other in zip(self.orbit, own, strict=True):
                for partner in channels[number][other].channel.components():
                    changes.setdefault(partner, {})[other] = {}
            for number, offers in self._shared_out(channels[first][own[0]], action).items():
                changes[number][own[0]] = offers
        formula = cache(self.formula)

        def rewritten(number: int) -> Automaton:
            automaton, own = self.original.components[number].automaton, changes.get(number, {})
            rows = [[step for step in row if step.action not in own] for row in automaton.activities]
            for offers in own.values():
                for state, row in offers.items():
                    rows[state] += row
            counted = (tuple(step._replace(rate=formula(step.rate)) for step in row) for row in rows)
            return replace(automaton, activities=tuple(counted))

        def with_new_actions(node: Node, parts: list[Node]) -> Node:
            node = with_children(node, parts)
            if isinstance(node, Hiding):
                return replace(node, hidden=node.hidden | {renamed[a] for a in renamed.keys() & node.hidden})
            assert isinstance(node, Component | Cooperation)
            return replace(node, shared=node.shared | {renamed[a] for a in renamed.keys() & node.shared})

        system = replace(self.original, root=fold(self.original.root, with_new_actions))
        parents = {action: bounds.parent[first] for action, bounds in channels[first].items() if action not in renamed}
        together = frozenset(action for action, parent in parents.items() if parent is not None and parent.together)
        parts = {
            number: [replace(part, automaton=rewritten(number))]
            for number, part in enumerate(system.components)
            if number not in self._numbers
        }
        parts[first] = [Component(replace(rewritten(first), states=self.states), len(self.orbit), together)]
        stations = (replace(each, load=formula(each.load), share=formula(each.share)) for each in system.stations)
        return replace(system.rebuilt(parts), stations=tuple(stations))

    def _shared_out(self, bounds: ChannelBounds, action: str) -> dict[int, dict[int, list[Activity]]]:
        """The activities of the first member's channel as those of the array, under the new action."""
        first, channel, formulas = self.orbit[0], bounds.channel, Formulas()
        found = {
            number: {
                state: [
                    step._replace(action=action, kind=step.kind if number == first else RateKind.PASSIVE)
                    for step in row
                ]
                for state, row in self.original.components[number].automaton.offers[channel.action].items()
            }
            for number in channel.components()
        }
        if limits := self._partners_rates(bounds):
            for row in found[first].values():
                own = apparent_rate(row, row[0].kind)
                joint = formulas.least(limits if row[0].passive else [own, *limits])
                is_certain = len(row) == 1 and not is_formula(own)
                rates = [joint] if is_certain else [formulas.times(formulas.ratio(s.rate, own), joint) for s in row]
                row[:] = [step._replace(rate=rate, kind=RateKind.ACTIVE) for step, rate in zip(row, rates, strict=True)]
        return found

    def _partners_rates(self, bounds: ChannelBounds) -> list[Value]:
        """The apparent rates of the active partners, while they offer the action."""
        components, channel, rates = self.original.components, bounds.channel, list[Value]()
        if not isinstance(channel.root, Junction):
            return rates

        def copies_in(number: int, state: int) -> Value:
            states = components[number].automaton.states
            return count(states[state]) if len(states) > 1 else float(components[number].copies)

        apparent = ChannelFlows(self.original, channel, copies_in, Formulas()).apparent
        for part in channel.root.parts:
            if part != self.orbit[0] and RateKind.ACTIVE in bounds.bounds[part]:
                (number, *others) = members_of(part)
                offers = components[number].automaton.offers[channel.action].values()
                distinct = {apparent_rate(row, RateKind.ACTIVE) for row in offers}
                is_steady = not others and components[number].copies == 1 and len(distinct) == 1
                rates.append(distinct.pop() if is_steady else apparent[part][RateKind.ACTIVE])
        return rates


def _new_names(columns: Iterable[tuple[str, ...]], taken: Container[str]) -> list[str]:
    names: dict[str, None] = {}
    for column in columns:
        name = block_name(list(column))
        while name in taken or name in names:
            name += "'"
        names[name] = None
    return list(names)
