"""Named tuples that kernels pass to each other by address.

numba passes a tuple by value, as seven words for each array in it. The code for that dwarfs the kernels' own.
"""

from typing import TypeVar

Fields = TypeVar("Fields", bound=tuple[object, ...])


def by_reference(fields: Fields) -> Fields:
    """The same tuple, of which only fields may be read, and only until the calling kernel returns."""
    return fields
