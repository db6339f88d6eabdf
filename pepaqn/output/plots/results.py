"""How each kind of result is drawn."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from pepaqn.analysis.passage import PassageTime
from pepaqn.analysis.solution import Solution
from pepaqn.analysis.transient import Trajectory
from pepaqn.errors import UsageError
from pepaqn.output.plots.means import draw_solution, draw_trajectory
from pepaqn.output.plots.passage import draw_passage
from pepaqn.output.plots.sweep import draw_sweep
from pepaqn.output.plots.tornado import draw_tornado
from pepaqn.output.plots.variance import draw_bands, draw_distributions
from pepaqn.studies.sensitivity.result import Sensitivity
from pepaqn.studies.sweep.result import Sweep
from pepaqn.studies.variance.over_time import VarianceOverTime
from pepaqn.studies.variance.result import VarianceStudy


def drawer_for(result: Any) -> Callable[[Any, Axes, list[str]], None]:
    drawers: dict[type, Callable[[Any, Axes, list[str]], None]] = {
        Sweep: draw_sweep,
        Sensitivity: draw_tornado,
        VarianceStudy: draw_distributions,
        VarianceOverTime: draw_bands,
        Trajectory: draw_trajectory,
        PassageTime: draw_passage,
        Solution: draw_solution,
    }
    if type(result) not in drawers:
        raise UsageError(f"plot draws a {', '.join(kind.__name__ for kind in drawers)}, not a {type(result).__name__}")
    return drawers[type(result)]
