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
from pepaqn.output.plots.passage import draw_passage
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
        PassageTime: draw_passage,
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
