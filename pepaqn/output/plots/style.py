"""What all plots have in common: colours, scales, labels and legends."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing, printable
from pepaqn.errors import UsageError
from pepaqn.studies.variance import methods

# Okabe and Ito's colours, which stay distinct with colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (9, 3)), (0, (1, 3)), (0, (3, 4)))
MOST_CURVES = len(COLOURS)
_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "#000000", "linestyle": "-"},
    "system_state": {"color": COLOURS[0], "linestyle": "--"},
    "component_state": {"color": COLOURS[1], "linestyle": ":"},
    "linear_noise": {"color": COLOURS[4], "linestyle": "-."},
    "moments": {"color": COLOURS[2], "linestyle": DASHES[4]},
    "truncation": {"color": COLOURS[5], "linestyle": DASHES[5]},
    "simulation": {"color": COLOURS[3], "linestyle": DASHES[7]},
}
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_MOST_MARKED = 25


def short(text: str, most: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most * 2 // 3]}…{text[-(most // 3 - 1) :]}"


def of_method(method: str) -> dict[str, Any]:
    """The line of a variance study's method."""
    return _METHOD_STYLES.get(method, {"color": COLOURS[7], "linestyle": DASHES[6]})


def method_label(method: str) -> str:
    return f"{method.replace('_', '-')} approximation" if method in methods.APPROXIMATIONS else methods.label(method)


def label(ax: Axes, title: str, across: str, up: str, approximation: str | None = None) -> None:
    caveat = f"\nAPPROXIMATE, by {approximation}" if approximation else ""
    ax.set_title(short(title, 80) + caveat, loc="left", fontsize="medium", **LITERAL)
    ax.set_xlabel(short(across, 70), **LITERAL)
    ax.set_ylabel(short(up, 55), **LITERAL)
    ax.grid(color="#e4e4e4", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes, entries: Sequence[tuple[str, Mapping[str, Any]]], below: bool = False) -> None:
    """Outside the axes, where it hides nothing. Each entry is a text and the style of its line."""
    handles = [Line2D([], [], **style) for _, style in entries]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    if below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": min(len(entries), 3)}
    box = ax.legend(handles, ["-"] * len(entries), frameon=False, fontsize="small", handlelength=2.8, **place)
    for text, (name, _) in zip(box.get_texts(), entries, strict=True):
        text.set(text=short(name), **LITERAL)


def curve(ax: Axes, across: Floats, up: Floats, half_width: Floats | None = None, **style: Any) -> None:
    """Few points are marked, and so is one between two gaps, which a line would not show."""
    known = np.pad(np.isfinite(up), 1)
    marked = known[1:-1] & (len(across) <= _MOST_MARKED or ~(known[:-2] | known[2:]))
    ax.plot(across, up, marker="o", markersize=3.5, markevery=marked.tolist(), linewidth=1.7, **style)
    if half_width is not None:
        ax.fill_between(across, up - half_width, up + half_width, color=style["color"], alpha=0.2, linewidth=0)


def scale_across(ax: Axes, values: Floats) -> None:
    """Logarithmic if the values are spread more evenly that way, over a wide range."""
    values = np.unique(values)
    if len(values) > 2 and values[0] > 0 and values[-1] >= 10 * values[0]:
        linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (values, np.log(values)))
        if logarithmic < linear:
            ax.set_xscale("log")
            return
    whole_ticks(ax, values)


def whole_ticks(ax: Axes, values: Floats) -> None:
    if len(values) > 1 and np.all(values == np.round(values)):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def chosen(show: Iterable[str], known: Iterable[str]) -> list[str]:
    """The known names that `show` asks for. Spaces, quotes and `#` are optional, and `Queue` means every index."""

    def key(name: str) -> str:
        return "".join(name.split()).replace('"', "").removeprefix("#")

    keys = {name: key(name) for name in known}
    found: list[str] = []
    for name in show:
        wanted = key(name)
        family = f"{wanted.removesuffix(')')}("
        matches = [name] if name in keys else [each for each, its in keys.items() if its == wanted]
        matches = matches or [each for each, its in keys.items() if its.startswith(family)]
        if not matches:
            raise UsageError(f"there is no {name} to plot; there are {listing(keys, 30)}")
        found += matches
    return list(dict.fromkeys(found))


def largest(values: Mapping[str, Any], most: int) -> tuple[list[str], str]:
    """The names with the largest values, in their own order, and words for a title if some are left out."""
    kept = set(sorted(values, key=lambda name: -np.nanmax(np.abs(values[name]), initial=0))[:most])
    cut = f" (the {most} largest of {len(values):,})" if len(values) > most else ""
    return [name for name in values if name in kept], cut
