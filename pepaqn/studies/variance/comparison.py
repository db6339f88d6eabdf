"""Choose the methods that a study can afford, and run them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pepaqn.analysis.inquiry import STATES_TRIED, Inquiry
from pepaqn.errors import ConvergenceError, LimitError, NotApplicableError, SolveError, UnstableError
from pepaqn.limits import Limits
from pepaqn.questions import StateFunction
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.studies.variance import methods
from pepaqn.studies.variance.budget import Budget, UnaffordableError
from pepaqn.studies.variance.by_routes import OwnVariances, by_route
from pepaqn.studies.variance.methods import COMPONENT_STATE, EXACT, NORMAL_LAWS, SIMULATION, Finding, Selection
from pepaqn.studies.variance.simulated_covariance import (
    MOST_TERMS,
    SimulatedCovariance,
    observable_terms,
    simulate_covariance,
)
from pepaqn.studies.variance.submodels import Submodels
from pepaqn.system.instance import Instance
from pepaqn.wording import option

_USUAL_SECONDS = 600.0  # that a method is given unasked
_SECONDS_BESIDE_NAMED = 5.0
# A normal law is fitted unasked only where it is apt and quick: to a large array of small components.
_MANY_COPIES = 10
_MOST_LOCAL_STATES = 100
_COARSER, _COARSEST = 4, 0.05  # the precision of a simulated term, as a multiple of that of the total and at worst


class MethodComparison:
    """After `run`, `found` has what each method gave, and `notes` says why any that was due gave nothing."""

    def __init__(
        self, instance: Instance, total: StateFunction, selection: Selection, options: Options, reuse: Reuse | None
    ) -> None:
        self.instance, self.total, self.selection, self.options = instance, total, selection, options
        self.found: dict[str, Finding] = {}
        self.notes: list[str] = []
        self.seed: int | None = None
        self._failures: dict[str, SolveError] = {}
        self._seconds = options.time_limit if options.approximate or selection.every else _USUAL_SECONDS
        if selection.named and not selection.every:
            self._seconds = _SECONDS_BESIDE_NAMED
        is_patient = EXACT in selection.named or self._seconds == _USUAL_SECONDS
        inquiry = Inquiry(instance, Options(selection.route, executor=options.executor), reuse)
        self.submodels = Submodels(total, inquiry, math.inf if is_patient else self._seconds)

    def run(self, must_have_named: bool) -> "MethodComparison":
        """Raises a `SolveError` if no method gave a value or, with `must_have_named`, none that was named."""
        with self.instance.blaming_warnings():
            self._by_submodels()
            for method, route in methods.approximating_routes().items():
                if method not in self.found and self._is_due(method):
                    self._attempt(method, partial(self._by_route, method, route), SolveError)
            if SIMULATION in self.found and COMPONENT_STATE in self._failures:
                self._simulate_own_variances()
        self.notes += self._why_missing()
        for method, finding in self.found.items():
            if finding.doubts:
                self.notes.append(f"Doubts about {methods.label(method)}: {'. Also, '.join(finding.doubts)}.")
        if not self._has_converged and not self.options.approximate and SIMULATION not in self._failures:
            self.notes.append(f"{option('approximate', True)} estimates the variance, by truncation or simulation.")
        named = self.selection.named if must_have_named else ()
        if not self.found or (named and not self.found.keys() & named):
            failure = next((error for method, error in self._failures.items() if method in named), None)
            kind = type(failure or next(iter(self._failures.values()), SolveError()))
            subject = " or ".join(map(methods.label, sorted(named))) or "any method"
            raise (LimitError if issubclass(kind, LimitError) else kind)(
                f"the variance of {self.total.name} cannot be found by {subject}.", *self.notes
            )
        return self

    @property
    def _has_converged(self) -> bool:
        return any(method in methods.CONVERGING for method in self.found)

    def _by_submodels(self) -> None:
        submodels = self.submodels
        if submodels.methods == (EXACT,):
            self.notes.append(submodels.why_no_split)
        for method in submodels.methods:
            seconds = math.inf if method in self.selection.named else self._seconds
            try:
                submodels.require(method, Budget(self.instance.limits, seconds))
            except UnaffordableError as error:
                self._failures[method] = error
        for method in submodels.methods:
            if method not in self._failures:
                self._attempt(method, partial(submodels.find, method), LimitError, ConvergenceError)
        if EXACT in self.found and submodels.is_truncated:
            self.found[methods.TRUNCATION] = self.found.pop(EXACT)
        if methods.SYSTEM_STATE in self.found and any(each.system_state.narrowed for each in submodels.split_shares):
            self.notes.append("The system state leaves out what only one term sees, which would make it too large.")

    def _attempt(self, method: str, find: Callable[[], Finding], *survivable: type[SolveError]) -> None:
        start = time.perf_counter()
        try:
            self.found[method] = replace(find(), seconds=time.perf_counter() - start)
        except survivable as error:
            if isinstance(error, UnstableError) and not self._has_converged:
                raise
            self._failures[method] = error.with_traceback(None)  # whose frames hold the chain

    def _is_due(self, method: str) -> bool:
        if method in self.selection.named or self.selection.every:
            return True
        if method in NORMAL_LAWS:
            changing = [part for part in self.instance.system.components if len(part.automaton.states) > 1]
            is_cheap = sum(len(part.automaton.states) for part in changing) <= _MOST_LOCAL_STATES
            is_apt = any(part.copies >= _MANY_COPIES for part in changing)
            return is_cheap and is_apt and bool(self.submodels.shares) and not self.selection.named
        splits = bool(self.submodels.split_shares)
        if method not in methods.CONVERGING:
            return False
        # Submodels that are too large owe that to their environment, most of whose states are likely enough to matter.
        return self.options.approximate and not self._has_converged and (method == SIMULATION or not splits)

    def _by_route(self, method: str, route: str) -> Finding:
        instance = self.instance
        if method == methods.TRUNCATION and method not in self.selection.named and instance.limits == Limits():
            instance = replace(instance, limits=Limits(states=STATES_TRIED))
        inquiry = Inquiry(instance, replace(self.options, method=route, approximate=False))
        finding = by_route(inquiry, self.total)
        self.seed = inquiry.details.get("seed", self.seed)
        return finding

    def simulated_covariance(self) -> SimulatedCovariance | None:
        """If the total was simulated, and has a few terms whose exact covariance is not at hand."""
        terms = observable_terms(self.instance.system, self.total.value) if SIMULATION in self.found else {}
        if not 1 < len(terms) <= MOST_TERMS or (EXACT in self.found and len(self.submodels.terms) == len(terms)):
            return None
        try:
            return simulate_covariance(self._shorter_simulation(), self.total, terms)
        except SolveError as error:
            self.notes.append(f"No simulated covariance: {str(error).splitlines()[0]}.")
            return None

    def _shorter_simulation(self) -> Inquiry:
        options = replace(
            self.options,
            method=methods.spelling(SIMULATION),
            seed=self.seed,
            precision=min(_COARSER * self.options.precision, max(self.options.precision, _COARSEST)),
            time_limit=self.options.time_limit / _COARSER,
        )
        return Inquiry(self.instance, options)

    def _simulate_own_variances(self) -> None:
        """In a shorter run of its own, since the terms' errors largely cancel in their sum."""
        shares = self.submodels.split_shares
        own = OwnVariances(self.total, self.instance.system, [share.terms for share in shares])
        if len(shares) < len(self.submodels.shares) or not own.are_observable or self.instance.window:
            return
        find = partial(own.finding, self._shorter_simulation(), self.found[SIMULATION])
        self._attempt(COMPONENT_STATE, find, SolveError)
        if COMPONENT_STATE in self.found:
            self.notes.append("The submodels are too large, so the component-state approximation is simulated.")

    def _why_missing(self) -> list[str]:
        """Approximations that fail for one reason share a note."""
        by_reason: dict[tuple[bool, str], list[str]] = {}
        for method, error in self._failures.items():
            lines = str(error).partition("\n  try:")[0].partition("\n  hint:")[0].splitlines()
            reason = " ".join(line.strip() for line in lines).removesuffix(".")
            if isinstance(error, UnaffordableError) and error.may_be_tried:
                reason += f". {option('method', methods.spelling(method))} tries it all the same"
            is_due = method in methods.USUAL_METHODS or method in self.selection.named
            if method not in self.found and (is_due or not isinstance(error, NotApplicableError)):
                by_reason.setdefault((method == EXACT, reason), []).append(methods.label(method))
        return [
            f"No exact variance: {reason}." if is_exact else f"No value by {' or '.join(labels)}: {reason}."
            for (is_exact, reason), labels in by_reason.items()
        ]
