"""A variance study: the tail of the total by each method, or bands around its mean over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pepaqn.errors import UsageError
from pepaqn.output.plots import style
from pepaqn.studies.variance.methods import EXACT, label
from pepaqn.studies.variance.over_time import VarianceOverTime
from pepaqn.studies.variance.result import VarianceStudy

_MASSES = "probability"  # in `show`, for the probability of each value in place of the tail
_VISIBLE = 1e-4  # of the highest probability, on a linear axis
_LEAST_TAIL = 1e-6
_MOST_BELOW = 3  # entries of a legend


def draw_distributions(study: VarianceStudy, ax: Axes, show: list[str]) -> None:
    known = {method: found for method, found in reversed(study.distribution.items()) if found}
    if not known:
        raise UsageError(f"there is no distribution of {study.measure} to plot. {' '.join(study.notes)}".strip())
    chosen = style.chosen(show, [*known, _MASSES])
    methods = [name for name in chosen if name != _MASSES] or list(known)
    for method in methods:
        values, heights = np.array(list(known[method].items())).T
        if _MASSES in chosen:
            visible = heights >= _VISIBLE * heights.max()
        else:
            below, heights = np.cumsum(heights), np.cumsum(heights[::-1])[::-1]
            visible = (heights >= _LEAST_TAIL) & (below >= _VISIBLE)
        first, last = np.flatnonzero(visible)[[0, -1]]
        style.curve(ax, values[first : last + 1], heights[first : last + 1], label=method, **style.of_method(method))
    style.whole_ticks(ax, values)
    title = f"of {study.measure}, whose mean is {study.mean:.4g}"
    if _MASSES in chosen:
        ax.set_ylim(bottom=0)
        style.label(ax, f"Distribution {title}", study.measure, "probability")
    else:
        ax.set_yscale("log")
        style.label(ax, f"Tail {title}", "x", f"probability that {study.measure} is at least x")
    style.legend(ax, [(style.method_label(method), style.of_method(method)) for method in methods], below=True)


def draw_bands(study: VarianceOverTime, ax: Axes, show: list[str]) -> None:
    """The best method's band is shaded, and the others' edges are lines."""
    mean: dict[str, Any] = {"color": "#000000"}
    band: dict[str, Any] = {"color": "#000000", "alpha": 0.2, "linewidth": 8}
    style.curve(ax, study.times, study.mean, np.sqrt(study.found[study.best]), label="mean", **mean)
    entries = [("mean", mean), (style.method_label(study.best), band)]
    for method in style.chosen(show, study.found) or list(study.found)[::-1]:
        if method != study.best:
            deviation = np.sqrt(study.found[method])
            edges = np.column_stack([study.means[method] - deviation, study.means[method] + deviation])
            ax.plot(study.times, edges, label=method, linewidth=1.4, **style.of_method(method))
            entries.append((style.method_label(method), style.of_method(method)))
    style.scale_across(ax, study.times)
    title = f"Mean of {study.measure}, plus and minus one standard deviation"
    style.label(ax, title, "time", study.measure, None if study.best == EXACT else label(study.best))
    style.legend(ax, entries, below=len(entries) <= _MOST_BELOW)
