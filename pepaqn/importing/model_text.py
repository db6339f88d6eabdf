"""Write an imported network as a PEPA model.

A product-form network depends on its routing only through the visit ratios, so any routing with those ratios will do.
A job takes its stations in order of falling visits, V_1 ≥ V_2 ≥ ..., and goes on from station k with probability
V_(k+1) / V_k. Otherwise it starts again, or, if its class is open, it leaves with probability 1 / V_1.
"""

import math
import textwrap
from collections.abc import Iterator
from pathlib import Path

from pepaqn.diagnostics import printable
from pepaqn.importing.names import ModelNames
from pepaqn.importing.network import DELAY, ImportedNetwork
from pepaqn.importing.parameters import Parameters
from pepaqn.importing.what_if import sweep_for

_WIDTH = 110
_AFFORDABLE_TERMS = 10**7


class ModelText:
    """`actions[k]` is the name of station k in the model, and `states[r, k]` that of a job of class r there.

    `file` is what a command in the comments calls the model.
    """

    def __init__(self, network: ImportedNetwork, file: str = "model.pepa") -> None:
        self.network, self.names = network, ModelNames()
        self.routes = [network.route(r) for r in range(len(network.workloads))]
        self.used = sorted({k for route in self.routes for k in route})
        self.actions = {k: self.names.action(network.centres[k].name) for k in self.used}
        self.states = {
            (r, k): self.names.state(network.workloads[r].name, network.centres[k].name)
            for r, route in enumerate(self.routes)
            for k in route
        }
        self.parameters = Parameters(network, self.names)
        self.sweep = sweep_for(network.what_if, self.parameters, file) if network.what_if else None

    def text(self) -> str:
        """The model, with comments."""
        head = _comment(f"Imported by pepaqn from {Path(self.network.source).name}.")
        for note in (*self.network.notes, *self._unused()):
            head += ["//", *_comment(note)]
        if self.sweep:
            remark, command = self.sweep
            head += ["//", *_comment(remark)]
            if command:
                head.append(f"//   $ {printable(command)}")
        classes = range(len(self.routes))
        definitions = [[line for text in group for line in _wrapped(text)] for group in self.parameters.groups()]
        groups = [head, *definitions, list(self._stations()), *(list(self._class(r)) for r in classes)]
        groups += [[line for r in classes for line in self._results(r)], ["\n  || ".join(map(self._jobs, classes))]]
        return "\n\n".join("\n".join(lines) for lines in groups if lines) + "\n"

    def _unused(self) -> Iterator[str]:
        for k, centre in enumerate(self.network.centres):
            if k not in self.actions:
                yield f"The station {centre.name} is left out, as no job spends time there."

    def _stations(self) -> Iterator[str]:
        for k in self.used:
            centre, action = self.network.centres[k], self.actions[k]
            if centre.servers == DELAY:
                yield f"// {action} is a delay: no job waits there, so it is not declared as a station."
            elif centre.load_times:
                yield "// The speed with n jobs is the service time with one job over that with n."
                times, last = self.parameters.load_times[k], len(centre.load_times)
                yield f"{self.parameters.speeds[k]}(n) = {times}(1) / {times}(min(n, {last}));"
                yield f"station {action} speed {self.parameters.speeds[k]};"
            elif k in self.parameters.servers:
                yield f"station {action} servers {self.parameters.servers[k]};"
            else:
                yield f"station {action};"

    def _class(self, r: int) -> Iterator[str]:
        workload, route = self.network.workloads[r], self.routes[r]
        is_open = workload.arrival_rate is not None
        remark = f"The {'open' if is_open else 'closed'} class {workload.name}."
        if (r, route[0]) in self.parameters.visits:
            remark += " This routing gives its visit ratios, provided that they keep their order."
        yield from _comment(remark)
        for k, following in zip(route, [*route[1:], None], strict=True):
            time = self.parameters.times[r, k]
            summands = [
                f"({self.actions[k]}, {chance} / {time}).{target}" for chance, target in self._moves(r, k, following)
            ]
            yield f"{self.states[r, k]} = " + "\n    + ".join(summands) + ";"

    def _moves(self, r: int, k: int, following: int | None) -> list[tuple[str, str]]:
        """Where a job may go from station k, after the probability of each."""
        first, visits = self.routes[r][0], self.parameters.visits
        is_open = self.network.workloads[r].arrival_rate is not None
        ends = [("1", "Stop" if is_open else self.states[r, first])]
        if (r, k) not in visits:
            return ends if following is None else [("1", self.states[r, following])]
        if is_open and self.network.centres[first].visits[r] > 1:
            ends = [(f"(1 - 1 / {visits[r, first]})", self.states[r, first]), (f"1 / {visits[r, first]}", "Stop")]
        if following is None:
            return ends
        onward = f"{visits[r, following]} / {visits[r, k]}"
        rest = [(f"(1 - {onward})" + ("" if chance == "1" else f" * {chance}"), target) for chance, target in ends]
        return [(onward, self.states[r, following]), *rest]

    def _jobs(self, r: int) -> str:
        workload, first = self.network.workloads[r], self.routes[r][0]
        start, load = self.states[r, first], self.parameters.loads[r]
        if workload.arrival_rate is None:
            return f"{start}[{load}]"
        if (r, first) in self.parameters.visits and self.network.centres[first].visits[r] <= 1:
            load += f" * {self.parameters.visits[r, first]}"  # the other arrivals visit no station
        return f"open(({self.names.number('arrive', workload.name)}, {load}).{start})"

    def _results(self, r: int) -> Iterator[str]:
        """A class's throughput, and by Little's law its response time."""
        workload, centres = self.network.workloads[r], self.network.centres
        closed = workload.arrival_rate is None
        flow, usable = self.parameters.loads[r], True
        if closed:
            k = min(self.routes[r], key=self._cost)
            flow, usable = self.names.number("throughput", workload.name), self._cost(k) <= _AFFORDABLE_TERMS
            if not usable:
                yield "// This needs a joint distribution, which may take long. Remove the slashes to have it."
            yield f"{'' if usable else '// '}measure {flow} = {self._flow(r, k)};"
        inside = [f"#{self.states[r, k]}" for k in self.routes[r] if not closed or centres[k].servers != DELAY]
        if inside and (workload.population or workload.arrival_rate):
            query = f"query {self.names.number('response_time', workload.name)} = ({' + '.join(inside)}) / {flow};"
            yield from (line if usable else f"// {line}" for line in _wrapped(query))

    def _cost(self, k: int) -> float:
        """Roughly the terms needed for the mean rate at which one class leaves station k."""
        if self.network.centres[k].servers == DELAY:
            return 0
        workloads = self.network.workloads
        if any(workload.arrival_rate is not None for workload in workloads):
            return math.inf
        sizes = [workload.population + 1 for workload in workloads]
        return math.prod(sizes) * max(sizes) if len(self._present(k)) > 1 else max(sizes)

    def _present(self, k: int) -> list[str]:
        return [f"#{self.states[r, k]}" for r in range(len(self.routes)) if (r, k) in self.states]

    def _flow(self, r: int, k: int) -> str:
        centre, parameters = self.network.centres[k], self.parameters
        flow = f"#{self.states[r, k]} / {parameters.times[r, k]}"
        if (r, k) in parameters.visits:
            flow += f" / {parameters.visits[r, k]}"
        if centre.servers == DELAY:
            return flow
        jobs = f"max(1, {' + '.join(self._present(k))})"
        if centre.load_times:
            return f"{flow} * {parameters.speeds[k]}({jobs}) / {jobs}"
        if k in parameters.servers:
            return f"{flow} * min(1, {parameters.servers[k]} / {jobs})"
        return f"{flow} / {jobs}"


def _comment(text: str) -> list[str]:
    return [f"// {line}" for line in textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False)]


def _wrapped(statement: str) -> list[str]:
    return textwrap.wrap(statement, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
