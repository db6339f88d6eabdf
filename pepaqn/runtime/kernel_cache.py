"""The folders in which numba keeps compiled kernels.

    root / key / kernel / numba's own files, and a checksum of them

numba notices edits to a kernel's own file only, but freezes constants from any file into the code. So the key covers
the whole package and the libraries, and several installations share one root. Any folder may be deleted at any time,
even under a running process, which then compiles again.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy")
_KEY = re.compile(r"[0-9a-f]{16}")
_CHECKSUM, _WANTED = "checksum", "wanted"

# A key goes when it has not been used for a month, or for a day while several others have been used since.
_DAY = 86_400.0
_DAYS_KEPT, _KEYS_KEPT = 30, 6

_STARTED = time.time()


@cache
def package_folder() -> Path | None:
    """The folder for the kernels of this installation, or None if nothing may be cached."""
    if (top := root()) is None:
        return None
    try:
        sources = dict(_sources(str(_PACKAGE)))
        # After an upgrade under a running process, the files are no longer the code that it has loaded.
        if not sources or any(_STARTED < stat.st_mtime <= time.time() for stat in sources.values()):
            return None
        folder = top / _key(sources)
        folder.mkdir(exist_ok=True)
        os.utime(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def is_filled(kernel: Path) -> bool:
    """Whether a kernel's folder seems to hold compiled code."""
    return os.path.exists(kernel / _CHECKSUM)


def is_filled_or_wanted(kernel: Path) -> bool:
    """Whether it does, or an earlier run would have gained by that."""
    return is_filled(kernel) or os.path.exists(kernel / _WANTED)


def mark_wanted(kernel: Path) -> None:
    with suppress(OSError):
        kernel.mkdir(parents=True, exist_ok=True)
        (kernel / _WANTED).touch()


def seal(kernel: Path) -> None:
    """Record the checksum of what numba has written in a kernel's folder."""
    with suppress(OSError):
        (kernel / _CHECKSUM).write_bytes(_checksum(kernel))


def discard_if_damaged(kernel: Path) -> None:
    """Delete a kernel's folder unless it is as it was sealed. numba itself would run damaged machine code."""
    with suppress(OSError):
        if (kernel / _CHECKSUM).read_bytes() == _checksum(kernel):
            return
    shutil.rmtree(kernel, ignore_errors=True)


def _checksum(kernel: Path) -> bytes:
    total = 0
    for path in sorted(kernel.glob("*/*.nb[ic]")):
        total = zlib.crc32(path.read_bytes(), total)
    return b"%08x" % total


def _sources(folder: str) -> Iterator[tuple[str, os.stat_result]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py") and not entry.name.startswith("."):
            yield entry.path, entry.stat()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry.path)


def _key(sources: dict[str, os.stat_result]) -> str:
    """As for Python's own bytecode, a file is known by its size and time, since every run would have to read it."""
    files = sorted((path, stat.st_size, stat.st_mtime_ns) for path, stat in sources.items())
    return hashlib.sha256(ascii([sys.version, _library_versions(), files]).encode()).hexdigest()[:16]


def _library_versions() -> list[str]:
    """From the names of their metadata folders if possible, since reading those or importing them is slow."""
    versions = []
    for name in _LIBRARIES:
        origin = getattr(find_spec(name), "origin", None)
        folders = sorted(Path(origin).parents[1].glob(f"{name}-*.dist-info")) if origin else []
        versions += [folder.name for folder in folders] or [import_module(name).__version__]
    return versions


@cache
def root() -> Path | None:
    """A folder outside the package, whose own folder may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("PEPAQN_CACHE") or Path(user_cache, "pepaqn")).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    with suppress(OSError):  # another process may be clearing it too
        clear_out(folder)
    return folder


def clear_out(root: Path) -> None:
    """Delete the keys that are no longer used, and nothing that is not a cache."""
    last_used = {folder: folder.stat().st_mtime for folder in root.iterdir() if _KEY.fullmatch(folder.name)}
    for newer, folder in enumerate(sorted(last_used, key=last_used.__getitem__, reverse=True)):
        days = _DAYS_KEPT if newer < _KEYS_KEPT else 1
        if time.time() - last_used[folder] > days * _DAY and _holds_only_kernels(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _holds_only_kernels(folder: Path) -> bool:
    files = (path for path in folder.rglob("*") if not path.is_dir())
    return all(path.name in (_CHECKSUM, _WANTED) or {".nbi", ".nbc"} & set(path.suffixes) for path in files)
