"""The plan of the `product-form` route for a network with random populations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.errors import DataError
from pepaqn.questions import Question
from pepaqn.routes.absorption.odds import several_closed_classes
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.product_form.means import bottleneck
from pepaqn.routes.product_form.plan import METHOD
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.varying.caps import with_caps
from pepaqn.routes.product_form.varying.chance import with_chance
from pepaqn.routes.product_form.varying.cluster import FamilyCluster
from pepaqn.routes.product_form.varying.conditioning import Conditioning
from pepaqn.routes.product_form.varying.description import VaryingNetwork
from pepaqn.routes.product_form.varying.law import VaryingLaw
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.rewriting import prefers_chain
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

_SOLVER = "convolution"
_SECONDS_PER_NUMBER = 2e-8
_MOST_NUMBERS, _MOST_NUMBERS_WITH_MANY_CLASSES, _FEW_CLASSES = 2e9, 3e8, 6


def varying_plan(block: Block, questions: Sequence[Question], options: Options, closed: Refusal) -> RoutePlan | Refusal:
    """For a block that is no closed network, for the reason `closed`."""
    if prefers_chain(block, options) or options.solver not in ("auto", _SOLVER):
        return closed
    try:
        with np.errstate(all="ignore"):  # a number out of range is caught where it is used
            network = with_chance(block.system) or with_caps(block.system)
    except (RefusedError, DataError) as refused:
        return closed if str(refused) in closed.reason else Refusal(f"{closed.reason}. Besides, {refused}")
    if network is None:
        return closed
    plan = VaryingPlan(block, tuple(questions), options, network)
    # Where the caps are small and the classes many, the tables hold mostly what is forbidden, and a chain does not.
    if plan.work > (_MOST_NUMBERS_WITH_MANY_CLASSES if len(network.families) > _FEW_CLASSES else _MOST_NUMBERS):
        return Refusal("it has a product form with random populations, but its tables would be too large")
    return plan


@dataclass(frozen=True, eq=False)
class VaryingPlan(RoutePlan):
    network: VaryingNetwork

    @cached_property
    def _conditioning(self) -> Conditioning:
        return Conditioning(
            [FamilyCluster(self.network, families) for families in self.network.clusters], self.network.caps
        )

    @property
    def work(self) -> int:
        return self._conditioning.work + sum(cluster.work for cluster in self._conditioning.clusters)

    @property
    def seconds(self) -> float:
        return self.work * _SECONDS_PER_NUMBER

    def parts(self) -> tuple[Part, ...]:
        return (Part(METHOD, _SOLVER, self.block.names),)

    def sections(self) -> list[Table | str]:
        found = self.network.recognised
        rows = [
            (
                found.classes[p.job_class].name,
                p.name,
                "" if p.station is None else found.stations[p.station].name,
                p.demand,
            )
            for p in found.places
        ]
        return [self.network.account, Table("Places", ("class", "place", "station", "demand"), rows)]

    def solve(self, workspace: Workspace) -> RouteResult:
        law = VaryingLaw(self.network, self._conditioning, self.block.system.holders)
        stations = law.stations
        return RouteResult(
            law=law,
            parts=self.parts(),
            stations=stations,
            bottleneck=bottleneck(self.network.recognised.stations, stations) if stations else None,
            warnings=() if len(self.network.caps) else (several_closed_classes(self.block.name),),
        )
