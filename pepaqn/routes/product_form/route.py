"""The `product-form` route: a recognised queueing network, solved without a chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pepaqn.errors import LimitError
from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.queueing import estimate_seconds
from pepaqn.queueing.catalogue import CATALOGUE
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.product_form import RecognisedNetwork, recognise, solve_network, solver_for
from pepaqn.routes.product_form.open.plan import open_plan
from pepaqn.routes.product_form.varying.plan import varying_plan
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.plan import passage_plan
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table
from pepaqn.wording import option


class ProductFormRoute(Route):
    name = "product-form"
    uses_network_solver = True
    takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not is_long_run(questions[0]):
            return passage_plan(block, questions, options)
        if block.system.cuts:
            return open_plan(block, questions, options)
        found = recognise(block.system)
        if isinstance(found, Refusal):
            return varying_plan(block, questions, options, found)
        return NetworkPlan(block, tuple(questions), options, found)


@dataclass(frozen=True, eq=False)
class NetworkPlan(RoutePlan):
    recognised: RecognisedNetwork

    @cached_property
    def _solver(self) -> str | None:
        """None if no solver that is allowed is affordable."""
        try:
            return solver_for(self.recognised, self.options.solver, self.options.approximate)
        except LimitError:
            return None

    @property
    def exact(self) -> bool:
        return self._solver is None or CATALOGUE[self._solver].exact

    @property
    def seconds(self) -> float:
        return math.inf if self._solver is None else estimate_seconds(self.recognised.network, self._solver)

    @property
    def networks(self) -> tuple[RecognisedNetwork, ...]:
        return (self.recognised,)

    def parts(self) -> tuple[Part, ...]:
        solver = self._solver or f"none that is exact and affordable: add {option('approximate', True)}"
        return (Part(ProductFormRoute.name, solver, self.block.names),)

    def sections(self) -> list[Table | str]:
        found, network = self.recognised, self.recognised.network
        classes = [
            (job.name, job.population, float(think)) for job, think in zip(found.classes, network.think, strict=True)
        ]
        stations = [
            (station.name, station.describe_speeds(), job.name, float(visits), float(demand))
            for k, station in enumerate(found.stations)
            for job, visits, demand in zip(found.classes, found.visits[k], network.demands[k], strict=True)
            if visits
        ]
        return [
            Table(
                f"Classes of the product-form network of {self.block.name}", ("class", "jobs", "think time"), classes
            ),
            Table("Stations", ("station", "speeds", "class", "visit ratio", "demand"), stations),
        ]

    def solve(self, workspace: Workspace) -> RouteResult:
        options = self.options
        law = solve_network(self.recognised, options.solver, approximate=options.approximate, seed=options.seed)
        part = Part(ProductFormRoute.name, law.solver, self.block.names)
        return RouteResult(
            law.exact, law, parts=(part,), stations=law.stations, classes=law.classes, bottleneck=law.bottleneck
        )
