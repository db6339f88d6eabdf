"""How each kind of result is drawn."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pepaqn.analysis.passage import PassageTime
from pepaqn.analysis.solution import Solution
from pepaqn.analysis.transient import Trajectory, by_expression
from pepaqn.diagnostics import listing
from pepaqn.errors import UsageError
from pepaqn.output.plots import style
from pepaqn.output.plots.sweep import draw_sweep
from pepaqn.output.plots.tornado import draw_tornado
from pepaqn.studies.sensitivity.result import Sensitivity
from pepaqn.studies.sweep.result import Sweep
from pepaqn.studies.variance.result import VarianceStudy

_MOST_BARS = 24
_VISIBLE = 1e-4  # of the highest probability


def drawer_for(result: Any) -> Callable[[Any, Axes, list[str]], None]:
    drawers: dict[type, Callable[[Any, Axes, list[str]], None]] = {
        Sweep: draw_sweep,
        Sensitivity: draw_tornado,
        VarianceStudy: _draw_distributions,
        Trajectory: _draw_trajectory,
        PassageTime: _draw_passage,
        Solution: _draw_solution,
    }
    if type(result) not in drawers:
        raise UsageError(f"plot draws a {', '.join(kind.__name__ for kind in drawers)}, not a {type(result).__name__}")
    return drawers[type(result)]


def _draw_distributions(study: VarianceStudy, ax: Axes, show: list[str]) -> None:
    known = {method: found for method in style.METHOD_STYLES if (found := study.distribution.get(method))}
    if not known:
        raise UsageError(f"there is no distribution of {study.measure} to plot. {' '.join(study.notes)}".strip())
    methods = style.chosen(show, known) or list(known)
    for method in methods:
        values, probability = np.array(list(known[method].items())).T
        first, last = np.flatnonzero(probability >= _VISIBLE * probability.max())[[0, -1]]
        look = style.METHOD_STYLES[method]
        style.curve(ax, values[first : last + 1], probability[first : last + 1], label=method, **look)
    style.whole_ticks(ax, values)
    ax.set_ylim(bottom=0)
    style.label(ax, f"Distribution of {study.measure}, whose mean is {study.mean:.4g}", study.measure, "probability")
    style.legend(ax, [(style.method_label(method), style.METHOD_STYLES[method]) for method in methods], below=True)


def _half_widths(result: Solution | Trajectory) -> dict[str, Any]:
    return by_expression(**vars(result.half_width)) if result.half_width else {}


def _picked(values: Mapping[str, Any], show: list[str], usual: list[str], most: int) -> tuple[list[str], str, str]:
    """The names to draw, what they are, and words for a title if some are left out."""
    names, cut = style.largest({name: values[name] for name in style.chosen(show, values) or usual}, most)
    if all(name.startswith("#") for name in names):
        return names, "mean population", cut
    return names, "throughput" if all(name.startswith("throughput(") for name in names) else "mean", cut


def _approximation(result: Solution | Trajectory, intervals: str) -> str | None:
    methods = dict.fromkeys(part.method for part in result.parts if part.method != "ctmc")
    return None if result.exact else listing(methods) + f" ({intervals} are 95% intervals)" * bool(result.half_width)


def _draw_trajectory(trajectory: Trajectory, ax: Axes, show: list[str]) -> None:
    series, widths = trajectory.series(), _half_widths(trajectory)
    usual = list(trajectory.measures) or [f"#{name}" for name in trajectory.population]
    names, quantity, cut = _picked(series, show, usual, style.MOST_CURVES)
    for name, colour in zip(names, style.COLOURS, strict=False):
        style.curve(ax, trajectory.times, series[name], widths.get(name), color=colour, label=name)
    style.scale_across(ax, trajectory.times)
    style.label(ax, f"{quantity.capitalize()} over time{cut}", "time", quantity, _approximation(trajectory, "bands"))
    style.legend(ax, [(name, {"color": colour}) for name, colour in zip(names, style.COLOURS, strict=False)])


def _draw_passage(passage: PassageTime, ax: Axes, show: list[str]) -> None:
    names = style.chosen(show, ("cdf", "pdf")) or ["cdf", "pdf"]
    chance: dict[str, Any] = {"color": style.COLOURS[0]}
    density: dict[str, Any] = {"color": style.COLOURS[1], "linestyle": "--"}
    entries = []
    style.label(ax, passage.title, "time", "probability of having ended" if "cdf" in names else "density")
    if "cdf" in names:
        style.curve(ax, passage.times, passage.cdf, label="cdf", **chance)
        entries.append(("distribution (cdf)", chance))
        ax.set_ylim(0, 1.04)
        _mark_quantiles(passage, ax)
    if "pdf" in names:
        second = ax.twinx() if "cdf" in names else ax
        style.curve(second, passage.times, passage.pdf, label="pdf", **density)
        entries.append(("density (pdf)", density))
        second.set_ylabel("density")
        second.set_ylim(bottom=0)
        second.spines["top"].set_visible(False)
    if passage.times[0] <= passage.mean <= passage.times[-1]:
        mean: dict[str, Any] = {"color": "#777777", "linestyle": ":"}
        ax.axvline(passage.mean, **mean)
        entries.append((f"mean {passage.mean:.4g}", mean))
    style.scale_across(ax, passage.times)
    style.legend(ax, entries, below=True)


def _mark_quantiles(passage: PassageTime, ax: Axes) -> None:
    within = [
        (level, time) for level, time in passage.quantiles.items() if passage.times[0] <= time <= passage.times[-1]
    ]
    height = 1.0
    for level, time in sorted(within, reverse=True)[:12]:
        height = min(level, height) - 0.055  # so that no label covers another
        ax.plot(time, level, "o", color="#000000", markersize=4.5)
        side = "right" if time > 0.85 * passage.times[-1] else "left"
        ax.annotate(f"  {100 * level:g}% by {time:.4g}", (time, level), (time, height), fontsize="small", ha=side)


def _draw_solution(solution: Solution, ax: Axes, show: list[str]) -> None:
    means = {name: measure.mean for name, measure in solution.measures.items()}
    values, widths = by_expression(means, solution.population, solution.throughput), _half_widths(solution)
    names, quantity, cut = _picked(values, show, [f"#{name}" for name in solution.population], _MOST_BARS)
    spread = [widths.get(name, 0.0) for name in names] if widths else None
    bars = ax.barh(range(len(names)), [values[name] for name in names], xerr=spread, color=style.COLOURS[0])
    ax.bar_label(bars, [f"{values[name]:.4g}" for name in names], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [style.short(name) for name in names], fontsize="small", **style.LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=0.12)
    style.label(ax, f"Long-run {quantity}{cut}", quantity, "", _approximation(solution, "lines"))
    ax.grid(False, axis="y")
