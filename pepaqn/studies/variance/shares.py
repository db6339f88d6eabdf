"""What each independent block adds to a total: by its terms' submodels if it splits, or else by an exact route."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.planner import Agenda
from pepaqn.arrays import Floats
from pepaqn.errors import LimitError
from pepaqn.questions import Mean, StateFunction, Variance
from pepaqn.routes.ctmc.covariance import Terms
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.independence.law import IndependentLaw
from pepaqn.routes.route import Block
from pepaqn.studies.variance.approximations import SystemState, independent_total
from pepaqn.studies.variance.budget import Budget
from pepaqn.studies.variance.lattice import Lattice
from pepaqn.studies.variance.methods import COMPONENT_STATE, SYSTEM_STATE, TRUNCATION, Finding
from pepaqn.system.rates.formula import Form, Value, forms_in

_STATES_FOR_DISTRIBUTION = 300_000
_VECTORS_FOR_DISTRIBUTION = 2_000_000
_STATES_LEFT_UNCOUNTED = 1_000_000  # in all the terms' chains of the system state, which give its distribution too


class Share(ABC):
    """`covariance` has a row for each of `names`, once the exact variance has been found."""

    names: tuple[str, ...]
    covariance: Floats | None = None

    @abstractmethod
    def find(self, method: str) -> Finding:
        """By one of the methods in `BY_SUBMODELS`."""

    @abstractmethod
    def lattice(self, method: str, step: float) -> Lattice:
        """The long-run distribution by a method that has been found. Raises `LimitError`."""


class SplitShare(Share):
    """Terms that each have a submodel of their own."""

    def __init__(self, block: Block, form: Form, terms: Terms, solver: ChainSolver) -> None:
        self.block, self.form, self.terms, self.solver = block, form, terms, solver
        self.names = tuple(terms.components[number].name for number in terms.shares)
        self._budget: Budget | None = None  # of the exact variance

    @cached_property
    def system_state(self) -> SystemState:
        return SystemState(self.terms, self.solver)

    @cached_property
    def _counts_environment(self) -> bool:
        """Whether the system state is taken pair by pair, with the identical parts of the environment counted."""
        terms = self.terms
        is_large = self.system_state.state_bound() * len(terms.shares) > _STATES_LEFT_UNCOUNTED
        return is_large and terms.share_an_environment and any(each.notes for each in terms.singles.values())

    def require(self, method: str, budget: Budget) -> None:
        """Raises `UnaffordableError` if the method is past the budget."""
        terms = self.terms
        budget.require(list(terms.singles.values()))
        if method == SYSTEM_STATE and self._counts_environment:
            budget.require([half for both in terms.halves.values() for half in both])
        elif method == SYSTEM_STATE:
            budget.require(self.system_state.submodels)
        elif method != COMPONENT_STATE:
            self._budget = budget
            budget.require(list(terms.pairs.values()), terms.suit_kronecker_form(self.solver))

    def find(self, method: str) -> Finding:
        terms, solver = self.terms, self.solver
        marginals = terms.marginals(solver).values()
        mean = terms.constant + sum(part.multiplicity * part.mean for part in marginals)
        states = max(chain.size for chain, _ in solver(list(terms.singles.values())))
        if method == COMPONENT_STATE:
            return Finding(mean, sum(part.multiplicity * part.variance for part in marginals), states)
        if method == SYSTEM_STATE and self._counts_environment:
            states = max(chain.size for both in terms.halves.values() for chain, _ in solver(both))
            return Finding(mean, terms.explained_covariance_matrix(solver).sum(axis=(0, 1)), states)
        if method == SYSTEM_STATE:
            return Finding(mean, self.system_state.variance(), self.system_state.largest_chain)
        self.covariance = terms.covariance_matrix(solver, self._budget.require if self._budget else None)
        return Finding(mean, np.maximum(self.covariance.sum(axis=(0, 1)), 0), max(states, terms.largest_pair_built))

    def lattice(self, method: str, step: float) -> Lattice:
        if method == COMPONENT_STATE:
            marginals = list(self.terms.marginals(self.solver).values())
            return independent_total(marginals, step).shifted(self.terms.constant)
        if method == SYSTEM_STATE and self._counts_environment:
            raise LimitError("the environment is too large unless it is counted, which gives only the variance")
        if method == SYSTEM_STATE:
            return self.system_state.distribution(step).shifted(self.terms.constant)
        law = IndependentLaw([(self.block.system, ChainLaw(self.block, (), self.solver))])
        if law.joint_size([self.form]) > (most := min(self.block.instance.limits.states, _STATES_FOR_DISTRIBUTION)):
            raise LimitError(f"it needs a chain of more than {most:,} states")
        values, probability = law.distribution([self.form])
        return Lattice.plain(values[:, 0], probability, step)


class WholeShare(Share):
    """A function of the state that does not split. It counts as one term, so every method gives its exact variance.

    With an `agenda`, it is counted only in that one's block, though other blocks have states of the same names.
    """

    def __init__(
        self, function: StateFunction, inquiry: Inquiry, names: tuple[str, ...], agenda: Agenda | None = None
    ) -> None:
        self.function, self.inquiry, self.names, self._agenda = function, inquiry, names, agenda
        self.is_truncated = False

    @cached_property
    def _finding(self) -> Finding:
        function, inquiry = self.function, self.inquiry
        if self._agenda is None:
            answers = inquiry.ask([Mean(function), Variance(function)]).answers
            self._solved, mean, variance = inquiry.solved[-1], answers[Mean(function)], answers[Variance(function)]
        else:
            self._solved = inquiry.run(self._agenda)
            measurer = self._solved.measurer
            mean, variance = measurer.mean(function.name, self._value), measurer.variance(function.name, self._value)
        steps, results = self._solved.agenda.steps, self._solved.results
        self.is_truncated = any(
            step.route.name == TRUNCATION and not result.exact for step, result in zip(steps, results, strict=True)
        )
        self.covariance = np.array([[variance]])
        parts = [part for result in results for part in result.parts]
        if any(step.plan.submodels for step in steps):
            parts += inquiry.workspace.parts()
        return Finding(mean, variance, max((part.states or 0 for part in parts), default=0) or None)

    @property
    def _value(self) -> Value:
        """In the window that was solved."""
        return self._solved.instance.lifted(self.function.value, self.inquiry.instance)

    def find(self, method: str) -> Finding:
        return self._finding

    def distribution(self) -> tuple[Floats, Floats]:
        """Values, which may repeat, and their probabilities. Raises `LimitError`."""
        measurer, solver = self._solved.measurer, self.inquiry.workspace.steady
        if not all(result.law for result in self._solved.results):
            raise LimitError("the route that was taken gives only the mean and the variance")
        is_network = any(step.plan.networks for step in self._solved.agenda.steps)
        if is_network and measurer.law.joint_size(forms_in([self._value])) > _VECTORS_FOR_DISTRIBUTION:
            raise LimitError(f"the network has more than {_VECTORS_FOR_DISTRIBUTION:,} vectors of jobs")
        with solver.limited_to(min(solver.limits.states, _STATES_FOR_DISTRIBUTION)):  # or one at hand
            return measurer.distribution(self.function.name, self._value)

    def lattice(self, method: str, step: float) -> Lattice:
        return Lattice.plain(*self.distribution(), step)
