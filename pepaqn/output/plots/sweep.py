"""A sweep as curves against its first parameter, with one for each setting of the others."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing
from pepaqn.errors import UsageError
from pepaqn.output.plots import style
from pepaqn.studies.points import describe
from pepaqn.studies.sweep.result import Sweep, shown_variance_columns
from pepaqn.studies.variance.methods import all_methods

_MOST_IN_LEGEND = 10
_MOST_MEMBERS = 100
_WIDEST_LINEAR_ERROR, _LINEAR_ERRORS = 1.0, 0.01


def draw_sweep(sweep: Sweep, ax: Axes, show: list[str]) -> None:
    names, cut = _columns(sweep, show)
    across = next((name for name, values in sweep.parameters.items() if np.ptp(values)), next(iter(sweep.parameters)))
    members: dict[str, list[int]] = {}
    for row in np.argsort(sweep.parameters[across], kind="stable").tolist():
        members.setdefault(describe({n: v for n, v in sweep.setting(row).items() if n != across}), []).append(row)
    if len(members) > _MOST_MEMBERS:
        cut += f" ({_MOST_MEMBERS} of {len(members):,} curves)"
    family = _evenly(sorted(members, key=lambda member: min(members[member])), _MOST_MEMBERS)
    by_column = {name: _column_style(sweep, name, names, len(family) > 1) for name in names}
    by_member = dict(zip(family, _member_styles(len(family)), strict=True))
    for name in names:
        for member, colour in by_member.items():
            rows = members[member]
            widths = _half_widths(sweep, name, rows)
            look = by_column[name] | colour | {"label": ", ".join(filter(None, (name, member)))}
            style.curve(ax, sweep.parameters[across][rows], sweep.values[name][rows], widths, **look)
    style.scale_across(ax, sweep.parameters[across])

    up = _quantity(sweep, names)
    fixed = f", at {family[0]}" if len(family) == 1 and family[0] else ""
    methods = listing(dict.fromkeys(filter(None, sweep.approximation)))
    if methods and None in sweep.approximation and not sweep.failures:
        methods += " at some points"
    if sweep.half_width and sweep.measure and not methods:
        cut += " (bands are 95% intervals)"
    elif sweep.half_width:
        methods += " (bands are 95% intervals)"
    style.label(ax, f"{style.short(up, 55)} against {across}{fixed}{cut}", across, up, methods)
    if sweep.measure and all(map(_is_error, names)):
        if max(np.nanmax(abs(sweep.values[name])) for name in names) > _WIDEST_LINEAR_ERROR:
            ax.set_yscale("symlog", linthresh=_LINEAR_ERRORS)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=None if ax.get_yscale() == "linear" else 0))
        ax.axhline(0, color="#777777", linewidth=0.8)
    entries = [(_legend_text(sweep, name), by_column[name]) for name in names]
    if len(family) > 1:
        entries = entries if len(names) > 1 or sweep.measure else []
        entries += [(member, by_member[member]) for member in _evenly(family, _MOST_IN_LEGEND)]
    style.legend(ax, entries, below=len(entries) <= 3 and len(family) == 1)


def _columns(sweep: Sweep, show: list[str]) -> tuple[list[str], str]:
    if sweep.measure:
        names = shown_variance_columns(show) or list(reversed(all_methods()))
    else:
        names = style.chosen(show, sweep.values) or list(sweep.values)
    values = {name: sweep.values[name] for name in names if np.isfinite(sweep.values.get(name, np.nan)).any()}
    if not values:
        raise UsageError(f"there is nothing to plot: no point has a value of {listing(names) or 'anything'}")
    return style.largest(values, style.MOST_CURVES)


def _is_error(name: str) -> bool:
    return name.endswith("_error")


def _half_widths(sweep: Sweep, name: str, rows: list[int]) -> Floats | None:
    """That of a simulated variance carries over to its relative error."""
    method = name.removesuffix("_error")
    if sweep.measure and _is_error(name) and method in sweep.half_width:
        return sweep.half_width[method][rows] / sweep.values["estimate"][rows]
    return sweep.half_width[name][rows] if name in sweep.half_width else None


def _evenly(items: list[str], most: int) -> list[str]:
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


def _column_style(sweep: Sweep, name: str, names: list[str], in_family: bool) -> dict[str, Any]:
    """In a family of curves the colour tells the member, and only the dashes tell the column."""
    place = names.index(name)
    look = {"color": style.COLOURS[place], "linestyle": style.DASHES[place]}
    if sweep.measure:
        look = style.of_method(name.removesuffix("_error"))
    return look | {"color": "#444444"} if in_family else look


def _member_styles(count: int) -> list[dict[str, Any]]:
    if count == 1:
        return [{}]
    colours = style.COLOURS[:count] if count <= 6 else colormaps["viridis"](np.linspace(0, 0.9, count)).tolist()
    return [{"color": colour} for colour in colours]


def _quantity(sweep: Sweep, names: list[str]) -> str:
    if not sweep.measure:
        return names[0] if len(names) == 1 else "value"
    kinds = ("mean" if n == "mean" else "relative error in the variance" if _is_error(n) else "variance" for n in names)
    return f"{listing(dict.fromkeys(kinds))} of {sweep.measure}"


def _legend_text(sweep: Sweep, name: str) -> str:
    return style.method_label(name.removesuffix("_error")) if sweep.measure and name != "mean" else name
