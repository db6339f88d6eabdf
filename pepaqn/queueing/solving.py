"""The one way in to every solver."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.queueing.canonical_form import Canonicalisation, Core, CoreMeans, reduce
from pepaqn.queueing.catalogue import CATALOGUE, check_name, choose, cost_of, require_cover
from pepaqn.queueing.cost import MAX_SECONDS
from pepaqn.queueing.distributions import total_marginals
from pepaqn.queueing.inputs import read_only
from pepaqn.queueing.network import ClosedNetwork
from pepaqn.queueing.result import NetworkResult


def solve(
    network: ClosedNetwork,
    solver: str = "auto",
    *,
    approximate: bool = False,
    marginals: bool = False,
    seed: int | None = None,
    max_seconds: float = MAX_SECONDS,
    **options: Any,
) -> NetworkResult:
    """Solve a network with one of `SOLVERS`, or with the cheapest exact one.

    `approximate` lets `auto` approximate when no exact solver is expected to finish in `max_seconds`. `marginals` adds
    each queue's exact distribution and variance, by convolution. `seed` matters to `logistic-sampling` only. The
    options are `branching` for `branched-mom`, `degree` for `cubature` and `samples` for `logistic-sampling`.
    """
    reduction, name, options = _prepare(network, solver, approximate, seed, max_seconds, options)
    distributions = total_marginals(reduction, max_seconds) if marginals else None
    with np.errstate(all="ignore"):
        means = reduction.restore(_run(name, reduction.core, options))
    throughput, queue_length = means.throughput, means.queue_length
    if not (np.isfinite(means.log_constant) and np.isfinite(throughput).all() and np.isfinite(queue_length).all()):
        raise ConvergenceError(f"the solver {name} met numbers beyond the range of floating point")
    return NetworkResult(
        throughput=read_only(throughput),
        queue_length=read_only(queue_length),
        utilisation=read_only(network.demands * throughput / _top_speeds(network)),
        response_time=read_only(queue_length / np.where(throughput > 0, throughput, 1)),
        log_constant=means.log_constant,
        exact=CATALOGUE[name].exact if means.exact is None else means.exact,
        solver=name,
        standard_error=means.standard_error,
        marginals=distributions,
        variance=None if distributions is None else read_only(np.array([_variance(each) for each in distributions])),
    )


def log_constant(
    network: ClosedNetwork,
    solver: str = "auto",
    *,
    approximate: bool = False,
    seed: int | None = None,
    max_seconds: float = MAX_SECONDS,
    **options: Any,
) -> float:
    """log G alone, which some solvers find more cheaply than the means. The arguments are those of `solve`."""
    reduction, name, options = _prepare(network, solver, approximate, seed, max_seconds, options)
    entry, core = CATALOGUE[name], reduction.core
    if entry.log_constant is None or not core.queues:
        return solve(network, name, max_seconds=max_seconds, **options).log_constant
    return reduction.log_constant(entry.log_constant(core if entry.copies else core.written_out(), **options))


def choose_solver(network: ClosedNetwork, approximate: bool = False, *, max_seconds: float = MAX_SECONDS) -> str:
    """The solver that `auto` takes. It solves nothing, and raises `LimitError` when none is affordable."""
    return choose(reduce(network).core, approximate, max_seconds)


def estimate_seconds(network: ClosedNetwork, solver: str = "auto", **options: Any) -> float:
    """A rough estimate of a solver's time, from the network's shape."""
    check_name(solver)
    reduction = reduce(network)
    name = choose(reduction.core, False, np.inf) if solver == "auto" else solver
    require_cover(name, reduction)
    return float(cost_of(name, reduction.core, **_checked(solver, options)).seconds)


def _prepare(
    network: ClosedNetwork,
    solver: str,
    approximate: bool,
    seed: int | None,
    max_seconds: float,
    options: dict[str, Any],
) -> tuple[Canonicalisation, str, dict[str, Any]]:
    check_name(solver)
    if not isinstance(network, ClosedNetwork):
        raise UsageError(f"expected a ClosedNetwork, but got a {type(network).__name__}")
    if not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise UsageError(f"max_seconds is {max_seconds!r}, but must be a positive number")
    options, reduction = _checked(solver, options), reduce(network)
    if solver == "auto":
        return reduction, choose(reduction.core, approximate, max_seconds), options
    if "seed" in CATALOGUE[solver].options:
        options |= _checked(solver, {"seed": seed})
    require_cover(solver, reduction)
    advice = "The solver auto takes the cheapest one"
    cost_of(solver, reduction.core, **options).require(f"the solver {solver}", advice, max_seconds)
    return reduction, solver, options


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


def _top_speeds(network: ClosedNetwork) -> Floats:
    top = np.ones(network.demands.shape)
    for k, (shared, by_class) in enumerate(zip(network.speeds, network.class_speeds, strict=True)):
        top[k] = shared.max() * np.array([each.max() for each in by_class] if by_class else 1.0)
    return top


def _variance(probability: Floats) -> float:
    offsets = np.arange(len(probability)) - np.argmax(probability)
    return float((probability * (offsets - (probability * offsets).sum()) ** 2).sum())
