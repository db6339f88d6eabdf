"""A solution or a trajectory, with a panel for each kind of quantity: counts and probabilities never share an axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pepaqn.analysis.families import IndexedFamily
from pepaqn.analysis.solution import Solution
from pepaqn.analysis.transient import Trajectory, by_expression
from pepaqn.diagnostics import listing
from pepaqn.output.plots import style
from pepaqn.tabular import format_cell

_MOST_BARS = 24
_VISIBLE = 1e-4  # of a family's highest probability
_INCHES_PER_PANEL = 2.4


def _half_widths(result: Solution | Trajectory) -> dict[str, Any]:
    widths = result.half_width
    return by_expression({**widths.queries, **widths.measures}, widths.population, widths.throughput) if widths else {}


def _approximation(result: Solution | Trajectory, intervals: str) -> str | None:
    if result.exact:
        return None
    methods = listing(dict.fromkeys(part.method for part in result.parts if part.method != "ctmc"))
    return f"{methods} ({intervals} are 95% intervals)" if result.half_width else methods


def _by_quantity(names: Sequence[str], values: Mapping[str, Any], single: frozenset[str]) -> dict[str, list[str]]:
    """A measure that stays within 0 and 1 is likely a probability, and would be lost beside a count."""
    groups: dict[str, list[str]] = {}
    for name in names:
        if name.startswith("#"):
            quantity = "probability" if name[1:] in single else "mean population"
        elif name.startswith("throughput("):
            quantity = "throughput"
        else:
            quantity = "mean, from 0 to 1" if np.all((values[name] >= 0) & (values[name] <= 1)) else "mean"
        groups.setdefault(quantity, []).append(name)
    return groups


def _panels(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """The axes' place, shared out from top to bottom. The first panel is `ax` itself."""
    place, figure = ax.get_subplotspec(), ax.figure
    if len(heights) == 1 or place is None:
        return [ax, *(ax.twinx() for _ in heights[1:])]
    grid = place.subgridspec(len(heights), 1, height_ratios=heights)
    ax.set_subplotspec(grid[0])
    if len(figure.axes) == 1:
        page: Any = figure.figure
        page.set_figheight(max(page.get_figheight(), _INCHES_PER_PANEL * sum(heights)))
    return [ax, *(figure.add_subplot(grid[row]) for row in range(1, len(heights)))]


def draw_trajectory(trajectory: Trajectory, ax: Axes, show: list[str]) -> None:
    series, widths = trajectory.series(), _half_widths(trajectory)
    usual = list(trajectory.measures) or [f"#{name}" for name in trajectory.population]
    groups = _by_quantity(style.chosen(show, series) or usual, series, trajectory.layout.single)
    for panel, (quantity, members) in zip(_panels(ax, [1] * len(groups)), groups.items(), strict=True):
        names, cut = style.largest({name: series[name] for name in members}, style.MOST_CURVES)
        colours = dict(zip(names, style.COLOURS, strict=False))
        for name, colour in colours.items():
            style.curve(panel, trajectory.times, series[name], widths.get(name), color=colour, label=name)
            if name in trajectory.variances:
                mean, deviation = series[name], np.sqrt(trajectory.variances[name])
                panel.fill_between(trajectory.times, mean - deviation, mean + deviation, color=colour, alpha=0.15, lw=0)
        band = ", ± one standard deviation" if trajectory.variances.keys() & colours.keys() else ""
        style.scale_across(panel, trajectory.times)
        title = f"{quantity.partition(',')[0].capitalize()} over time{band}{cut}"
        style.label(panel, title, "time", quantity.partition(",")[0], _approximation(trajectory, "bands"))
        style.legend(panel, [(name, {"color": colour}) for name, colour in colours.items()])


def draw_solution(solution: Solution, ax: Axes, show: list[str]) -> None:
    means = {name: measure.mean for name, measure in solution.measures.items()}
    values = by_expression({**solution.queries, **means}, solution.population, solution.throughput)
    names = style.chosen(show, values) or [f"#{name}" for name in solution.population] or list(values)
    layout, wanted = solution.layout, set(names)
    families = [family for family in layout.families if wanted.issuperset(f"#{name}" for name in family.members)]
    drawn = {f"#{name}" for family in families for name in family.members}
    groups = _by_quantity([name for name in names if name not in drawn], values, layout.single)
    are_single: dict[bool, list[IndexedFamily]] = {}
    for family in families:
        are_single.setdefault(layout.single.issuperset(family.members), []).append(family)
    heights = [*(1.2 for _ in are_single), *(0.45 + 0.07 * min(len(each), _MOST_BARS) for each in groups.values())]
    panels = iter(_panels(ax, heights))
    for is_single, members in are_single.items():
        _draw_families(solution, next(panels), members, "probability" if is_single else "mean population")
    for quantity, bars in groups.items():
        _draw_bars(solution, next(panels), {name: values[name] for name in bars}, quantity.partition(",")[0])


def _draw_families(solution: Solution, ax: Axes, families: list[IndexedFamily], quantity: str) -> None:
    curves: dict[bytes, tuple[list[str], Any, Any]] = {}
    for family in families:
        levels, means = family.by_level(solution.population)
        shown = np.flatnonzero(means >= _VISIBLE * means.max())
        span = slice(shown[0], shown[-1] + 1)
        key = levels.tobytes() + means.astype(np.float32).tobytes()
        curves.setdefault(key, ([], levels[span], means[span]))[0].append(family.name)
    entries = []
    for (names, levels, means), colour in zip(curves.values(), style.COLOURS, strict=False):
        if len(curves) == 1 and len(levels) <= 4 * _MOST_BARS:
            ax.bar(levels, means, color=colour, label=names[0])
        else:
            style.curve(ax, levels, means, color=colour, label=names[0])
        entries.append((listing(names, 2), {"color": colour}))
    style.whole_ticks(ax, levels.astype(float))
    ax.set_ylim(bottom=0)
    subject = entries[0][0] if len(curves) == 1 else "each family"
    cut = f" (the first {len(entries)} of {len(curves):,})" if len(curves) > len(entries) else ""
    style.label(ax, f"Long-run distribution of {subject}{cut}", "index", quantity, _approximation(solution, "lines"))
    if len(entries) > 1:
        style.legend(ax, entries)


def _draw_bars(solution: Solution, ax: Axes, values: Mapping[str, float], quantity: str) -> None:
    (names, cut), widths = style.largest(values, _MOST_BARS), _half_widths(solution)
    spread = [widths.get(name, 0.0) for name in names] if widths else None
    lengths = np.nan_to_num([values[name] for name in names], posinf=0.0)
    bars = ax.barh(range(len(names)), lengths, xerr=spread, color=style.COLOURS[0])
    ax.bar_label(bars, [format_cell(values[name], 4) for name in names], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [style.short(name) for name in names], fontsize="small", **style.LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=0.12)
    style.label(ax, f"Long-run {quantity}{cut}", quantity, "", _approximation(solution, "lines"))
    ax.grid(False, axis="y")
