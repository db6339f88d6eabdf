"""Distributions as small SVG charts, for the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pepaqn.arrays import Floats
from pepaqn.output.diagrams.diagram import COLOURS, shortened
from pepaqn.output.templating import coordinate, render

_LEFT, _RIGHT, _TOP, _BOTTOM = 44.0, 328.0, 8.0, 148.0
_MOST_BARS = 70
_TAIL = 1e-5  # the probability at either end that may fall outside a chart
_DASHES = ("5 3", "none")


@dataclass(frozen=True)
class Chart:
    title: str
    svg: Markup
    remark: str = ""


def value_chart(title: str, series: Mapping[str, Mapping[float, float]], remark: str = "") -> Chart:
    """The first distribution as bars, and any others as lines over them."""
    spreads = {name: np.array(sorted(found.items())).T for name, found in series.items()}
    low, high = math.inf, -math.inf
    for values, probability in spreads.values():
        inside = values[(np.cumsum(probability) > _TAIL) & (np.cumsum(probability[::-1])[::-1] > _TAIL)]
        low, high = min(low, inside[0]), max(high, inside[-1])
    distinct = np.unique(np.concatenate([values for values, _ in spreads.values()]))
    step = max(float(np.diff(distinct).min()), (high - low) * 1e-9) if len(distinct) > 1 else 1.0
    width = step * math.ceil(((high - low) / step + 1) / _MOST_BARS - 1e-9)
    count = int((high - low) / width + 1e-6) + 1
    heights = {}
    for name, (values, probability) in spreads.items():
        shown = (low <= values) & (values <= high)
        heights[name] = np.bincount(
            ((values[shown] - low) / width + 1e-6).astype(int), probability[shown], count
        ).astype(float)
    marks = _round_numbers(low, high, 5, step) if high > low else [low]
    ticks = [(((mark - low + step / 2) / width) / count, f"{mark:.7g}", "middle") for mark in marks]
    return _chart(title, heights, ticks, remark + (f" Each bar spans {width:.3g}." if width > step else ""))


def state_chart(title: str, names: Sequence[str], probability: Floats, remark: str = "") -> Chart:
    """A bar for each local state, or for each run of them if there are many."""
    run = math.ceil(len(names) / _MOST_BARS)
    heights = np.add.reduceat(probability, np.arange(0, len(names), run))
    if len(names) <= 4:
        ticks = [((n + 0.5) / len(names), shortened(name, 46 // len(names)), "middle") for n, name in enumerate(names)]
    else:
        ticks = [(0.0, shortened(names[0], 20), "start"), (1.0, shortened(names[-1], 20), "end")]
    return _chart(title, {"": heights}, ticks, remark + (f" Each bar holds {run:,} states." if run > 1 else ""))


def time_chart(title: str, times: Floats, cdf: Floats, remark: str = "") -> Chart:
    """A bar for the probability between each two times, which are evenly spaced from 0."""
    ticks = [(mark / times[-1], f"{mark:.7g}", "middle") for mark in _round_numbers(0.0, float(times[-1]), 5)]
    return _chart(title, {"": np.diff(cdf)}, ticks, f"{remark} Each bar spans {times[1]:.3g}.")


def _chart(title: str, heights: Mapping[str, Floats], ticks: list[tuple[float, str, str]], remark: str) -> Chart:
    peak = max(float(row.max()) for row in heights.values()) or 1.0
    (name, first), *others = heights.items()
    slot = (_RIGHT - _LEFT) / len(first)
    bar = min(0.82 * slot, 48.0)

    def y(probability: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * probability / (1.05 * peak)

    def middle(place: int) -> float:
        return _LEFT + (place + 0.5) * slot

    bars = "".join(
        f"M{coordinate(middle(place) - bar / 2)} {_BOTTOM:g}V{coordinate(y(height))}h{coordinate(bar)}V{_BOTTOM:g}z"
        for place, height in enumerate(first)
    )
    lines = [
        (label, " ".join(f"{coordinate(middle(n))},{coordinate(y(p))}" for n, p in enumerate(row)), colour, dashes)
        for (label, row), colour, dashes in zip(others, COLOURS[1:], _DASHES, strict=False)
    ]
    svg = render(
        "chart.html",
        title=title,
        name=name,
        bars=bars,
        lines=lines,
        levels=[(y(level), f"{level:.3g}") for level in _round_numbers(0, 1.05 * peak, 4)],
        ticks=[(_LEFT + share * (_RIGHT - _LEFT), text, anchor) for share, text, anchor in ticks],
        box=(_LEFT, _RIGHT, _BOTTOM),
    )
    return Chart(title, svg, remark.strip())


def _round_numbers(low: float, high: float, most: int, finest: float = 0.0) -> list[float]:
    rough = max((high - low) / most, finest)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough * (1 - 1e-9))
    return [step * k for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)] or [low, high]
