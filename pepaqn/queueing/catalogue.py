"""The solvers by name: what each covers, and how `auto` chooses among them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np

from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.queueing.approximate import (
    amva,
    importance_sampling,
    logistic,
    ray,
    reduction_heuristic,
    saddle_point,
    taylor,
)
from pepaqn.queueing.canonical_form import Canonicalisation, Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost
from pepaqn.queueing.exact import (
    cmva,
    comom,
    contour,
    convolution,
    explicit_by_class,
    factorization,
    lbanc,
    mom,
    mva,
    mva_ld,
    recal,
    simplex,
)
from pepaqn.wording import option


class Feature(Flag):
    NONE = 0
    THINK = auto()
    SPEEDS = auto()
    CLASS_SPEEDS = auto()
    ALL = THINK | SPEEDS | CLASS_SPEEDS


@dataclass(frozen=True)
class Solver:
    """`solve`, `cost` and `log_constant` take a core and the `options`.

    A solver without `copies` is given a row for each copy of a queue. One that is not `safe` may find, after the
    work, that it has lost precision, so `auto` leaves it alone. Nor does `auto` estimate a solver whose
    `least_seconds` another has already beaten, or nearly.
    """

    solve: Callable[..., CoreMeans]
    cost: Callable[..., Cost]
    covers: Feature
    exact: bool = True
    safe: bool = True
    copies: bool = False
    least_seconds: float = 0.0
    options: tuple[str, ...] = ()
    log_constant: Callable[..., float] | None = None


_WORTHWHILE_GAIN = 1.5  # estimates take time too
_LOAD_DEPENDENT = Feature.THINK | Feature.SPEEDS

CATALOGUE = {
    "convolution": Solver(
        convolution.solve, convolution.cost, Feature.ALL, copies=True, log_constant=convolution.log_constant
    ),
    "mva": Solver(mva.solve, mva.cost, Feature.THINK, copies=True),
    "mva-ld": Solver(mva_ld.solve, mva_ld.cost, _LOAD_DEPENDENT, safe=False, copies=True),
    "cmva": Solver(cmva.solve, cmva.cost, Feature.ALL),
    "recal": Solver(recal.solve, recal.cost, _LOAD_DEPENDENT, copies=True),
    "lbanc": Solver(lbanc.solve, lbanc.cost, Feature.THINK, copies=True),
    "mom": Solver(mom.solve_original, mom.cost_original, Feature.THINK, least_seconds=FLINT_START_SECONDS, copies=True),
    "branched-mom": Solver(
        mom.solve, mom.cost, Feature.THINK, least_seconds=FLINT_START_SECONDS, copies=True, options=("branching",)
    ),
    "comom": Solver(comom.solve, comom.cost, Feature.THINK, least_seconds=FLINT_START_SECONDS, copies=True),
    "explicit-by-class": Solver(
        explicit_by_class.solve, explicit_by_class.cost, Feature.SPEEDS, least_seconds=FLINT_START_SECONDS
    ),
    "explicit-by-station": Solver(
        simplex.solve_by_station, simplex.cost_by_station, Feature.NONE, least_seconds=FLINT_START_SECONDS
    ),
    "factorization": Solver(
        factorization.solve, factorization.cost, _LOAD_DEPENDENT, least_seconds=FLINT_START_SECONDS
    ),
    "contour": Solver(contour.solve, contour.cost, _LOAD_DEPENDENT, safe=False),
    "cubature": Solver(
        simplex.solve_cubature,
        simplex.cost_cubature,
        Feature.THINK,
        options=("degree",),
        log_constant=simplex.log_constant_by_cubature,
    ),
    "logistic": Solver(logistic.solve, logistic.cost, Feature.THINK, exact=False, log_constant=logistic.log_constant),
    "logistic-sampling": Solver(
        logistic.solve_by_sampling, logistic.cost_of_sampling, Feature.THINK, exact=False, options=("samples", "seed")
    ),
    "logistic-amva": Solver(logistic.solve_with_amva, logistic.cost, Feature.THINK, exact=False),
    "amva": Solver(amva.solve, amva.cost, Feature.ALL, exact=False, copies=True, log_constant=amva.log_constant),
    "laplace": Solver(saddle_point.solve_laplace, saddle_point.cost, _LOAD_DEPENDENT, exact=False),
    "reduction": Solver(reduction_heuristic.solve, reduction_heuristic.cost, _LOAD_DEPENDENT, exact=False),
    "monte-carlo": Solver(
        importance_sampling.solve, importance_sampling.cost, Feature.THINK, exact=False, options=("samples", "seed")
    ),
    "ray": Solver(ray.solve, ray.cost, Feature.THINK, exact=False, copies=True),
    "taylor": Solver(taylor.solve, taylor.cost, Feature.THINK, exact=False, copies=True),
}
SOLVERS = tuple(CATALOGUE)

# What `auto` falls back on, best first.
_APPROXIMATIONS = "logistic", "laplace", "amva"


def check_name(name: str) -> None:
    if name != "auto" and name not in SOLVERS:
        raise UsageError(f"there is no network solver {name!r}; choose from auto, {', '.join(SOLVERS)}")


def features(core: Core) -> Feature:
    found = Feature.THINK if core.think.any() else Feature.NONE
    if any(len(speeds) > 1 for speeds in core.speeds):
        found |= Feature.SPEEDS
    if any(core.class_speeds):
        found |= Feature.CLASS_SPEEDS
    return found


def cost_of(name: str, core: Core, **options: Any) -> Cost:
    return CATALOGUE[name].cost(core, **options) if core.queues else Cost(0.0)


def require_cover(name: str, canonical: Canonicalisation) -> None:
    """Refuse a network that the solver does not cover, naming the queue or class at fault."""
    core, network = canonical.core, canonical.network
    needed = features(core)
    missing = needed & ~CATALOGUE[name].covers
    if not missing:
        return
    if Feature.THINK in missing:
        what, owner = "think times", network.class_names[canonical.classes[np.argmax(core.think > 0)]]
    elif Feature.SPEEDS in missing:
        k = next(k for k, speeds in enumerate(core.speeds) if len(speeds) > 1)
        what, owner = "load-dependent speeds", network.queue_names[canonical.queues[k]]
    else:
        k = next(k for k, speeds in enumerate(core.class_speeds) if speeds)
        what, owner = "class-dependent speeds", network.queue_names[canonical.queues[k]]
    others = ", ".join(other for other, solver in CATALOGUE.items() if needed in solver.covers)
    raise NotApplicableError(f"the solver {name} does not cover {what}, as at {owner}; these do: {others}")


def exact_costs(core: Core) -> dict[str, Cost]:
    """The costs of the safe exact solvers that cover a network and might be the cheapest."""
    needed, costs, best = features(core), {}, np.inf
    for name, entry in CATALOGUE.items():
        if entry.exact and entry.safe and needed in entry.covers and _WORTHWHILE_GAIN * entry.least_seconds < best:
            costs[name] = cost = cost_of(name, core)
            best = cost.seconds if cost.affordable(best) else best
    return costs


def choose(core: Core, approximate: bool, max_seconds: float) -> str:
    """The cheapest safe exact solver, or if none is affordable and that is allowed, the best approximation."""
    costs = exact_costs(core)
    best = min(costs, key=lambda name: costs[name].rank())
    if approximate and not costs[best].affordable(max_seconds):
        for name in _APPROXIMATIONS:
            if features(core) in CATALOGUE[name].covers and cost_of(name, core).affordable(max_seconds):
                return name
    costs[best].require(
        f"no exact solver can afford this network (jobs: {core.jobs}, classes: {core.classes}, queues: "
        f"{core.all_queues}). The cheapest, {best},",
        "" if approximate else f"Allow an approximation with {option('approximate', True)}",
        max_seconds,
    )
    return best
