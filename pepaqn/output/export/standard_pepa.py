"""A model in the PEPA that the Eclipse plug-in reads.

That language has no `Stop` and no exponents, its passive weights are whole numbers, and its arrays are
independent copies of one named process. The plug-in also rejects primes in names, and fails on named composites, so
those are written in place.
"""

import math
import re
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from pepaqn.diagnostics import listing, printable
from pepaqn.limits import Limits
from pepaqn.output.export.identifiers import Identifiers
from pepaqn.output.export.servers import inexpressible, server_for
from pepaqn.system.automaton import TAU, Activity, RateKind
from pepaqn.system.rates.formula import split_factor
from pepaqn.system.specification import Specification
from pepaqn.system.tree import Component, Hiding, Named, Node, Replication, fold

_LARGEST_WEIGHT = 2**31 - 1
_WIDEST_LINE = 100
_INDEXED = re.compile(r"(\w+)\(([\d,]+)\)")


class StandardPepa:
    """`processes` and `actions` give the identifier for each of the model's names."""

    def __init__(self, specification: Specification, limits: Limits) -> None:
        self.specification, self.limits = specification, limits
        self.automata = list(specification.automata)
        self.states: dict[str, tuple[Activity, ...]] = {}
        for automaton in self.automata:
            self.states.update(zip(automaton.states, automaton.activities, strict=True))
        self.servers = {s.action: server_for(s, specification.root, self.states) for s in specification.stations}
        self.weights = _whole_weights(self.states)

        self._process_names = Identifiers(lambda name: _cased(name, "P"), ("T", "Stop"))
        self._action_names = Identifiers(lambda name: _cased(name, "a"), ("infty",))
        self.processes = self._process_names.assign(self.states, r"[A-Z][A-Za-z0-9_]*")
        actions = (action for automaton in self.automata for action in automaton.offers)
        self.actions = self._action_names.assign([TAU, *actions], r"[a-z][A-Za-z0-9_]*")
        self._never, self._nor = self._action_names.fresh("never"), self._action_names.fresh("nor")
        self._inert = self._process_names.fresh("Inert")
        self._blocks = not all(self.states.values())

    def text(self) -> str:
        """The model's text. Raises NotApplicableError for what the language cannot express."""
        equation = fold(self.specification.root, self._term)[0]
        groups = [self._remarks(), *self._definitions()]
        servers = {action: server.rate for action, server in self.servers.items() if server.rate is not None}
        for action, rate in servers.items():
            name, served = self._process_names.fresh(f"Server_{action}"), self.actions[action]
            remark = f"// The station {printable(action)}: apparent rates share this server among its jobs."
            groups.append([remark, f"{name} = ({served}, {_decimal(rate)}).{name};"])
            equation = f"({equation} <{served}> {name})"
        if self._blocks:
            remark = f"// Stands in for Stop: {self._never} and {self._nor} have no partner, so they cannot happen."
            groups.append([remark, f"{self._inert} = ({self._nor}, 1.0).{self._inert};"])
            guard = self._process_names.fresh("Blocker")
            last = self._action_names.fresh("blocked")
            groups[-1].append(f"{guard} = ({last}, 1.0).{guard};")
            equation = f"({equation} <{self._never}, {self._nor}, {last}> {guard})"
        return "\n\n".join("\n".join(lines) for lines in [*groups, [_unbracketed(equation)]] if lines) + "\n"

    def _remarks(self) -> list[str]:
        measures = self.specification.measures
        lines = [f"// Standard PEPA has no measures, so these are left out: {listing(measures)}."] if measures else []
        for name, identifier in (*self.processes.items(), *self.actions.items()):
            indexed = _INDEXED.fullmatch(name)
            if identifier != (f"{indexed[1]}_{indexed[2].replace(',', '_')}" if indexed else name):
                lines.append(f"// {identifier} stands for {name}")
        return list(map(printable, lines))

    def _definitions(self) -> Iterable[list[str]]:
        written: set[str] = set()
        for automaton in self.automata:
            lines = []
            for state, activities in zip(automaton.states, automaton.activities, strict=True):
                if state not in written:
                    written.add(state)
                    name = self.processes[state]
                    summands = [
                        f"({self.actions[step.action]}, {self._rate(state, step)})."
                        + self.processes[automaton.states[step.target]]
                        for step in activities
                    ]
                    separator = " + " if sum(map(len, summands)) < _WIDEST_LINE else "\n    + "
                    lines.append(f"{name} = {separator.join(summands) or f'({self._never}, 1.0).{name}'};")
            yield lines

    def _rate(self, state: str, activity: Activity) -> str:
        factor, formula = split_factor(activity.rate)
        if activity.kind is RateKind.IMMEDIATE:
            raise inexpressible(f"the immediate action {activity.action} in {state}")
        if activity.action in self.servers:
            return _decimal(factor * self.servers[activity.action].scale)
        if formula is not None:
            place = f" ({activity.span.place()})" if activity.span else ""
            raise inexpressible(f"the state-dependent rate of {activity.action} in {state}{place}")
        if not activity.passive:
            return _decimal(factor)
        weight = self.weights[activity.action][factor]
        return "infty" if weight == 1 else f"{weight} * infty"

    def _term(self, node: Node, parts: list[tuple[str, int]]) -> tuple[str, int]:
        """The text of a node, in brackets unless it is a name or an array, and the number of its terms."""
        if isinstance(node, Component):
            return self.processes[node.automaton.states[0]], 1
        if not parts:
            self._blocks = True
            return self._inert, 1
        text, size = parts[0]
        if isinstance(node, Named):
            return text, size
        if isinstance(node, Hiding):
            hidden = self._listed(node.hidden)
            return (f"({_bracketed(text)} / <{hidden}>)" if hidden else text), size
        shared = self._listed(node.shared)
        if isinstance(node, Replication):
            if isinstance(node.part, Component) and not shared:
                return f"{text}[{node.copies}]", 1
            if node.copies * size > self.limits.components:
                what = f"standard PEPA has no arrays of composites or of cooperating copies, and {node.copies:,} copies"
                raise self.limits.exceeded("components", f"{what} are too many to write out")
            parts = parts * node.copies
        joined = (f" <{shared}> " if shared else " || ").join(text for text, _ in parts)
        return (f"({joined})" if len(parts) > 1 else joined), sum(size for _, size in parts)

    def _listed(self, actions: frozenset[str]) -> str:
        return ", ".join(sorted(self.actions[action] for action in actions if action in self.actions))


