"""The names of indexed states, actions and parameters, such as `Queue(1,5)`."""

import re
from collections.abc import Sequence

_INDEXED = re.compile(r"(.+)\((-?[0-9]+(?:,-?[0-9]+)*)\)")


def indexed_name(name: str, indices: Sequence[int]) -> str:
    return f"{name}({','.join(map(str, indices))})" if indices else name


def split_name(name: str) -> tuple[str, tuple[int, ...]] | None:
    """The inverse of `indexed_name`, or None if the name has no indices."""
    match = _INDEXED.fullmatch(name)
    return (match[1], tuple(map(int, match[2].split(",")))) if match else None


def bare_name(name: str) -> str:
    """The name without its indices."""
    match = _INDEXED.fullmatch(name)
    return match[1] if match else name
