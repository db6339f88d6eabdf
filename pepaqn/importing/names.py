"""A file's names as names in a model. Whatever they hold, they stay names."""

import re
import unicodedata

from pepaqn.diagnostics import printable
from pepaqn.language.scanner import LOOKALIKES

_LONGEST = 100
_QUOTES = str.maketrans(dict.fromkeys('"“”„‟«»', "'") | LOOKALIKES)
_TAKEN = ("tau", "infty", "T", "Stop", "_")


class ModelNames:
    """Hands out the distinct names of one model."""

    def __init__(self) -> None:
        self._taken = set(_TAKEN)
        self._uses: dict[str, int] = {}

    def action(self, name: str) -> str:
        """The name itself, in quotes unless it is a plain word in lower case."""
        text = self._distinct(printable(name).translate(_QUOTES))
        is_keyword = text in ("if", "not", "sum", "par", "servers", "speed")
        return text if re.fullmatch(r"[a-z]\w*", text, re.ASCII) and not is_keyword else f'"{text}"'

    def state(self, *parts: str) -> str:
        """The parts joined as the name of a process."""
        text = _joined(parts)
        text = text[:1].upper() + text[1:]
        return self._distinct(text if re.match("[A-Z]", text) else f"Job_{text}")

    def number(self, prefix: str, *parts: str) -> str:
        """The name of a parameter, a measure or a query."""
        return self._distinct(_joined((prefix, *parts)))

    def _distinct(self, name: str) -> str:
        text = stem = unicodedata.normalize("NFC", name[:_LONGEST]).strip() or "unnamed"
        while (key := unicodedata.normalize("NFKC", text)) in self._taken:
            self._uses[stem] = self._uses.get(stem, 1) + 1
            text = f"{stem}_{self._uses[stem]}"
        self._taken.add(key)
        return text


def _joined(parts: tuple[str, ...]) -> str:
    text = unicodedata.normalize("NFKC", " ".join(parts)).translate(_QUOTES)
    return "_".join(re.findall(r"[^\W_]+", text))
