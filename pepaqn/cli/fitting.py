"""`fit`."""

from typing import Annotated

import typer

import pepaqn
from pepaqn.cli import options
from pepaqn.cli.groups import Without
from pepaqn.cli.options import MethodOptions, ModelOptions, PrintOptions, flag
from pepaqn.cli.printing import showing_progress
from pepaqn.errors import UsageError


def fit(
    source: ModelOptions,
    *,
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="CSV or xlsx: populations, in columns named after local states.")
    ],
    over: Annotated[list[str], flag("--over", "NAME[=LOW:HIGH]", "A parameter to estimate. Repeatable.")],
    observations: Annotated[
        int | None, flag("--observations", "N", "How many observations lie behind the means.")
    ] = None,
    degree: Annotated[
        int | None,
        flag("--degree", "N", "Approximate by cubature of this degree. [default: full]"),
    ] = None,
    how: Annotated[MethodOptions, Without("method", "approximate", "seed", "precision", "time_limit")],
    printing: PrintOptions,
) -> None:
    """Estimate a network's parameters from observed populations.

    Example: pepaqn fit examples/inference.pepa examples/inference.csv --over readCpu --over writeCpu
    """
    options.refuse_repeats("--over", over)
    bounds = dict(map(_name_and_bounds, over))
    model = source.open()
    with showing_progress():
        result = pepaqn.fit(model, data, bounds, **how.arguments(), degree=degree, observations=observations)
    printing.emit(result)


def _name_and_bounds(item: str) -> tuple[str, tuple[float, float] | None]:
    name, equals, text = item.partition("=")
    try:
        low, _, high = text.partition(":")
        return name.strip(), (float(low), float(high)) if equals else None
    except ValueError:
        raise UsageError(f"--over takes NAME or NAME=LOW:HIGH, not {item!r}") from None
