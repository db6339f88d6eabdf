"""Workspaces whose chains are truncated. Any plan or law that is made of chains can run in one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from pepaqn.limits import Limits
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.truncation.growth import Aim, Survey, coarser, grow
from pepaqn.routes.truncation.stationary import LongRun
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain


class TruncatingWorkspace(Workspace):
    """Each chain is grown until its error is within `tolerance`. `over_time` gives the aim of those in `built`."""

    def __init__(self, limits: Limits, tolerance: float, over_time: Callable[[], Aim]) -> None:
        super().__init__(limits, Options())
        self.tolerance = tolerance
        self.surveys: dict[Any, tuple[Survey, Aim]] = {}  # by solution
        self.steady.chains.task = partial(self._grown, LongRun)
        self.built.task = partial(self._grown, over_time)

    def _grown(self, new_aim: Callable[[], Aim], submodel: Submodel) -> tuple[Chain, Any]:
        aim = new_aim()
        survey = grow(submodel, aim, self.tolerance, self.limits)
        self.surveys[survey.solution] = survey, aim
        return survey.chain, survey.solution

    def coarser(self) -> Workspace:
        """A workspace with the same chains on smaller regions."""
        workspace = Workspace(self.limits, Options())
        workspace.steady.chains.task = partial(self._trimmed, self.steady.chains)
        workspace.built.task = partial(self._trimmed, self.built)
        return workspace

    def _trimmed(self, chains: OncePerKind[Any], submodel: Submodel) -> tuple[Chain, Any]:
        ((named, solution),) = chains([submodel])
        smaller = coarser(*self.surveys[solution])
        return replace(smaller.chain, layout=named.layout, actions=named.actions), smaller.solution

    def surveyed_parts(self) -> Iterator[tuple[Part, Survey]]:
        for chains in (self.steady.chains, self.built):
            for kind, (chain, solution) in chains.done.items():
                yield kind.part(solution.solver, chain.size), self.surveys[solution][0]
