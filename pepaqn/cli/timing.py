"""`transient` and `passage`."""

from typing import Annotated

from pepaqn.cli import options
from pepaqn.cli.groups import Without
from pepaqn.cli.options import VALUES, MethodOptions, ModelOptions, PrintOptions, WorkerOptions, flag
from pepaqn.cli.printing import check_plot, save_plot
from pepaqn.values import parse_values


def transient(
    source: ModelOptions,
    *,
    times: Annotated[str, flag("--times", "VALUES", VALUES)],
    variance: Annotated[bool, flag("--variance", None, "Also give each measure's variance.")] = False,
    plot: options.Plot = None,
    show: Annotated[
        list[str] | None,
        flag("--show", "NAME", "A curve to plot: a measure, '#State' or 'throughput(action)'."),
    ] = None,
    how: Annotated[MethodOptions, Without("solver")],
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """Populations, throughputs and measures at given times.

    Example: pepaqn transient examples/crowd.pepa --times 0:10:0.25 --plot crowd.png
    """
    check_plot(plot, source.file, show)
    model = source.open()
    with workers.working() as executor:
        trajectory = model.transient(
            parse_values(times, model.limits), **how.arguments(), variance=variance, executor=executor
        )
    printing.emit(trajectory)
    save_plot(trajectory, plot, show=show)


def passage(
    source: ModelOptions,
    *,
    start: Annotated[
        list[str] | None, flag("--from", "ACTION", "Starts the clock. Repeatable. [default: time 0]")
    ] = None,
    end: Annotated[list[str], flag("--to", "ACTION", "Stops the clock. Repeatable.")],
    tag: Annotated[str | None, flag("--tag", "PROCESS", "Follow one marked copy of this process.")] = None,
    times: Annotated[str | None, flag("--times", "VALUES", f"{VALUES} [default: chosen]")] = None,
    quantiles: Annotated[
        str, flag("--quantiles", "VALUES", "The probabilities at which to give the time.")
    ] = "0.5,0.9,0.95,0.99",
    plot: options.Plot = None,
    how: Annotated[MethodOptions, Without("solver")],
    workers: WorkerOptions,
    printing: PrintOptions,
) -> None:
    """The time from one action to another, in the long run.

    Example: pepaqn passage examples/weighted_sharing.pepa --from think --to serve --tag Gold
    """
    check_plot(plot, source.file)
    model = source.open()
    with workers.working() as executor:
        result = model.passage(
            start,
            end,
            tag=tag,
            times=None if times is None else parse_values(times, model.limits),
            quantiles=parse_values(quantiles, model.limits),
            **how.arguments(),
            executor=executor,
        )
    printing.emit(result)
    save_plot(result, plot)