def _whole_weights(states: dict[str, tuple[Activity, ...]]) -> dict[str, dict[float, int]]:
    """Only the ratios among one action's passive weights matter, so they can be scaled to whole numbers."""
    found: dict[str, set[float]] = {}
    for activity in (activity for row in states.values() for activity in row if activity.passive):
        found.setdefault(activity.action, set()).add(split_factor(activity.rate)[0])
    whole: dict[str, dict[float, int]] = {}
    for action, weights in found.items():
        unit = 1.0 if all(weight.is_integer() and weight <= _LARGEST_WEIGHT for weight in weights) else min(weights)
        ratios = {weight: Fraction(weight / unit).limit_denominator(10**6) for weight in weights}
        scale = math.lcm(*(ratio.denominator for ratio in ratios.values()))
        whole[action] = {weight: int(ratio * scale) for weight, ratio in ratios.items()}
        exact = all(math.isclose(ratio * unit, weight, rel_tol=1e-14) for weight, ratio in ratios.items())
        if not exact or max(whole[action].values()) > _LARGEST_WEIGHT:
            listed = listing(f"{weight:g}" for weight in sorted(weights))
            raise inexpressible(f"the passive weights of {action}, which are not in whole ratios: {listed}")
    return whole


def _cased(name: str, model: str) -> str:
    """The name with a first letter in the case of `model`, which goes in front if it starts with no letter."""
    if not name[:1].isalpha():
        return f"{model}_{name}".rstrip("_")
    return (name[0].upper() if model.isupper() else name[0].lower()) + name[1:]


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="0")


def _bracketed(term: str) -> str:
    return f"({term})" if term.endswith("]") else term


def _unbracketed(term: str) -> str:
    return term[1:-1] if term.startswith("(") else term
