"""A model as a CTMC in the PRISM language, with one module for each component."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from pepaqn.diagnostics import printable
from pepaqn.errors import NotApplicableError
from pepaqn.limits import Limits
from pepaqn.output.export.identifiers import Identifiers
from pepaqn.output.export.prism_chain import ListedChain
from pepaqn.output.export.prism_expressions import Expressions, grouped, product
from pepaqn.output.export.prism_rates import ChannelRates, total_rate
from pepaqn.questions.throughputs import over_counts
from pepaqn.statespace import build_chain
from pepaqn.system.automaton import Activity
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import apply, is_formula
from pepaqn.system.system import System
from pepaqn.system.tree import Component

_MOST_COPIES = 2**31 - 1


class Prism:
    """`rewards` names the reward structure for each throughput, population and measure."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.system = _spelled_out(instance.system, instance.limits)
        self.expressions = Expressions(self.system)
        self.commands: list[list[str]] = [[] for _ in self.system.components]
        self.corrections: list[str] = []
        self.labels: dict[str, list[str]] = {action: [] for action in instance.actions}
        wanted = {"throughput": instance.actions, "population": instance.local_states}
        wanted["measure"] = list(instance.specification.measures)
        names = Identifiers(str)
        self.rewards = {(kind, name): names.fresh(f"{kind}_{name}") for kind in wanted for name in wanted[kind]}

    def text(self) -> str:
        if self.instance.system.immediate_actions:
            listed = ListedChain(self.instance)
            return self._document([list(listed.module())], listed.reward)
        doubtful, apparent = False, []
        for channel in self.system.channels:
            rates = ChannelRates(channel, self.expressions)
            doubtful |= rates.doubtful
            apparent += [rates.apparent] if rates.apparent else []
            commands = {n: list(self._commands(n, channel.action, n in rates.normalised)) for n in channel.components()}
            for way in rates.ways:
                label = self.expressions.names.fresh(channel.action)
                self.labels[channel.label].append(label)
                for number in way.components:
                    self.commands[number] += [f"  [{label}] {command};" for command in commands[number]]
                if way.factors or way.divisors:
                    guard = " & ".join(f"{divisor} > 0" for divisor in way.divisors) or "true"
                    rate = " / ".join([grouped(product(way.factors)), *map(grouped, way.divisors)])
                    self.corrections.append(f"  [{label}] {guard} -> {rate} : true;")
        if doubtful:
            build_chain(self.instance.system, self.instance.limits)  # which refuses an action that stays passive
        modules = [list(self._module(number)) for number in range(len(self.system.components))]
        if self.corrections:
            remark = "// PRISM multiplies the rates of commands that move together. These factors give PEPA's rates."
            name = self.expressions.names.fresh("ApparentRates")
            modules.append([remark, f"module {name}", *self.corrections, "endmodule"])
        if _might_deadlock(self.system):
            modules.append(list(self._deadlock_module(apparent)))
        return self._document(modules, self._reward)

    def _document(self, modules: list[list[str]], items: Callable[[str, str], list[str]]) -> str:
        rewards = []
        for (kind, name), identifier in self.rewards.items():
            remark = "" if identifier == f"{kind}_{name}" else f" // {printable(name)}"
            rewards.append(f'rewards "{identifier}" {" ".join(items(kind, name)) or "true : 0;"} endrewards{remark}')
        remark = '// Each long-run result is a reward structure: ask for it with R{"NAME"}=? [ S ]'
        body = "\n\n".join(map("\n".join, [*modules, [remark, *rewards]]))
        return "\n\n".join(filter(None, ["ctmc", "\n".join(self.expressions.formulas(body)), body])) + "\n"

    def _deadlock_module(self, apparent: list[str]) -> Iterator[str]:
        names = self.expressions.names
        stuck = " & ".join(f"{grouped(rate)} = 0" for rate in apparent) or "true"
        yield "// Storm gives no reward in a state without a command, so a deadlock gets a loop, which changes nothing."
        yield f"module {names.fresh('Deadlock')}"
        if not self.system.components:
            yield f"  {names.fresh('unused')} : bool init true;"
        yield f"  [] {self.expressions.define('stuck', stuck)} -> 1.0 : true;"
        yield "endmodule"

    def _module(self, number: int) -> Iterator[str]:
        component, variables = self.system.components[number], self.expressions.variables[number]
        states = component.automaton.states
        yield f"module {self.expressions.names.fresh(states[0])}"
        if component.copies == 1:
            for first in range(0, len(states), 6):
                listed = enumerate(states[first : first + 6], first)
                yield printable("  // " + "; ".join(f"{place}: {state}" for place, state in listed))
            yield f"  {variables[0]} : [0..{max(1, len(states) - 1)}] init 0;"
        else:
            for place, variable in enumerate(variables):
                declaration = f"  {variable} : [0..{component.copies}] init {0 if place else component.copies};"
                yield printable(f"{declaration} // copies in {states[place]}")
        yield from self.commands[number]
        yield "endmodule"

    def _commands(self, number: int, action: str, normalised: bool) -> Iterator[str]:
        component, variables = self.system.components[number], self.expressions.variables[number]
        offers, text = component.automaton.offers[action], self.expressions.text
        if component.moves_together(action):
            yield self._joint_command(number, offers)
            return
        for state, activities in offers.items():
            by_target: dict[int, list[Activity]] = {}
            for activity in activities:
                by_target.setdefault(activity.target, []).append(activity)
            for target, parallel in by_target.items():
                rate = total_rate(parallel)
                guards = [f"{grouped(text(rate))} > 0"] if is_formula(rate) else []
                if normalised:
                    rate = apply("/", rate, total_rate(activities)) if len(by_target) > 1 else 1.0
                if component.copies == 1:
                    guards.insert(0, f"{variables[0]}={state}")
                    speed, update = text(rate), f"({variables[0]}'={target})"
                else:
                    source, goal = variables[state], variables[target]
                    if target != state:
                        guards.insert(0, f"{goal}<{component.copies}")
                    guards.insert(0, f"{source}>0")
                    speed, update = product([text(rate), source]), f"({source}'={source}-1) & ({goal}'={goal}+1)"
                yield f"{' & '.join(guards)} -> {speed} : {'true' if target == state else update}"

    def _joint_command(self, number: int, offers: dict[int, list[Activity]]) -> str:
        """All the copies move at once, each to the one target of its state."""
        copies, counts = self.system.components[number].copies, self.expressions.variables[number]
        arrivals: dict[int, list[str]] = {state: [] for state in offers}
        guards = [f"{' + '.join(counts[state] for state in offers)} = {copies}"]
        for state, activities in offers.items():
            arrivals.setdefault(activities[0].target, []).append(counts[state])
            if is_formula(rate := total_rate(activities)):
                guards.append(f"({counts[state]}=0 | {grouped(self.expressions.text(rate))} > 0)")
        updates = (f"({counts[state]}'={' + '.join(sources) or 0})" for state, sources in arrivals.items())
        return f"{' & '.join(guards)} -> 1.0 : {' & '.join(updates)}"

    def _reward(self, kind: str, name: str) -> list[str]:
        if kind == "throughput":
            items = [f"[{label}] true : 1;" for label in self.labels[name]]
        elif kind == "population":
            items = [f"true : {term};" for term in self.expressions.counts(((name, 1.0),))]
        else:
            measure = over_counts(self.instance.system, self.instance.specification.measures[name])
            items = [f"true : {self.expressions.text(measure)};"]
        return items


