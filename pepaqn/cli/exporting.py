"""`report`, `draw`, `export` and `example`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

import pepaqn
from pepaqn.cli import options
from pepaqn.cli.printing import showing_progress
from pepaqn.cli.streams import tell
from pepaqn.limits import PRECISION, TIME_LIMIT

if TYPE_CHECKING:
    from pepaqn import Model

Output = Annotated[
    str | None, typer.Option("--output", metavar="PATH", help="The file to write. [default: standard output]")
]


def report(
    file: options.File,
    output: Output = None,
    settings: options.Settings = None,
    method: options.Method = "auto",
    solver: options.Solver = "auto",
    approximate: options.Approximate = False,
    seed: options.Seed = None,
    precision: options.Precision = PRECISION,
    time_limit: options.TimeLimit = TIME_LIMIT,
    max_states: options.MaxStates = None,
    limit: options.LimitSettings = None,
) -> None:
    """Solve the model, and write one web page about it.

    Example: pepaqn report examples/unreliable.pepa --output unreliable.html
    """
    model = _open_and_warn(file, settings, max_states, limit)
    with showing_progress():
        page = pepaqn.report(
            model,
            _path(output),
            method=method,
            solver=solver,
            approximate=approximate,
            seed=seed,
            precision=precision,
            time_limit=time_limit,
        )
    _print_unless_written(page, output)


def draw(
    file: options.File,
    picture: Annotated[
        str, typer.Option("--picture", metavar="WHAT", help="automata, decomposition or network.")
    ] = "automata",
    output: Annotated[
        str | None,
        typer.Option("--output", metavar="PATH", help="A .svg or .dot file. [default: SVG on standard output]"),
    ] = None,
    settings: options.Settings = None,
    limit: options.LimitSettings = None,
) -> None:
    """Draw the components, the decomposition or the queueing network.

    Example: pepaqn draw examples/web_shop.pepa --picture network --output shop.svg
    """
    drawn = pepaqn.draw(_open_and_warn(file, settings, None, limit), picture, _path(output))
    _print_unless_written(drawn.svg, output)


def export(
    file: options.File,
    format: Annotated[str, typer.Option("--format", metavar="F", help="mtx, pepa, prism or dot.")],
    output: Output = None,
    settings: options.Settings = None,
    max_states: options.MaxStates = None,
    limit: options.LimitSettings = None,
) -> None:
    """Write the model or its Markov chain for another tool.

    Example: pepaqn export examples/unreliable.pepa --format prism --output unreliable.prism
    """
    model = _open_and_warn(file, settings, max_states, limit)
    with showing_progress():
        text = pepaqn.export(model, format, _path(output))
    _print_unless_written(text, output)


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave out to list them all.", show_default=False)
    ] = None,
    output: Output = None,
) -> None:
    """List the example models, or print one.

    Example: pepaqn example web_shop --output shop.pepa
    """
    from pepaqn.output.examples import example_table, example_text, write_example

    text = f"{example_table().to_text()}\n" if name is None else example_text(name)
    if path := _path(output):
        write_example(path, text)
    _print_unless_written(text, output)


def _open_and_warn(file: str, settings: list[str] | None, max_states: str | None, limit: list[str] | None) -> "Model":
    """These commands have no result to carry warnings, and a slip must not pass unseen into their files."""

    model = options.open_model(file, settings, max_states, limit)
    for warning in model.specification.warnings:
        tell(warning)
    return model


def _path(output: str | None) -> str | None:
    return None if output == "-" else output


def _print_unless_written(text: str, output: str | None) -> None:
    """These are files on their way somewhere, so they are UTF-8 whatever the console is."""
    if _path(output) is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
