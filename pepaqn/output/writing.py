"""Write a file whole or not at all, and never over a model."""

import os
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from pepaqn.errors import UsageError
from pepaqn.language.reading import STANDARD_INPUT


def check_destination(path: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> Path:
    """Refuse, before any long work, a path that cannot be written or that is one of the `inputs`."""
    target = Path(path)
    if any(_is_input(target, given) for given in inputs):
        raise UsageError(f"{target} is the input itself, and is never replaced: choose another output path")
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise UsageError(f"cannot write {target}: it is a folder; give the name of a file")
    if not os.path.isdir(target.parent):
        raise UsageError(f"cannot write {target}: there is no folder {target.parent}; create it or choose another path")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise UsageError(f"cannot write {target}: permission denied; choose another path")
    return target


def _is_input(target: Path, given: str | os.PathLike[str]) -> bool:
    """Standard input may be a file too, as in `pepaqn report - < model.pepa`."""
    try:
        piped = given in ("-", STANDARD_INPUT)
        source = os.fstat(sys.stdin.fileno()) if piped else os.stat(given)
        return os.path.isfile(target) and os.path.samestat(target.stat(), source)
    except (OSError, ValueError, AttributeError):
        return False


def write_file(path: str | os.PathLike[str], content: str | bytes, *inputs: str | os.PathLike[str]) -> None:
    """Write text as UTF-8, or bytes. Raises UsageError if that fails, or if `path` is one of the `inputs`."""
    target = check_destination(path, *inputs)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    resolved = Path(os.path.realpath(target))
    draft = resolved.with_name(f".pepaqn-{secrets.token_hex(6)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe, which must not be replaced
            target.write_bytes(data)
            return
        draft.write_bytes(data)
        with suppress(OSError):
            shutil.copymode(resolved, draft)
        draft.replace(resolved)
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror or error}; choose another path") from None
    finally:
        with suppress(OSError):
            draft.unlink()
