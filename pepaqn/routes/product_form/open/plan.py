"""The plan for an open or mixed network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pepaqn.questions import Question
from pepaqn.queueing import solve
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.product_form import means
from pepaqn.routes.product_form.classes import class_results
from pepaqn.routes.product_form.open.description import OpenNetwork
from pepaqn.routes.product_form.open.law import open_law
from pepaqn.routes.product_form.open.recognition import recognise_open
from pepaqn.routes.product_form.plan import METHOD, NetworkPlan
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.system.rates.formula import names_counted
from pepaqn.tabular import Table


def open_plan(block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
    """For questions about the long run of a block that has cuts."""
    assert block.instance.window is not None
    if reason := block.instance.window.irregular_series(value for each in questions for value in each.of.formulas):
        return Refusal(reason)
    found = recognise_open(block)
    return found if isinstance(found, Refusal) else OpenNetworkPlan(block, tuple(questions), options, found)


@dataclass(frozen=True, eq=False)
class OpenNetworkPlan(NetworkPlan):
    """If a queue is unstable it has no solver, and fails at once."""

    recognised: OpenNetwork

    @cached_property
    def _solver(self) -> str | None:
        return None if self.recognised.unstable else super()._solver

    @property
    def seconds(self) -> float:
        return 0.0 if self.recognised.unstable else super().seconds

    def parts(self) -> tuple[Part, ...]:
        return (Part(METHOD, self._solver, self.block.names),)

    def sections(self) -> list[Table | str]:
        found, network = self.recognised, self.recognised.network
        classes = [
            (job.name, job.population or None, float(rate) or None, float(think))
            for job, rate, think in zip(found.classes, network.arrivals, network.think, strict=True)
        ]
        stations = [
            (station.name, station.describe_speeds(), float(network.loads[k]), job.name, float(visits), float(demand))
            for k, station in enumerate(found.stations)
            for job, visits, demand in zip(found.classes, found.visits[k], network.demands[k], strict=True)
            if visits
        ]
        title = f"Classes of the product-form network of {self.block.name}"
        return [
            Table(title, ("class", "jobs", "arrival rate", "think time"), classes),
            Table("Stations", ("station", "speeds", "open load", "class", "visit ratio", "demand"), stations),
        ]

    def solve(self, workspace: Workspace) -> RouteResult:
        found, options, window = self.recognised, self.options, self.block.instance.window
        assert window is not None
        found.require_stable()
        result = solve(found.network, self._solver or options.solver, seed=options.seed)
        jobs = means.jobs_at_places(found, result.throughput, result.queue_length)
        counted = names_counted(value for question in self.questions for value in question.of.formulas)
        law = open_law(found, window, jobs, counted)
        law.further_names, law.throughput = list(law.parts_of), means.throughputs(found, result.throughput, jobs)
        for entry in found.entries:
            law.throughput[entry.action] = law.throughput.get(entry.action, 0.0) + entry.rate
        stations = means.station_results(found, result.throughput, result.queue_length)
        bottleneck = means.bottleneck(found.stations, stations) if stations else None
        classes = class_results(found, result.throughput, jobs)
        part = replace(self.parts()[0], solver=result.solver)
        return RouteResult(result.exact, law, parts=(part,), stations=stations, classes=classes, bottleneck=bottleneck)
