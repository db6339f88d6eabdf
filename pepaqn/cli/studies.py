"""`variance`, `sweep` and `optimize`."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pepaqn
from pepaqn.cli import options
from pepaqn.cli.interrupts import INTERRUPTED, results_worth_waiting_for
from pepaqn.cli.printing import check_formats, check_plot, emit, save_plot, showing_progress
from pepaqn.cli.streams import tell
from pepaqn.errors import SolveError, UsageError
from pepaqn.limits import PRECISION, TIME_LIMIT

if TYPE_CHECKING:
    from pepaqn.studies.sweep.study import Sweep

_VARY = typer.Option(
    "--vary",
    metavar="NAME=VALUES",
    help="A parameter and its values: 0.1,1,10 or start:stop:step or log:start:stop:count. Repeatable.",
)


def variance(
    file: options.File,
    measure: Annotated[
        str | None, typer.Option("--measure", metavar="NAME", help="The total to study. [default: the first measure]")
    ] = None,
    vary: Annotated[list[str] | None, _VARY] = None,
    settings: options.Settings = None,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None,
        typer.Option("--show", metavar="COLUMN", help="With --vary, a column to plot, or `errors`. Repeatable."),
    ] = None,
    max_states: options.MaxStates = None,
    limit: options.LimitSettings = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """A total's exact variance beside two cheaper approximations.

    Example: pepaqn variance examples/unreliable.pepa --vary lambda=1:40 --plot variance.png
    """
    check_formats(as_json, as_csv)
    check_plot(plot, file)
    if show:
        from pepaqn.studies.sweep.result import variance_columns

        if not (vary and plot):
            raise UsageError("--show picks the columns to plot, so it needs --vary and --plot")
        variance_columns(show)
    model = options.open_model(file, settings, max_states, limit)
    if vary:
        grid = options.assignments_once("--vary", vary, "NAME=VALUES")
        result = _swept(lambda pool: pepaqn.sweep_variance(model, grid, measure, executor=pool), workers, scheduler)
        return _report(result, as_json, as_csv, strict, plot, show)
    with showing_progress(), pepaqn.open_executor(workers, scheduler) as executor:
        study = pepaqn.variance(model, measure, distributions=bool(plot) or not as_csv, executor=executor)
    emit(study, as_json, as_csv, strict)
    save_plot(study, plot)


def sweep(
    file: options.File,
    vary: Annotated[list[str], _VARY],
    show: options.Show = None,
    settings: options.Settings = None,
    plot: options.Plot = None,
    method: options.Method = "auto",
    solver: options.Solver = "auto",
    approximate: options.Approximate = False,
    seed: options.Seed = None,
    precision: options.Precision = PRECISION,
    time_limit: options.TimeLimit = TIME_LIMIT,
    max_states: options.MaxStates = None,
    limit: options.LimitSettings = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Long-run results over a grid of parameters.

    Example: pepaqn sweep examples/web_shop.pepa --vary shoppers=5:60:5 --show 'throughput(think)' --plot shop.png
    """
    check_formats(as_json, as_csv)
    check_plot(plot, file)
    model, grid = (
        options.open_model(file, settings, max_states, limit),
        options.assignments_once("--vary", vary, "NAME=VALUES"),
    )
    how: dict[str, Any] = {"method": method, "solver": solver, "approximate": approximate}
    simulation: dict[str, Any] = {"seed": seed, "precision": precision, "time_limit": time_limit}
    result = _swept(
        lambda pool: pepaqn.sweep(model, grid, show or (), **how, **simulation, executor=pool), workers, scheduler
    )
    _report(result, as_json, as_csv, strict, plot, None)


def optimize(
    file: options.File,
    over: Annotated[
        list[str], typer.Option("--over", metavar="NAME=LOW:HIGH", help="A parameter to choose. Repeatable.")
    ],
    minimize: Annotated[str | None, typer.Option("--minimize", metavar="EXPR", help="What to make least.")] = None,
    maximize: Annotated[str | None, typer.Option("--maximize", metavar="EXPR", help="What to make greatest.")] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option("--subject-to", metavar="EXPR", help="A constraint, as in 'jobs <= 5'. Repeatable."),
    ] = None,
    integer: Annotated[
        list[str] | None,
        typer.Option("--integer", metavar="NAME", help="Keep this one whole. [default: sizes, indices and servers]"),
    ] = None,
    settings: options.Settings = None,
    method: options.Method = "auto",
    solver: options.Solver = "auto",
    approximate: options.Approximate = False,
    seed: options.Seed = None,
    precision: options.Precision = PRECISION,
    time_limit: options.TimeLimit = TIME_LIMIT,
    max_states: options.MaxStates = None,
    limit: options.LimitSettings = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    strict: options.Strict = False,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """The best values of parameters, within bounds and constraints.

    Example: pepaqn optimize examples/unreliable.pepa --set 'mu(2)=6' --minimize jobs --over 'q(2)=0.01:2'
    """
    check_formats(as_json, as_csv)
    model = options.open_model(file, settings, max_states, limit)
    with showing_progress(), pepaqn.open_executor(workers, scheduler) as executor:
        optimum = pepaqn.optimize(
            model,
            minimize=minimize,
            maximize=maximize,
            over=options.assignments_once("--over", over, "NAME=LOW:HIGH"),
            subject_to=subject_to or (),
            integer=integer or (),
            method=method,
            solver=solver,
            approximate=approximate,
            seed=seed,
            precision=precision,
            time_limit=time_limit,
            executor=executor,
        )
    emit(optimum, as_json, as_csv, strict)


def _swept(study: Callable[[Executor | None], "Sweep"], workers: int | None, scheduler: str | None) -> "Sweep":
    from pepaqn.studies.sweep.result import SweepInterrupted

    try:
        with results_worth_waiting_for(), showing_progress(), pepaqn.open_executor(workers, scheduler) as executor:
            return study(executor)
    except SweepInterrupted as interruption:
        return interruption.finished


def _report(
    result: "Sweep", as_json: bool, as_csv: bool, strict: bool, plot: str | None, show: list[str] | None
) -> None:
    emit(result, as_json, as_csv, strict and not result.unfinished)
    for failure in result.failure_report():
        tell(f"error: {failure}")
    if result.unfinished:
        tell("interrupted")
    if len(result.failures) < len(result.approximation):
        save_plot(result, plot, show=show)
    if result.unfinished or result.failures:
        raise typer.Exit(INTERRUPTED if result.unfinished else SolveError.exit_status)
