"""The list of routes."""

from typing import Any

from pepaqn.errors import UsageError
from pepaqn.queueing import SOLVERS
from pepaqn.routes.absorption.route import AbsorptionRoute
from pepaqn.routes.ctmc.route import CtmcRoute
from pepaqn.routes.decomposition.route import DecompositionRoute
from pepaqn.routes.flow_equivalent.route import FlowEquivalentRoute
from pepaqn.routes.fluid.route import FluidRoute
from pepaqn.routes.matrix_geometric.route import MatrixGeometricRoute
from pepaqn.routes.moments.route import MomentsRoute
from pepaqn.routes.options import Options
from pepaqn.routes.product_form.route import ProductFormRoute
from pepaqn.routes.route import Route
from pepaqn.routes.simulation.route import SimulationRoute
from pepaqn.routes.symmetry.route import SymmetryRoute
from pepaqn.routes.truncation.route import TruncationRoute
from pepaqn.routes.upstream.route import UpstreamRoute
from pepaqn.wording import option

# In order of preference. Where a route that was asked for does not apply to a block, those after it are tried.
ROUTES: list[Route] = [
    FlowEquivalentRoute(),
    ProductFormRoute(),
    DecompositionRoute(),
    UpstreamRoute(),
    AbsorptionRoute(),
    SymmetryRoute(),
    CtmcRoute(),
    MatrixGeometricRoute(),
    TruncationRoute(),
    FluidRoute(),
    MomentsRoute(),
    SimulationRoute(),
]


def route_named(method: str) -> Route:
    for route in ROUTES:
        if route.name == method:
            return route
    raise UsageError(f"unknown method {method!r}; the methods are auto, {', '.join(route.name for route in ROUTES)}")


def checked_options(method: str = "auto", solver: str = "auto", *others: Any, **named: Any) -> Options:
    """The options, or a `UsageError` if the method or the solver is unknown or they do not go together."""
    route = None if method == "auto" else route_named(method)
    if solver != "auto" and solver not in SOLVERS:
        raise UsageError(f"unknown solver {solver!r}; the solvers are {', '.join(SOLVERS)}")
    if solver != "auto" and route is not None and not route.uses_network_solver:
        raise UsageError(f"{option('solver')} picks a network solver, which {option('method', method)} does not use")
    return Options(method, solver, *others, **named)
