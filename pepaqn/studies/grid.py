"""The parameters that a study varies, and their values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from pepaqn.errors import UsageError
from pepaqn.system.expansion.overrides import resolve_key
from pepaqn.system.instance import Instance
from pepaqn.system.names import indexed_name
from pepaqn.values import parse_values
from pepaqn.wording import option

Vary = Mapping[str, Sequence[float] | str]


def by_parameter(instance: Instance, given: Mapping[str, Any], argument: str) -> dict[str, Any]:
    """`given` under each parameter's one spelling, once every name is known to be the model's."""
    if not isinstance(given, Mapping) or not given:
        raise UsageError(f"{option(argument)} needs at least one parameter, by name, and was given {given!r}")
    named: dict[str, Any] = {}
    for key, value in given.items():
        if (name := indexed_name(*resolve_key(instance.tree, key))) in named:
            raise UsageError(f"{option(argument)} names {name} twice")
        named[name] = value
    return named


def grid(instance: Instance, vary: Vary) -> list[dict[str, float]]:
    """Every combination. The first parameter changes fastest, so that each curve's points come together."""
    axes = {name: _values(instance, name, values) for name, values in by_parameter(instance, vary, "vary").items()}
    size = math.prod(map(len, axes.values()))
    if size > instance.limits.sweep_points:
        raise instance.limits.exceeded("sweep_points", f"the grid has {size:,} points")
    return [dict(zip(axes, values[::-1], strict=True)) for values in product(*reversed(axes.values()))]


def _values(instance: Instance, name: str, given: Sequence[float] | str) -> list[float]:
    if isinstance(given, str):
        try:
            return list(dict.fromkeys(parse_values(given, instance.limits, unbounded=True)))
        except UsageError as error:
            raise UsageError(f"{option('vary')} {name}: {error}") from None
    values = []
    for value in given if isinstance(given, Iterable) else [given]:
        values.append(math.inf if value in (math.inf, "unbounded") else finite_number(value, f"a value of {name}"))
        if len(values) > instance.limits.sweep_points:
            raise instance.limits.exceeded("sweep_points", f"{name} has too many values")
    if not values:
        raise UsageError(f"{name} needs at least one value")
    return list(dict.fromkeys(values))


def finite_number(value: Any, role: str) -> float:
    try:
        number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise UsageError(f"{role} must be a finite number, not {value!r}")
    return number