def _spelled_out(system: System, limits: Limits) -> System:
    """Copies that move together stay counted only if counts decide where they go. Else each gets a module."""
    replacements = {}
    for number, component in enumerate(system.components):
        countable = component.copies == 1 or _is_countable(component)
        if component.copies > _MOST_COPIES:
            raise NotApplicableError(f"PRISM cannot express {component.name}: its integers end at {_MOST_COPIES:,}")
        if not countable and component.copies > limits.components:
            raise limits.exceeded("components", f"PRISM would need a module for each copy in {component.name}")
        replacements[number] = [component] if countable else [replace(component, copies=1)] * component.copies
    return system.rebuilt(replacements)


def _might_deadlock(system: System) -> bool:
    """It cannot if some component can move on its own in each of its states."""
    free: dict[int, set[int]] = {}
    for channel in system.channels:
        if isinstance(channel.root, int):
            part = system.components[channel.root]
            if part.moves_together(channel.action):
                continue
            offers = part.automaton.offers[channel.action]
            certain = (state for state, row in offers.items() if not all(is_formula(step.rate) for step in row))
            free.setdefault(channel.root, set()).update(certain)
    return all(len(states) < len(system.components[n].automaton.states) for n, states in free.items())


def _is_countable(component: Component) -> bool:
    for action in component.shared & component.automaton.offers.keys():
        rows = component.automaton.offers[action].values()
        if len({step.passive for row in rows for step in row}) > 1:
            return False
        if any(len({step.target for step in row}) > 1 for row in rows):
            return False
    return True
