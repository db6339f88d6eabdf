"""`variance`, `sweep`, `sensitivity` and `optimize`."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import pepaqn
from pepaqn.cli import options
from pepaqn.cli.groups import Without
from pepaqn.cli.interrupts import INTERRUPTED, results_worth_waiting_for
from pepaqn.cli.options import VALUES, MethodOptions, ModelOptions, PrintOptions, WorkerOptions, flag
from pepaqn.cli.printing import check_plot, save_plot
from pepaqn.cli.streams import tell
from pepaqn.errors import SolveError, UsageError
from pepaqn.values import parse_values

if TYPE_CHECKING:
    from pepaqn.studies.sweep.study import Sweep

_VARY = flag("--vary", "NAME=VALUES", f"A parameter and its values: {VALUES} Repeatable.")


def variance(
    source: ModelOptions,
    *,
    measure: Annotated[
        str | None, flag("--measure", "NAME", "The total to study. [default: the first measure]")
    ] = None,
    vary: Annotated[list[str] | None, _VARY] = None,
    times: Annotated[str | None, flag("--times", "VALUES", f"{VALUES} [default: the long run]")] = None,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None,
        flag("--show", "NAME", "A method to plot. Also `probability`, or with --vary `errors`. Repeatable."),
    ] = None,
    method: Annotated[
        list[str] | None,
        flag("--method", "M", "`all`, or one to run at any cost, such as moments, simulate or exact. Repeatable."),
    ] = None,
    how: Annotated[MethodOptions, Without("method", "solver")],
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """A total's exact variance beside its approximations.

    Example: pepaqn variance examples/unreliable.pepa --vary lambda=1:40 --plot variance.png
    """
    check_plot(plot, source.file, show)
    if vary and times is not None:
        raise UsageError("--vary studies the long run, so choose one of --vary and --times")
    model, arguments = source.open(), how.arguments()
    arguments["method"] = method or "auto"
    if vary:
        from pepaqn.studies.sweep.result import shown_variance_columns

        shown_variance_columns(show or ())
        grid = options.assignments_once("--vary", vary, "NAME=VALUES")
        result = _swept(lambda pool: pepaqn.sweep_variance(model, grid, measure, **arguments, executor=pool), workers)
        return _report(result, printing, plot, show)
    arguments["times"] = None if times is None else parse_values(times, model.limits)
    arguments["distributions"] = bool(plot) or not printing.as_csv
    with workers.working() as executor:
        study = pepaqn.variance(model, measure, **arguments, executor=executor)
    printing.emit(study)
    save_plot(study, plot, show=show)


def sweep(
    source: ModelOptions,
    *,
    vary: Annotated[list[str], _VARY],
    show: options.Show = None,
    plot: options.Plot = None,
    how: MethodOptions,
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """Results over a grid of parameters.

    Example: pepaqn sweep examples/web_shop.pepa --vary shoppers=5:60:5 --show 'throughput(think)' --plot shop.png
    """
    check_plot(plot, source.file)
    model, grid = source.open(), options.assignments_once("--vary", vary, "NAME=VALUES")
    result = _swept(lambda pool: pepaqn.sweep(model, grid, show or (), **how.arguments(), executor=pool), workers)
    _report(result, printing, plot, None)


def sensitivity(
    source: ModelOptions,
    *,
    show: options.Show = None,
    over: Annotated[list[str] | None, flag("--over", "NAME", "A parameter to rank. Repeatable. [default: all]")] = None,
    plot: options.Plot = None,
    how: MethodOptions,
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """Which parameters matter most to each answer.

    Example: pepaqn sensitivity examples/storage.pepa --show years_to_loss --plot tornado.png
    """
    check_plot(plot, source.file)
    model = source.open()
    with workers.working() as executor:
        result = pepaqn.sensitivity(model, show or (), over or (), **how.arguments(), executor=executor)
    printing.emit(result)
    save_plot(result, plot)


def optimize(
    source: ModelOptions,
    *,
    over: Annotated[list[str], flag("--over", "NAME=LOW:HIGH", "A parameter to choose. Repeatable.")],
    minimize: Annotated[str | None, flag("--minimize", "EXPR", "What to make least.")] = None,
    maximize: Annotated[str | None, flag("--maximize", "EXPR", "What to make greatest.")] = None,
    subject_to: Annotated[
        list[str] | None,
        flag("--subject-to", "EXPR", "A constraint, as in 'jobs <= 5'. Repeatable."),
    ] = None,
    integer: Annotated[
        list[str] | None,
        flag("--integer", "NAME", "Keep this one whole. [default: sizes, indices and servers]"),
    ] = None,
    how: MethodOptions,
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """The best values of parameters, within bounds and constraints.

    Example: pepaqn optimize examples/unreliable.pepa --set 'mu(2)=6' --minimize jobs --over 'q(2)=0.01:2'
    """
    model = source.open()
    with workers.working() as executor:
        optimum = pepaqn.optimize(
            model,
            minimize=minimize,
            maximize=maximize,
            over=options.assignments_once("--over", over, "NAME=LOW:HIGH"),
            subject_to=subject_to or (),
            integer=integer or (),
            **how.arguments(),
            executor=executor,
        )
    printing.emit(optimum)


def _swept(study: Callable[[Executor | None], "Sweep"], workers: WorkerOptions) -> "Sweep":
    from pepaqn.studies.sweep.result import SweepInterrupted

    try:
        with results_worth_waiting_for(), workers.working() as executor:
            return study(executor)
    except SweepInterrupted as interruption:
        return interruption.finished


def _report(result: "Sweep", printing: PrintOptions, plot: str | None, show: list[str] | None) -> None:
    (replace(printing, strict=False) if result.unfinished else printing).emit(result)
    for failure in result.failure_report():
        tell(f"error: {failure}")
    if result.unfinished:
        tell("interrupted")
    if len(result.failures) < len(result.approximation):
        save_plot(result, plot, show=show)
    if result.unfinished or result.failures:
        raise typer.Exit(INTERRUPTED if result.unfinished else SolveError.exit_status)
