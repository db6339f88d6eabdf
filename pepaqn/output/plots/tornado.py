"""A tornado plot: the elasticities as bars, the largest on top."""

import math

import numpy as np
from matplotlib.axes import Axes

from pepaqn.errors import UsageError
from pepaqn.output.plots import style
from pepaqn.studies.sensitivity.result import Sensitivity

_MOST_BARS, _MOST_EXPRESSIONS = 24, 4


def draw_tornado(result: Sensitivity, ax: Axes, show: list[str]) -> None:
    """Elasticities have no unit, so several expressions share the axis."""
    defined = [text for text, of in result.elasticity.items() if any(map(math.isfinite, of.values()))]
    texts = (style.chosen(show, result.value) or defined)[:_MOST_EXPRESSIONS]
    if not defined:
        raise UsageError("there is no elasticity to plot, as each value is 0 or unbounded")
    sizes = {name: np.nan_to_num([result.elasticity[text][name] for text in texts]) for name in result.parameters}
    names, omitted = style.largest(sizes, _MOST_BARS // len(texts))
    names.sort(key=lambda name: -np.abs(sizes[name]).max())
    height = 0.8 / len(texts)
    for number, colour in enumerate(style.COLOURS[: len(texts)]):
        lengths = np.array([sizes[name][number] for name in names])
        places = np.arange(len(names)) + (number - (len(texts) - 1) / 2) * height
        bars = ax.barh(places, lengths, 0.9 * height, color=colour)
        labels = [f"{length:+.3g}" if length else "" for length in lengths]
        ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [style.short(f"{name} = {result.parameters[name]:g}", 30) for name in names])
    for label in ax.get_yticklabels():
        label.set(**style.LITERAL)
    reach = 1.2 * max(np.abs(sizes[name]).max() for name in names) or 1.0
    ax.set(xlim=(-reach, reach), ylim=(len(names) - 0.4, -0.6))
    ax.axvline(0, color="#000000", linewidth=0.8)
    title = f"Sensitivity of {texts[0]}" if len(texts) == 1 else "Sensitivity"
    style.label(ax, title + omitted, "elasticity: % change for 1% more of the parameter", "", result.approximation)
    ax.grid(axis="y", visible=False)
    if len(texts) > 1:
        style.legend(ax, [(text, {"color": c, "linewidth": 6}) for text, c in zip(texts, style.COLOURS, strict=False)])
