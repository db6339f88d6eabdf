"""Plans that build chains."""

from dataclasses import dataclass

from pepaqn.questions import AllMeans, Mean
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.route import RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Value, names_counted

_SECONDS_PER_STATE = 3e-6
_MOST_STATES_COUNTED = 10**300


def seconds_for_chain(states: int) -> float:
    return min(states, _MOST_STATES_COUNTED) * _SECONDS_PER_STATE


@dataclass(frozen=True, eq=False)
class ChainPlan(RoutePlan):
    """`states` bounds the states that it builds in all."""

    chains: tuple[Submodel, ...]
    states: int

    @property
    def submodels(self) -> tuple[Submodel, ...]:
        return self.chains

    @property
    def seconds(self) -> float:
        return seconds_for_chain(self.states)


class StatePlan(ChainPlan):
    """For questions about the state. Its law solves the chains when they are first needed."""

    def solve(self, workspace: Workspace) -> RouteResult:
        solver = workspace.solver(self.times)
        if not any(isinstance(question, AllMeans) for question in self.questions):
            return RouteResult(law=ChainLaw(self.block, self.chains, solver))
        solver.chains.expect(self.chains)
        return RouteResult(law=ChainLaw(self.block, self.chains, solver, self._formulas()))

    def _formulas(self) -> list[Value]:
        """The terms of the means that are not linear and count only this block. One pass can observe them all."""
        system, holders = self.block.instance.system, self.block.system.holders
        means = (value for question in self.questions if isinstance(question, Mean) for value in question.of.formulas)
        terms = dict.fromkeys(
            formula for value in means for formula, _ in additive_parts(system, split_throughputs(value)[0]).others
        )
        return [
            formula
            for formula in terms
            if all(len(holders.get(name, ())) == len(system.holders.get(name, ())) for name in names_counted([formula]))
        ]
