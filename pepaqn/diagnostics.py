"""Errors and warnings about a model, with their place in its text."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

_WIDEST_EXCERPT = 160


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, with `\\n` line ends, and the name by which messages call it."""

    name: str
    text: str = field(repr=False)

    @cached_property
    def _line_starts(self) -> list[int]:
        starts = [0]
        while (end := self.text.find("\n", starts[-1])) >= 0:
            starts.append(end + 1)
        return starts

    def position(self, offset: int) -> tuple[int, int]:
        """The line and column of an offset, both counted from 1."""
        line = bisect_right(self._line_starts, offset)
        return line, offset - self._line_starts[line - 1] + 1

    def line(self, number: int) -> str:
        start = self._line_starts[number - 1]
        end = self.text.find("\n", start)
        return self.text[start : end if end >= 0 else None]


class Span(NamedTuple):
    """The characters `start:end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def place(self) -> str:
        line, column = self.source.position(self.start)
        return f"{self.source.name}:{line}:{column}"

    def excerpt(self) -> list[str]:
        """The first line of the span, cut to a readable width, and carets under it."""
        number, column = self.source.position(self.start)
        first = max(0, column - _WIDEST_EXCERPT // 2) if column > _WIDEST_EXCERPT - 20 else 0
        line = self.source.line(number)[first : first + _WIDEST_EXCERPT]
        line = "".join(character if character.isprintable() else " " for character in line)
        indent = column - 1 - first
        return [f"    {line}", "    " + " " * indent + "^" * max(1, min(self.end - self.start, len(line) - indent))]

    def to_dict(self) -> dict[str, Any]:
        start, end = self.source.position(self.start), self.source.position(self.end)
        return {
            "file": self.source.name,
            "range": {"start": {"line": start[0], "column": start[1]}, "end": {"line": end[0], "column": end[1]}},
        }


@dataclass(frozen=True)
class Diagnostic:
    """One finding. `code` is stable; `related` points to other places, `details` adds lines such as a trace."""

    severity: Literal["error", "warning"]
    code: str
    message: str
    span: Span | None = None
    hint: str | None = None
    related: tuple[tuple[str, Span], ...] = ()
    details: tuple[str, ...] = ()

    def __str__(self) -> str:
        place = f"{self.span.place()}: " if self.span else ""
        headline = f"warning: {self.message} [{self.code}]" if self.severity == "warning" else self.message
        lines = [place + headline, *(self.span.excerpt() if self.span else ())]
        for remark, span in self.related:
            lines += [f"{span.place()}: {remark}", *span.excerpt()]
        lines += [f"  {detail}" for detail in self.details]
        return "\n".join([*lines, f"  hint: {self.hint}"] if self.hint else lines)

    def to_dict(self) -> dict[str, Any]:
        return {
            "severity": self.severity,
            "code": self.code,
            "message": self.message,
            **(self.span.to_dict() if self.span else {"file": None, "range": None}),
            "hint": self.hint,
            "related": [{"message": remark, **span.to_dict()} for remark, span in self.related],
            "details": list(self.details),
        }


def listing(names: Iterable[str], most: int = 8) -> str:
    """`a, b and c`, or the first few and how many more."""
    items = list(names)
    if len(items) > most:
        return f"{', '.join(items[: most - 1])} and {len(items) - most + 1:,} more"
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 state`, `2,000 states`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """The text on one line, for a comment or a label."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
