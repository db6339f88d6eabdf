"""A model's names as the plain identifiers that other tools take."""

import re
import unicodedata
from collections.abc import Callable, Iterable

_LONGEST = 60


def _ascii_name(name: str) -> str:
    """ASCII letters, digits and underscores: `Queue(1,-2)` becomes `Queue_1_m2`, and `λ` becomes `lamda`."""
    letters = "".join(map(_ascii, unicodedata.normalize("NFKD", name[: 4 * _LONGEST])))
    letters = re.sub(r"(?<=[(,])-(?=\d)", "m", letters).replace("'", "_prime")
    return re.sub(r"[^A-Za-z0-9_]+", "_", letters).strip("_")[:_LONGEST]


def _ascii(character: str) -> str:
    if character.isascii() or unicodedata.combining(character):
        return character if character.isascii() else ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    return " " if not greek else greek[2].lower() if greek[1] == "SMALL" else greek[2].title()


class Identifiers:
    """Hands out distinct identifiers. `adapt` turns an ASCII name into a legal one, unless it is `reserved`."""

    def __init__(self, adapt: Callable[[str], str], reserved: Iterable[str] = ()) -> None:
        self.adapt, self.taken = adapt, set(reserved)
        self._last_suffix: dict[str, int] = {}

    def fresh(self, name: str) -> str:
        identifier = stem = self.adapt(_ascii_name(name))
        while identifier in self.taken:
            self._last_suffix[stem] = self._last_suffix.get(stem, 1) + 1
            identifier = f"{stem}_{self._last_suffix[stem]}"
        self.taken.add(identifier)
        return identifier

    def assign(self, names: Iterable[str], legal: str) -> dict[str, str]:
        """An identifier for each name. One that matches the pattern `legal` stays as it is."""
        distinct = list(dict.fromkeys(names))
        kept = {name for name in distinct if re.fullmatch(legal, name) and name not in self.taken}
        self.taken |= kept
        return {name: name if name in kept else self.fresh(name) for name in distinct}
