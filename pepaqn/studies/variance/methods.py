"""The methods of a variance study, and what one of them finds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pepaqn.errors import UsageError
from pepaqn.routes.catalogue import ROUTES

COMPONENT_STATE, SYSTEM_STATE, EXACT = "component_state", "system_state", "exact"
LINEAR_NOISE, MOMENTS, SIMULATION = "linear_noise", "moments", "simulation"
TRUNCATION, ESTIMATE = "truncation", "estimate"

APPROXIMATIONS = (COMPONENT_STATE, SYSTEM_STATE)  # those of Thomas and Bradley
BY_SUBMODELS = (*APPROXIMATIONS, EXACT)
NORMAL_LAWS = (LINEAR_NOISE, MOMENTS)
CONVERGING = (SIMULATION, TRUNCATION, EXACT)  # more work brings them as near to the truth as is wanted
USUAL_METHODS = (*APPROXIMATIONS, *NORMAL_LAWS, *CONVERGING)

_OF_ROUTE = {"fluid": LINEAR_NOISE, "simulate": SIMULATION}
_LABELS = {MOMENTS: "moment closure"}


@dataclass(frozen=True)
class Finding:
    """Numbers in the long run, and arrays over time. `doubts` are the method's own warnings that it may be far off."""

    mean: Any
    variance: Any
    states: int | None = None
    half_width: Any = None
    doubts: tuple[str, ...] = ()
    seconds: float = 0.0
    is_from_submodels: bool = False


def approximating_routes() -> dict[str, str]:
    """The name of each route that only approximates, by its method in a study. They come in the catalogue's order."""
    return {_OF_ROUTE.get(r.name, r.name.replace("-", "_")): r.name for r in ROUTES if not r.automatic}


def all_methods() -> tuple[str, ...]:
    """From the roughest to the best. Nothing is known of a further route's accuracy, so it comes first."""
    return *(method for method in approximating_routes() if method not in USUAL_METHODS), *USUAL_METHODS


def label(method: str) -> str:
    return _LABELS.get(method, method.replace("_", " "))


def spelling(method: str) -> str:
    """How a user asks for it."""
    return "simulate" if method == SIMULATION else method.replace("_", "-")


def best_of(found: Mapping[str, Finding]) -> str:
    """A normal law that doubts itself comes last."""
    order = all_methods()
    return max(found, key=lambda method: (not (method in NORMAL_LAWS and found[method].doubts), order.index(method)))


@dataclass(frozen=True)
class Selection:
    """The methods that were `named`, or `every` one, and the `route` that is to give the exact value."""

    named: frozenset[str] = frozenset()
    every: bool = False
    route: str = "auto"

    @classmethod
    def of(cls, names: str | Iterable[str]) -> "Selection":
        """Raises `UsageError` for an unknown name. A method may go by its route's name."""
        wanted = {names} if isinstance(names, str) else set(names)
        known = {name: method for method in all_methods() for name in (method, method.replace("_", "-"))}
        known |= {route: method for method, route in approximating_routes().items()}
        exact_routes = [route.name for route in ROUTES if route.automatic]
        for name in sorted(wanted - {*known, *exact_routes, "auto", "all"}):
            choices = ", ".join(["auto", "all", *map(spelling, all_methods()), *exact_routes])
            raise UsageError(f"unknown method {name!r}; the methods are {choices}")
        routes = [route for route in exact_routes if route in wanted]
        if len(routes) > 1:
            raise UsageError(f"only one route can give the exact value, so choose {' or '.join(routes)}")
        known |= dict.fromkeys(routes, EXACT)
        return cls(frozenset(known[name] for name in wanted if name in known), "all" in wanted, *routes)
