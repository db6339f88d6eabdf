"""Standard streams that may be closed, or unable to show every character."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from pepaqn.cli.flags import with_flags
from pepaqn.errors import PepaqnError


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed before the program began
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def unless_closed(stream: TextIO) -> Iterator[None]:
    """A reader who has had enough is no fault: the rest is dropped, even what Python flushes at exit."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def error_text(error: PepaqnError) -> str:
    """One with a place in a model starts with that."""
    return str(error) if error.diagnostics and error.diagnostics[0].span else f"error: {error}"


def tell(message: object) -> None:
    """Print a warning or an error."""
    with unless_closed(sys.stderr):
        print(with_flags(str(message)), file=sys.stderr)
