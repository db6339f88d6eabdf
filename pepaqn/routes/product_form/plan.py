"""The plan for the long run of a closed network."""

import math
from dataclasses import dataclass
from functools import cached_property

from pepaqn.errors import LimitError
from pepaqn.queueing import estimate_seconds
from pepaqn.queueing.catalogue import CATALOGUE
from pepaqn.routes.parts import Part
from pepaqn.routes.product_form import RecognisedNetwork, solve_network, solver_for
from pepaqn.routes.route import RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table
from pepaqn.wording import option

METHOD = "product-form"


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
        return (Part(METHOD, solver, self.block.names),)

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
        part = Part(METHOD, law.solver, self.block.names)
        return RouteResult(
            law.exact, law, parts=(part,), stations=law.stations, classes=law.classes, bottleneck=law.bottleneck
        )
