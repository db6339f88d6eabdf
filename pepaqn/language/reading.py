"""From a file or a string to a `Source`."""

import os
import sys
import unicodedata
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

from pepaqn.diagnostics import Diagnostic, Source
from pepaqn.errors import LimitError, ModelError, UsageError
from pepaqn.files import decode
from pepaqn.language.faults import past_limit
from pepaqn.language.foreign import table_advice
from pepaqn.limits import Limits
from pepaqn.resources import shipped_folder
from pepaqn.wording import option

STANDARD_INPUT = "<stdin>"

# What a PDF or an old editor leaves in text: ligatures, soft hyphens, end-of-file marks and other line ends.
_REPLACEMENTS = {
    "\r\r\n": "\n",
    "\r\n": "\n",
    **dict.fromkeys("\r\x85\u2028\u2029", "\n"),
    **dict.fromkeys("\ufeff\xad\x1a", ""),
    **{ligature: unicodedata.normalize("NFKC", ligature) for ligature in "ﬀﬁﬂﬃﬄ"},
}
_BLOCK = 1 << 20


def read_source(path: str | os.PathLike[str], limits: Limits) -> Source:
    """Read a model from a file, or from standard input if `path` is `-`.

    Raises `UsageError` if it cannot be read, `ModelError` if it is not text, and `LimitError` if it is too large.
    """
    name, data = STANDARD_INPUT if path == "-" else os.fspath(path), read_bytes(path, limits)
    if data.startswith(b"PK\x03\x04") and b"xl/workbook" in data:
        raise ModelError(Diagnostic("error", "not-text", f"{name} is an xlsx workbook: {table_advice(name)}"))
    return source_from_text(decode(data), name, limits)


def read_bytes(path: str | os.PathLike[str], limits: Limits) -> bytes:
    """The content of a file, or of standard input for `-`. Raises `UsageError` or `LimitError`."""
    name = STANDARD_INPUT if path == "-" else os.fspath(path)
    if path == "-" and not hasattr(sys.stdin, "buffer"):
        raise UsageError("cannot read the model: there is no standard input")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            return _read_within(file, name, limits)
    except (OSError, ValueError) as error:
        advice = _example_advice(name) if isinstance(error, FileNotFoundError) else ""
        raise UsageError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}{advice}") from None


def source_from_text(text: str, name: str, limits: Limits) -> Source:
    """The text with `\\n` line ends and composed accents, so that names which look alike are alike.

    `name` is what messages call it. Raises `ModelError` if it is not text, and `LimitError` if it is too large.
    """
    if len(text) > limits.file_size:
        raise _too_large(name, limits)
    text = text.rstrip("\0")
    if "\0" in text:
        hint = "save the model as plain text"
        raise ModelError(Diagnostic("error", "not-text", f"{name} is not a text file", hint=hint))
    return Source(name, normalised(text))


def normalised(text: str) -> str:
    """The text as a `Source` holds it, which may be longer or shorter."""
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def _example_advice(name: str) -> str:
    """The manual and the help name examples by their paths in a checkout, which an installed package lacks."""
    path = Path(name)
    if not os.path.isfile(shipped_folder("examples") / path.name) or path.suffix != ".pepa":
        return ""
    return f"\n  hint: `pepaqn example {path.stem}` prints that example, and {option('output')} saves a copy"


def _read_within(file: BinaryIO, name: str, limits: Limits) -> bytes:
    data = bytearray()
    while block := file.read(_BLOCK):
        data += block
        if len(data) > limits.file_size:
            raise _too_large(name, limits)
    return bytes(data)


def _too_large(name: str, limits: Limits) -> LimitError:
    return past_limit(limits, "file_size", f"{name} has too many bytes", None)
