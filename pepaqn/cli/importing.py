"""`import`."""

from typing import Annotated

import typer

import pepaqn
from pepaqn.cli.exporting import Output, output_path, print_unless_written
from pepaqn.cli.options import flag, limits_from


def import_(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A .jmva file, or a table of demands as CSV or xlsx.", show_default=False),
    ],
    *,
    output: Output = None,
    limit: Annotated[list[str] | None, flag("--limit", "NAME=N", "Change a limit, as in file-size=1e8.")] = None,
) -> None:
    """Write a network from JMT or a spreadsheet as a model.

    Example: pepaqn import examples/demands.csv --output shop.pepa
    """
    print_unless_written(pepaqn.import_network(file, output_path(output), limits=limits_from(limit)), output)
