"""Small results that every process needs and that are slow to make, kept as files in the cache folder."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pepaqn.runtime import kernel_cache


def stored(name: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave, unless the file is missing or damaged, or the key or the module of `make` has changed."""
    root = kernel_cache.root()
    if root is None:
        return make()
    path, seed = root / f"{name}.{sys.implementation.cache_tag}", zlib.crc32(key.encode())

    def sealed(data: bytes) -> bytes:
        return b"%08x" % zlib.crc32(data, seed) + data

    with suppress(OSError):
        seed = zlib.crc32(Path(make.__code__.co_filename).read_bytes(), seed)
        found = path.read_bytes()
        if found[8:] and found == sealed(found[8:]):
            return found[8:]
    data = make()
    with suppress(OSError):  # a reader that meets half of the file finds it damaged
        path.write_bytes(sealed(data))
    return data
