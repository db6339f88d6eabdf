"""`report`, `draw`, `export` and `example`."""

import sys
from typing import Annotated

import typer

import pepaqn
from pepaqn.cli.groups import Without
from pepaqn.cli.options import MethodOptions, ModelOptions, flag
from pepaqn.cli.printing import showing_progress

Output = Annotated[str | None, flag("--output", "PATH", "The file to write. [default: standard output]")]


def report(
    source: ModelOptions,
    *,
    output: Output = None,
    show: Annotated[list[str] | None, flag("--show", "EXPR", "A further question to answer. Repeatable.")] = None,
    how: MethodOptions,
) -> None:
    """Solve the model, and write one web page about it.

    Example: pepaqn report examples/unreliable.pepa --output unreliable.html
    """
    model = source.open_and_warn()
    with showing_progress():
        page = pepaqn.report(
            model,
            output_path(output),
            show=show or (),
            **how.arguments(),
        )
    print_unless_written(page, output)


def draw(
    source: Annotated[ModelOptions, Without("max_states")],
    *,
    picture: Annotated[str, flag("--picture", "WHAT", "automata, decomposition or network.")] = "automata",
    output: Annotated[
        str | None,
        flag("--output", "PATH", "A .svg or .dot file. [default: SVG on standard output]"),
    ] = None,
) -> None:
    """Draw the components, the decomposition or the network.

    Example: pepaqn draw examples/web_shop.pepa --picture network --output shop.svg
    """
    drawn = pepaqn.draw(source.open_and_warn(), picture, output_path(output))
    print_unless_written(drawn.svg, output)


def export(
    source: ModelOptions,
    *,
    format: Annotated[str, flag("--format", "F", "mtx, pepa, prism, jmva or dot.")],
    output: Output = None,
) -> None:
    """Write the model or its Markov chain for another tool.

    Example: pepaqn export examples/unreliable.pepa --format prism --output unreliable.prism
    """
    model = source.open_and_warn()
    with showing_progress():
        text = pepaqn.export(model, format, output_path(output))
    print_unless_written(text, output)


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
    if path := output_path(output):
        write_example(path, text)
    print_unless_written(text, output)


def output_path(output: str | None) -> str | None:
    """The file to write, or None for standard output."""
    return None if output == "-" else output


def print_unless_written(text: str, output: str | None) -> None:
    """These are files on their way somewhere, so they are UTF-8 whatever the console is."""
    if output_path(output) is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
