"""The templates, all with automatic escaping."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pepaqn.diagnostics import listing
from pepaqn.tabular import Cell, format_cell


def render(template: str, **values: Any) -> Markup:
    return Markup(_environment().get_template(template).render(values))


def coordinate(number: float) -> str:
    return f"{number:.1f}".removesuffix(".0")


def _in_few_digits(cell: Cell, digits: int = 4) -> str:
    """For reading: `358.5`, `150,900` and `0.999999786`."""
    if isinstance(cell, float) and 1e3 <= abs(cell) < 1e12:
        return f"{float(f'{cell:.{digits}g}'):,.0f}"
    return format_cell(cell, digits)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pepaqn.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"px": coordinate, "cell": _in_few_digits, "listing": listing}
    return environment
