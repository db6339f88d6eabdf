"""Between offsets in a model's source and an editor's lines and columns.

An editor counts in code units of the text as it was typed. The source has composed accents and plain line ends.
"""

import re
from bisect import bisect_right
from itertools import accumulate

from pepaqn.language.reading import normalised

_LINE_END = re.compile(r"\r\n|\r|\n")
_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class PositionMap:
    """`text` is the source's text. Lines and columns count from 0, and columns are in units of `encoding`."""

    def __init__(self, typed: str, encoding: str = "utf-16") -> None:
        self.newline = "\r\n" if "\r\n" in typed else "\n"
        self._typed = _LINE_END.split(typed)
        self._lines = [line if line.isascii() and "\x1a" not in line else normalised(line) for line in self._typed]
        self._starts = [0, *accumulate(len(line) + 1 for line in self._lines[:-1])]
        self._codec, self._unit_bytes = _CODECS[encoding]
        self.text = "\n".join(self._lines)

    def position(self, offset: int) -> tuple[int, int]:
        """The line and the column of an offset."""
        line = bisect_right(self._starts, offset) - 1
        typed, characters = self._typed[line], offset - self._starts[line]
        if typed != self._lines[line]:
            cuts = range(len(typed) + 1)
            characters = bisect_right(cuts, characters, key=lambda cut: len(normalised(typed[:cut]))) - 1
        return line, characters if typed.isascii() else self._units(typed[:characters])

    def offset(self, line: int, column: int) -> int:
        """A column past the end of its line means that end, and likewise a line."""
        if line >= len(self._typed):
            return len(self.text)
        typed = self._typed[line]
        characters = bisect_right(range(len(typed) + 1), column, key=lambda cut: self._units(typed[:cut])) - 1
        return self._starts[line] + len(normalised(typed[:characters]))

    def _units(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._unit_bytes
