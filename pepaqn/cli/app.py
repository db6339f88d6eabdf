"""The commands, in the order in which help lists them."""

from typing import Annotated

import typer

import pepaqn
from pepaqn.cli import editing, exporting, fitting, importing, solving, stepping, studies, timing
from pepaqn.cli.groups import flattened

app = typer.Typer(
    help="Performance modelling with PEPA, solved by the cheapest exact route.",
    epilog="Example: pepaqn solve examples/web_shop.pepa --set shoppers=300",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pepaqn {pepaqn.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    pass


for command in (
    solving.solve,
    solving.check,
    solving.explain,
    stepping.step,
    studies.variance,
    studies.sweep,
    studies.sensitivity,
    studies.optimize,
    fitting.fit,
    timing.transient,
    timing.passage,
    exporting.report,
    exporting.draw,
    exporting.export,
    importing.import_,
    exporting.example,
    editing.lsp,
):
    app.command(command.__name__.rstrip("_"))(flattened(command))
