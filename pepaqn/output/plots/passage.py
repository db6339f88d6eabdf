"""The distribution of a passage time, and of each of its outcomes."""

from typing import Any

from matplotlib.axes import Axes

from pepaqn.analysis.passage import PassageTime
from pepaqn.diagnostics import listing
from pepaqn.output.plots import style


def draw_passage(passage: PassageTime, ax: Axes, show: list[str]) -> None:
    """`show` picks among the passage's `curves`. By default they are all but the outcomes' densities."""
    curves, widths = passage.curves(), passage.half_width.curves() if passage.half_width else {}
    names = style.chosen(show, curves) or [name for name in curves if not name.startswith("pdf(")]
    names = names[: style.MOST_CURVES]
    has_chances, has_densities = (any(name.startswith(kind) for name in names) for kind in ("cdf", "pdf"))
    methods = None if passage.exact else listing(dict.fromkeys(part.method for part in passage.parts))
    caveat = f"{methods} (bands are 95% intervals)" if widths else methods
    style.label(ax, passage.title, "time", "probability of having ended" if has_chances else "density", caveat)
    second = ax.twinx() if has_chances and has_densities else ax
    entries = []
    for name, colour in zip(names, style.COLOURS, strict=False):
        is_density = name.startswith("pdf")
        look: dict[str, Any] = {"color": colour, "linestyle": "--" if is_density else "-"}
        style.curve(second if is_density else ax, passage.times, curves[name], widths.get(name), label=name, **look)
        entries.append((_legend_text(passage, name), look))
    if has_chances:
        ax.set_ylim(0, 1.04)
    if "cdf" in names:
        _mark_quantiles(passage, ax)
    if has_densities:
        second.set_ylabel("density")
        second.set_ylim(bottom=0)
        second.spines["top"].set_visible(False)
    if passage.times[0] <= passage.mean <= passage.times[-1]:
        mean: dict[str, Any] = {"color": "#777777", "linestyle": ":"}
        ax.axvline(passage.mean, **mean)
        entries.append((f"mean {passage.mean:.4g}", mean))
    style.scale_across(ax, passage.times)
    style.legend(ax, entries, below=len(entries) <= 3 or second is not ax)


def _legend_text(passage: PassageTime, curve: str) -> str:
    kind, action = curve[:3], curve[4:-1]
    if not action:
        return "distribution (cdf)" if kind == "cdf" else "density (pdf)"
    return (
        f"by {action} ({passage.outcomes[action].probability:.3g} in all)" if kind == "cdf" else f"density of {action}"
    )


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
