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
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.product_form.varying.caps import with_caps
from pepaqn.routes.product_form.varying.chance import with_chance
from pepaqn.routes.product_form.varying.cluster import Cluster
from pepaqn.routes.product_form.varying.description import VaryingNetwork
from pepaqn.routes.product_form.varying.law import VaryingLaw
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.rewriting import prefers_chain
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

_METHOD, _SOLVER = "product-form", "convolution"
_SECONDS_PER_NUMBER, _MOST_NUMBERS_COUNTED = 5e-8, 10**300


def varying_plan(block: Block, questions: Sequence[Question], options: Options, closed: Refusal) -> RoutePlan | Refusal:
    """For a block that is no closed network, for the reason `closed`."""
    if prefers_chain(block, options) or options.solver not in ("auto", _SOLVER):
        return closed
    try:
        with np.errstate(all="ignore"):  # a number out of range is caught where it is used
            network = with_chance(block.system) or with_caps(block.system)
    except (RefusedError, DataError) as refused:
        return closed if str(refused) in closed.reason else Refusal(f"{closed.reason}. Besides, {refused}")
    return closed if network is None else VaryingPlan(block, tuple(questions), options, network)


@dataclass(frozen=True, eq=False)
class VaryingPlan(RoutePlan):
    network: VaryingNetwork

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return [Cluster(self.network, families) for families in self.network.clusters]

    @property
    def seconds(self) -> float:
        return min(sum(cluster.work for cluster in self._clusters), _MOST_NUMBERS_COUNTED) * _SECONDS_PER_NUMBER

    def parts(self) -> tuple[Part, ...]:
        return (Part(_METHOD, _SOLVER, self.block.names),)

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
        law = VaryingLaw(self.network, self._clusters, self.block.system.holders)
        stations = law.stations
        return RouteResult(
            law=law,
            parts=self.parts(),
            stations=stations,
            bottleneck=bottleneck(self.network.recognised.stations, stations) if stations else None,
            warnings=() if len(self.network.caps) else (several_closed_classes(self.block.name),),
        )
