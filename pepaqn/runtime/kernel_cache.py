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
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy")
_KEY = re.compile(r"[0-9a-f]{16}")
_CHECKSUM = "checksum"

# A key goes when it has not been used for a month, or for a day while several others have been used since.
_DAY = 86_400.0
_DAYS_KEPT, _KEYS_KEPT = 30, 6

_STARTED = time.time()


@cache
def package_folder() -> Path | None:
    """The folder for the kernels of this installation, or None if nothing may be cached."""
    root, sources = _root(), list(_PACKAGE.rglob("[!.]*.py"))
    if root is None or not sources:
        return None
    try:
        # After an upgrade under a running process, the files are no longer the code that it has loaded.
        if any(_STARTED < path.stat().st_mtime <= time.time() for path in sources):
            return None
        folder = root / _key(sources)
        folder.mkdir(exist_ok=True)
        os.utime(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def is_filled(kernel: Path) -> bool:
    """Whether a kernel's folder seems to hold compiled code."""
    return os.path.exists(kernel / _CHECKSUM)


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


def _key(sources: Iterable[Path]) -> str:
    digest = hashlib.sha256(f"{sys.version} {_library_versions()}".encode())
    for path in sorted(sources):
        digest.update(os.fsencode(path) + path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _library_versions() -> list[str]:
    from importlib import import_module, metadata

    versions = []
    for name in _LIBRARIES:
        try:
            versions.append(metadata.version(name))
        except metadata.PackageNotFoundError:
            versions.append(import_module(name).__version__)
    return versions


@cache
def _root() -> Path | None:
    """A folder outside the package, whose own folder may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("PEPAQN_CACHE") or Path(user_cache, "pepaqn")).absolute()
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    with suppress(OSError):  # another process may be clearing it too
        clear_out(root)
    return root


def clear_out(root: Path) -> None:
    """Delete the keys that are no longer used, and nothing that is not a cache."""
    last_used = {folder: folder.stat().st_mtime for folder in root.iterdir() if _KEY.fullmatch(folder.name)}
    for newer, folder in enumerate(sorted(last_used, key=last_used.__getitem__, reverse=True)):
        days = _DAYS_KEPT if newer < _KEYS_KEPT else 1
        if time.time() - last_used[folder] > days * _DAY and _holds_only_kernels(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _holds_only_kernels(folder: Path) -> bool:
    files = (path for path in folder.rglob("*") if not path.is_dir())
    return all(path.name == _CHECKSUM or {".nbi", ".nbc"} & set(path.suffixes) for path in files)
