"""What a picture shows, apart from where it is drawn."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from pepaqn.diagnostics import printable

# The fill and the border of each kind of box.
STYLES = {
    "state": ("#f4f7fb", "#7d8da3"),
    "initial": ("#dbe9fb", "#2563ab"),
    "submodel": ("#e6f0fc", "#2563ab"),
    "environment": ("#fdf1dc", "#b8730f"),
    "queue": ("#e6f0fc", "#2563ab"),
    "delay": ("#e7f5ec", "#2c8055"),
    "more": ("#ffffff", "#8b97a7"),
}
INK = "#566273"
# Distinct for the common kinds of colour blindness, and dark enough for text.
COLOURS = ("#1f63b0", "#c2570c", "#1d7f5c", "#9c4a9a", "#7a6a00", "#0b7f99")

_LONGEST_LINE = 44
_MOST_LABEL_LINES = 3


def shortened(text: str, most: int = _LONGEST_LINE) -> str:
    return printable(text if len(text) <= most else text[: most - 1] + "…")


@dataclass(frozen=True)
class Box:
    """The first line is the title. `kind` is a key of `STYLES`."""

    kind: str
    text: Sequence[str]

    @property
    def lines(self) -> list[str]:
        return [shortened(line) for line in self.text]


@dataclass(frozen=True)
class Arrow:
    source: Hashable
    target: Hashable
    colour: str = INK


@dataclass
class Diagram:
    """Boxes are drawn from the top down in their order here. `notes` are lines under the title, each in a colour."""

    title: str
    notes: list[tuple[str, str]] = field(default_factory=list)
    boxes: dict[Hashable, Box] = field(default_factory=dict)
    arrows: dict[Arrow, dict[str, None]] = field(default_factory=dict)

    def connect(self, source: Hashable, target: Hashable, label: str = "", colour: str = INK) -> None:
        """Parallel arrows of one colour are one arrow with several labels."""
        self.arrows.setdefault(Arrow(source, target, colour), {}).update({label: None} if label else {})

    def label(self, arrow: Arrow) -> list[str]:
        lines = list(self.arrows[arrow])
        if len(lines) > _MOST_LABEL_LINES:
            lines[_MOST_LABEL_LINES - 1 :] = [f"and {len(lines) - _MOST_LABEL_LINES + 1:,} more"]
        return [shortened(line) for line in lines]

    def elided(self, kept: set[Hashable], noun: str) -> "Diagram":
        """The diagram with one box in the place of all that are not kept."""
        if len(kept) >= len(self.boxes) - 1:
            return self
        rest, more = object(), Box("more", [f"{len(self.boxes) - len(kept):,} more {noun}"])
        boxes = {(key if key in kept else rest): (box if key in kept else more) for key, box in self.boxes.items()}
        smaller = Diagram(self.title, self.notes, boxes)
        for arrow, labels in self.arrows.items():
            source, target = (end if end in kept else rest for end in (arrow.source, arrow.target))
            if source is not rest or target is not rest:
                smaller.arrows.setdefault(Arrow(source, target, arrow.colour), {}).update(labels)
        return smaller
