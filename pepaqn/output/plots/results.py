"""How each kind of result is drawn."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pepaqn.analysis.passage import PassageTime
from pepaqn.analysis.solution import Solution
from pepaqn.analysis.transient import Trajectory
from pepaqn.errors import UsageError
from pepaqn.output.plots import style
from pepaqn.output.plots.means import draw_solution, draw_trajectory
from pepaqn.output.plots.sweep import draw_sweep
from pepaqn.output.plots.tornado import draw_tornado
from pepaqn.studies.sensitivity.result import Sensitivity
from pepaqn.studies.sweep.result import Sweep
from pepaqn.studies.variance.result import VarianceStudy

_VISIBLE = 1e-4  # of the highest probability


def drawer_for(result: Any) -> Callable[[Any, Axes, list[str]], None]:
    drawers: dict[type, Callable[[Any, Axes, list[str]], None]] = {
        Sweep: draw_sweep,
        Sensitivity: draw_tornado,
        VarianceStudy: _draw_distributions,
        Trajectory: draw_trajectory,
        PassageTime: _draw_passage,
        Solution: draw_solution,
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
