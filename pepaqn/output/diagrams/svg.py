"""Diagrams as SVG."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from textwrap import wrap
from typing import NamedTuple

from markupsafe import Markup

from pepaqn.output.diagrams.diagram import STYLES, Arrow, Box, Diagram, shortened
from pepaqn.output.diagrams.layout import PORT_GAP, Item, LayeredLayout, kept_apart, lay_out
from pepaqn.output.templating import coordinate, render

_TITLE, _SMALL, _LINE = 13.0, 11.0, 15.0  # two sizes of type, and the height of a line
_ICONS = {"queue": 46.0, "delay": 30.0}
_HEAD, _LOOP, _MARGIN = 7.0, 26.0, 14.0
_WIDEST_ROW = 900.0


class Label(NamedTuple):
    x: float
    y: float
    width: float
    lines: list[str]
    colour: str


class Stroke(NamedTuple):
    path: str
    head: str
    colour: str


@dataclass
class Panel:
    """One diagram in place. Its graph starts at `inset` and `top`, under the heading."""

    title: str
    notes: list[tuple[str, str]] = field(default_factory=list)
    boxes: list[tuple[Box, Item]] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    inset: float = 0.0
    top: float = 0.0
    width: float = 0.0
    height: float = 0.0


def text_width(text: str, size: float) -> float:
    """An estimate, on the generous side, for Helvetica and its likes."""

    def ems(character: str) -> float:
        if not character.isascii():
            return 0.0 if unicodedata.combining(character) else 1.0 if ord(character) > 0x2000 else 0.7
        if character in "mwMW@%":
            return 0.92
        return 0.33 if character in " .,:;'!|()[]ijlftrI/-" else 0.74 if character.isupper() else 0.59

    return size * sum(map(ems, text))


def to_svg(diagrams: Sequence[Diagram]) -> Markup:
    """The diagrams side by side, in as many rows as they need."""
    placed: list[tuple[float, float, Panel]] = []
    x = y = bottom = _MARGIN
    for panel in map(arranged, diagrams):
        if x > _MARGIN and x + panel.width > _WIDEST_ROW:
            x, y = _MARGIN, bottom + 2 * _MARGIN
        placed.append((x, y, panel))
        x, bottom = x + panel.width + 3 * _MARGIN, max(bottom, y + panel.height)
    width = max(x + panel.width for x, _, panel in placed) + _MARGIN
    title = ", ".join(panel.title for _, _, panel in placed)
    shared = {"styles": STYLES, "icons": _ICONS, "line": _LINE}
    return render(
        "picture.svg", panels=placed, width=round(width), height=round(bottom + _MARGIN), title=title, **shared
    )


def arranged(diagram: Diagram) -> Panel:
    panel = Panel(shortened(diagram.title, 60))
    loops: dict[Hashable, list[Arrow]] = {}
    for arrow in diagram.arrows:
        if arrow.source == arrow.target:
            loops.setdefault(arrow.source, []).append(arrow)
    links = {arrow: _label_item(diagram.label(arrow)) for arrow in diagram.arrows if arrow.source != arrow.target}
    items = {key: _box_item(box) for key, box in diagram.boxes.items()}
    for key, arrows in loops.items():
        labels = [_label_item(diagram.label(arrow)) for arrow in arrows]
        items[key].beside = _LOOP + max(label.width for label in labels)
        items[key].height = max(items[key].height, len(arrows) * max(22, *(label.height for label in labels)))
    layout = lay_out(items, [(arrow.source, arrow.target, label) for arrow, label in links.items()])
    panel.boxes = [(box, items[key]) for key, box in diagram.boxes.items()]
    for (arrow, label), route in zip(links.items(), layout.routes, strict=True):
        panel.strokes.append(_stroke(route, layout, route[0] is items[arrow.source], arrow.colour))
        panel.labels.append(Label(label.x, label.y, label.width, diagram.label(arrow), arrow.colour))
    for key, arrows in loops.items():
        _add_loops(panel, items[key], [(diagram.label(arrow), arrow.colour) for arrow in arrows])

    columns = int(max(layout.width, 230) / (0.49 * _SMALL))
    panel.notes = [(line, colour) for note, colour in diagram.notes for line in wrap(shortened(note, 300), columns)]
    heading = [1.08 * text_width(panel.title, _TITLE + 1), *(text_width(line, _SMALL) for line, _ in panel.notes)]
    panel.width = max(layout.width, *heading)
    panel.inset, panel.top = (panel.width - layout.width) / 2, _LINE * (len(panel.notes) + 2)
    panel.height = panel.top + layout.height
    return panel


def _box_item(box: Box) -> Item:
    title, *details = box.lines
    width = max([1.06 * text_width(title, _TITLE), *(text_width(line, _SMALL) for line in details)])
    return Item(max(44, width + 22 + _ICONS.get(box.kind, 0)), _LINE * len(box.lines) + 14, is_box=True)


def _label_item(lines: list[str]) -> Item:
    return Item(max((text_width(line, _SMALL) + 4 for line in lines), default=0), _LINE * len(lines))


def _port(box: Item, neighbours: list[Item], near: Item) -> float:
    """Arrows meet a side of a box in the order in which they come, and as straight as there is room for."""
    half, count = box.width / 2 - PORT_GAP, len(neighbours)
    ordered = sorted(neighbours, key=lambda item: item.x)
    place = ordered.index(near)
    wanted = kept_apart([(item.x, 1.0) for item in ordered], [PORT_GAP * number for number in range(count)])[place]
    return min(max(wanted, box.x - half + PORT_GAP * place), box.x + half - PORT_GAP * (count - 1 - place))


def _stroke(route: list[Item], layout: LayeredLayout, downwards: bool, colour: str) -> Stroke:
    upper, lower = route[0], route[-1]
    columns = [_port(upper, upper.below, route[1]), *(item.x for item in route[1:-1])]
    columns.append(_port(lower, lower.above, route[-2]))
    start, end = upper.y + upper.height / 2, lower.y - lower.height / 2
    first, last = (start, end - _HEAD) if downwards else (start + _HEAD, end)
    steps = [f"M{_point(columns[0], first)}"]
    for row, (left, right) in enumerate(pairwise(columns), upper.row):
        top, bottom = max(layout.bands[row][1], first), min(layout.bands[row + 1][0], last)
        if abs(left - right) > 0.05:
            middle = (top + bottom) / 2
            steps.append(f"V{coordinate(top)}C{_point(left, middle)} {_point(right, middle)} {_point(right, bottom)}")
    x, tip, base = (columns[-1], end, last) if downwards else (columns[0], start, first)
    head = " ".join([_point(x, tip), _point(x - 3.6, base), _point(x + 3.6, base)])
    return Stroke("".join(steps) + f"V{coordinate(last)}", head, colour)


def _add_loops(panel: Panel, box: Item, loops: list[tuple[list[str], str]]) -> None:
    x = box.x + box.width / 2
    for number, (lines, colour) in enumerate(loops):
        y, width = box.y + box.height * ((number + 0.5) / len(loops) - 0.5), _label_item(lines).width
        path = f"M{_point(x, y - 7)}h14a7 7 0 0 1 0 14h-{coordinate(14 - _HEAD)}"
        head = " ".join([_point(x, y + 7), _point(x + _HEAD, y + 3.4), _point(x + _HEAD, y + 10.6)])
        panel.strokes.append(Stroke(path, head, colour))
        panel.labels.append(Label(x + _LOOP + width / 2, y, width, lines, colour))


def _point(x: float, y: float) -> str:
    return f"{coordinate(x)},{coordinate(y)}"
