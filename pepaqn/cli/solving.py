"""`solve`, `check` and `explain`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from pepaqn.cli import options
from pepaqn.cli.groups import Without
from pepaqn.cli.options import MethodOptions, ModelOptions, PrintOptions, WorkerOptions, flag
from pepaqn.cli.printing import as_errors, print_json, print_result, showing_progress
from pepaqn.cli.streams import tell
from pepaqn.cli.watching import watch
from pepaqn.errors import LimitError, ModelError, UsageError

if TYPE_CHECKING:
    from pepaqn import Solution


def solve(
    source: ModelOptions,
    *,
    show: options.Show = None,
    variance: Annotated[bool, flag("--variance", None, "Also give each measure's variance.")] = False,
    everything: Annotated[bool, flag("--all", None, "Print every action and local state, not a summary.")] = False,
    watching: Annotated[bool, flag("--watch", None, "Solve again on each save, and show what moved.")] = False,
    how: MethodOptions,
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """Queries, and long-run measures, throughputs and populations.

    Example: pepaqn solve examples/unreliable.pepa --set n=8 --set lambda=48
    """

    def solved() -> "Solution":
        model = source.open()
        with workers.working() as executor:
            return model.solve(**how.arguments(), show=show or (), variance=variance, executor=executor)

    def emit(solution: "Solution") -> None:
        printing.emit(solution, solution.to_text(all=True) if everything else None)

    if not watching:
        return emit(solved())
    if printing.as_json or printing.as_csv:
        raise UsageError("--watch prints for a reader, so it takes neither --json nor --csv")
    watch(source.file, solved, emit)


def check(
    source: Annotated[ModelOptions, Without("max_states")],
    *,
    max_states: Annotated[str, flag("--max-states", "N", "Search this many states of each chain.")] = "1000000",
    printing: Annotated[PrintOptions, Without("as_csv")],
) -> None:
    """Find errors and likely mistakes, without solving.

    Example: pepaqn check examples/web_shop.pepa --strict
    """
    from pepaqn.analysis.checking import Findings, errors_in

    status = 0
    try:
        with showing_progress():
            findings = source.open().check(max_states=options.limit_value(max_states))
    except (ModelError, LimitError) as error:
        findings, status = Findings(errors_in(error), (), complete=False), error.exit_status
    if printing.strict:
        findings = replace(findings, errors=findings.errors + as_errors(findings.warnings), warnings=())
    for diagnostic in (*findings.errors, *findings.warnings):
        tell(diagnostic)
    if printing.as_json:
        print_json(findings.to_dict())
    else:
        print_result(f"{source.file}: {findings}")
    raise typer.Exit(status or (0 if findings.ok else ModelError.exit_status))


def explain(
    source: ModelOptions,
    *,
    show: options.Show = None,
    how: Annotated[MethodOptions, Without("seed", "precision", "time_limit")],
    printing: Annotated[PrintOptions, Without("as_csv")],
) -> None:
    """How the model would be solved, and why.

    Example: pepaqn explain examples/nodes.pepa
    """
    printing.emit(source.open().explain(**how.arguments(), show=show or ()))
