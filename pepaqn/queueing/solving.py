"""The one way in to every solver."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.queueing.canonical_form import Canonicalisation, Core, CoreMeans, canonicalise
from pepaqn.queueing.catalogue import CATALOGUE, check_name, choose, cost_of, require_cover
from pepaqn.queueing.cost import MAX_SECONDS
from pepaqn.queueing.distributions import marginals_and_variances
from pepaqn.queueing.inputs import TAIL, check_tail
from pepaqn.queueing.mixed.reduction import closed_equivalent
from pepaqn.queueing.network import ClosedNetwork, MixedNetwork
from pepaqn.queueing.result import NetworkResult, result_of
from pepaqn.wording import option


def solve(
    network: ClosedNetwork | MixedNetwork,
    solver: str = "auto",
    *,
    approximate: bool = False,
    marginals: bool = False,
    seed: int | None = None,
    max_seconds: float = MAX_SECONDS,
    tail: float = TAIL,
    **options: Any,
) -> NetworkResult:
    """The long-run means of a network.

    Args:
        network: A closed network, or a mixed one, which is reduced to a closed one for the solver.
        solver: One of `SOLVERS`, or "auto" for the cheapest exact one.
        approximate: Let "auto" approximate when no exact solver is expected to finish in `max_seconds`.
        marginals: Add each queue's exact distribution and variance, by convolution.
        seed: The seed of a solver that samples.
        max_seconds: Refuse work that is estimated to take longer.
        tail: The most probability that a distribution leaves out where open jobs have no bound.
        **options: `branching` for "branched-mom", `degree` for "cubature", and `samples` for a solver that samples.

    Returns:
        Throughputs, queue lengths, utilisations, response times and log G.

    Raises:
        UsageError: The solver or an option is unknown, or has a wrong value.
        NotApplicableError: The solver does not cover this network.
        LimitError: The work would take too long, or too much memory.
        ConvergenceError: The solver did not converge, or lost its precision.
        SolveError: A queue is unstable.

    Examples:
        >>> solve(ClosedNetwork([[1.0], [1.0]], population=[3])).throughput
        array([0.75])
        >>> solve(MixedNetwork([[0.25]], arrivals=[3])).queue_length
        array([[3.]])
    """
    _check_arguments(network, solver, max_seconds)
    check_tail(tail)

    def prepared(closed: ClosedNetwork) -> _Run:
        return _prepare(closed, solver, approximate, seed, max_seconds, options)

    if isinstance(network, MixedNetwork):
        equivalent = closed_equivalent(network)
        runs = [prepared(closed) for closed in equivalent.networks_to_solve()]
        spread = marginals_and_variances(equivalent, tail, max_seconds) if marginals else None
        result = equivalent.means([run.result() for run in runs])
    else:
        run = prepared(network)
        spread = marginals_and_variances(network, tail, max_seconds) if marginals else None
        result = run.result()
    return result if spread is None else replace(result, marginals=spread[0], variance=spread[1])


def log_constant(
    network: ClosedNetwork | MixedNetwork,
    solver: str = "auto",
    *,
    approximate: bool = False,
    seed: int | None = None,
    max_seconds: float = MAX_SECONDS,
    **options: Any,
) -> float:
    """log G alone, which some solvers find more cheaply than the means. The arguments and errors are those of `solve`.

    Examples:
        >>> round(log_constant(ClosedNetwork([[1.0], [1.0]], population=[3])), 6)  # four states, each of weight 1
        1.386294
    """
    _check_arguments(network, solver, max_seconds)
    open_part = 0.0
    if isinstance(network, MixedNetwork):
        equivalent = closed_equivalent(network)
        network, open_part = equivalent.closed, equivalent.log_factor
    return open_part + _prepare(network, solver, approximate, seed, max_seconds, options).log_constant()


def choose_solver(
    network: ClosedNetwork | MixedNetwork, approximate: bool = False, *, max_seconds: float = MAX_SECONDS
) -> str:
    """The name of the solver that "auto" takes, without solving. The arguments are those of `solve`.

    Raises:
        LimitError: No solver is affordable.
        SolveError: A queue is unstable.

    Examples:
        >>> choose_solver(ClosedNetwork([[0.5] * 12, [0.3] * 12], population=[1000] * 12, think=[1] * 12))
        'comom'
    """
    return choose(canonicalise(_closed_networks(network)[-1]).core, approximate, max_seconds)


def estimate_seconds(network: ClosedNetwork | MixedNetwork, solver: str = "auto", **options: Any) -> float:
    """A rough estimate of a solver's seconds, from the network's shape. The arguments are those of `solve`.

    Raises:
        UsageError: The solver or an option is unknown, or has a wrong value.
        NotApplicableError: The solver does not cover this network.
        SolveError: A queue is unstable.

    Examples:
        >>> estimate_seconds(ClosedNetwork([[0.5] * 12, [0.3] * 12], population=[50] * 12), "mva") > 1e9
        True
    """
    check_name(solver)
    forms = [canonicalise(closed) for closed in _closed_networks(network)]
    name = choose(forms[-1].core, False, np.inf) if solver == "auto" else solver
    require_cover(name, forms[-1])
    return float(sum(cost_of(name, each.core, **_checked(solver, options)).seconds for each in forms))


@dataclass(frozen=True)
class _Run:
    """A closed network, and a solver that covers it and can afford it."""

    canonical: Canonicalisation
    solver: str
    options: dict[str, Any]

    def result(self) -> NetworkResult:
        with np.errstate(all="ignore"):
            means = self.canonical.restore(_run(self.solver, self.canonical.core, self.options))
        if not all(np.isfinite(each).all() for each in (means.log_constant, means.throughput, means.queue_length)):
            raise ConvergenceError(f"the solver {self.solver} met numbers beyond the range of floating point")
        return result_of(
            self.canonical.network,
            means.throughput,
            means.queue_length,
            log_constant=means.log_constant,
            exact=CATALOGUE[self.solver].exact if means.exact is None else means.exact,
            solver=self.solver,
            standard_error=means.standard_error,
        )

    def log_constant(self) -> float:
        entry, core = CATALOGUE[self.solver], self.canonical.core
        if entry.log_constant is None or not core.queues:
            return self.result().log_constant
        of_core = entry.log_constant(core if entry.copies else core.written_out(), **self.options)
        return self.canonical.log_constant(of_core)


def _closed_networks(network: ClosedNetwork | MixedNetwork) -> list[ClosedNetwork]:
    """What a solver is given, the hardest last."""
    return closed_equivalent(network).networks_to_solve() if isinstance(network, MixedNetwork) else [network]


def _check_arguments(network: object, solver: str, max_seconds: float) -> None:
    check_name(solver)
    if not isinstance(network, ClosedNetwork | MixedNetwork):
        raise UsageError(f"expected a ClosedNetwork or a MixedNetwork, but got a {type(network).__name__}")
    if not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise UsageError(f"max_seconds is {max_seconds!r}, but must be a positive number")


def _prepare(
    network: ClosedNetwork,
    solver: str,
    approximate: bool,
    seed: int | None,
    max_seconds: float,
    options: dict[str, Any],
) -> _Run:
    options, canonical = _checked(solver, options), canonicalise(network)
    if solver == "auto":
        return _Run(canonical, choose(canonical.core, approximate, max_seconds), options)
    if "seed" in CATALOGUE[solver].options:
        options |= _checked(solver, {"seed": seed})
    require_cover(solver, canonical)
    advice = f"With {option('solver', 'auto')}, the cheapest one is taken"
    cost_of(solver, canonical.core, **options).require(f"the solver {solver}", advice, max_seconds)
    return _Run(canonical, solver, options)


def _checked(solver: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, all of which are whole numbers."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        owners = [owner for owner, entry in CATALOGUE.items() if name in entry.options]
        if solver not in owners:
            hint = f"; it belongs to {', '.join(owners)}" if owners else ""
            raise UsageError(f"the solver {solver} has no option {name!r}{hint}")
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 0:
            raise UsageError(f"{name} is {value!r}, but must be a whole number that is not negative")
    return {name: int(value) for name, value in given.items()}


def _run(name: str, core: Core, options: dict[str, Any]) -> CoreMeans:
    entry = CATALOGUE[name]
    if not core.queues:
        return CoreMeans(0.0, np.zeros(0), np.zeros((0, 0)), exact=True)
    if entry.copies or core.all_queues == core.queues:
        return entry.solve(core, **options)
    means = entry.solve(core.written_out(), **options)
    by_queue = np.add.reduceat(means.queue_length, core.first_copies) / core.copies[:, None]
    return replace(means, queue_length=by_queue)
