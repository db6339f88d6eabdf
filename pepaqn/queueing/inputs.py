"""Checks on the numbers that describe a network. Each error names the entry at fault."""

import math
from collections.abc import Mapping, Sequence
from numbers import Number, Real
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import DataError, UsageError

TAIL = 1e-12  # the probability that a distribution of open jobs may leave out

_LARGEST_COUNT = 2**53


def entries(values: Any, name: str, length: int | None = None, one_for_each: str = "") -> list[Any]:
    """The items of a list, of which there must be `length`."""
    if hasattr(values, "__array__") and np.ndim(values) > 0:
        values = np.asarray(values).tolist()
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Sequence):
        raise DataError(f"{name} is {values!r}, but must be a list")
    if length is not None and len(values) != length:
        raise DataError(f"{name} has {len(values)} entries, but needs {length}, one for each {one_for_each}")
    return list(values)


def _number(value: Any, name: str) -> float:
    try:
        if isinstance(value, Number) and not isinstance(value, bool):
            return float(value)  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        pass
    raise DataError(f"{name} is {value!r}, but must be a real number")


def times(values: Any, name: str, classes: int) -> list[float]:
    """One finite time, zero or more, for each class."""
    numbers = [_number(value, f"{name}[{r}]") for r, value in enumerate(entries(values, name, classes, "class"))]
    for r, number in enumerate(numbers):
        if not 0 <= number < math.inf:
            raise DataError(f"{name}[{r}] is {number}, but must be finite and not negative")
    return numbers


def counts(values: list[Any], name: str, least: int) -> list[int]:
    """Whole numbers from `least` up."""
    for index, value in enumerate(values):
        number = _number(value, f"{name}[{index}]")
        if not (least <= number <= _LARGEST_COUNT and number.is_integer()):
            raise DataError(f"{name}[{index}] is {value}, but must be a whole number from {least} to 2^53")
    return [int(value) for value in values]


def speed_list(values: Any, name: str) -> Floats:
    """Positive speeds with 1, 2, ... jobs. None is the constant speed 1."""
    listed = [1.0] if values is None else entries(values, name)
    if not listed:
        raise DataError(f"{name} is empty, but needs at least the speed with one job")
    speeds = np.array(
        [value if type(value) is float else _number(value, f"{name}[{j}]") for j, value in enumerate(listed)]
    )
    faulty = np.flatnonzero(~((speeds > 0) & (speeds < np.inf)))
    if faulty.size:
        raise DataError(f"{name}[{faulty[0]}] is {speeds[faulty[0]]}, but must be finite and positive")
    return read_only(speeds)


def check_tail(tail: float) -> None:
    if not (isinstance(tail, Real) and 1e-300 <= tail < 1):
        raise UsageError(f"tail is {tail!r}, but must be a probability from 1e-300 to below 1")


def read_only(array: Any) -> Any:
    """The same array, locked against writing."""
    array.flags.writeable = False
    return array
