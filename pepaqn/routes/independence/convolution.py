"""The distribution of a sum of independent vectors.

A distribution is a pair: `values[row, column]`, and `probability[row]`, which over time has a last axis for the times.
Convolution is direct. An FFT would add noise of 1e-16 to each probability, where this keeps each right relatively.
"""

import math
from typing import TypeAlias

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError
from pepaqn.system.system import arrangements

Tabulated: TypeAlias = tuple[Floats, Floats]

_MOST_NUMBERS = 30_000_000
_MOST_PRODUCTS = 3e10
_FEW_PAIRS = 20_000
_PRODUCTS_PER_PAIR = 300  # sorting a pair of rows takes as long as this many products on a lattice
_MOST_ARRANGEMENTS = 3_000_000
_HEADROOM = 2.0**510  # keeps products of small probabilities from being subnormal, which is slow


class TooManyValuesError(LimitError):
    """A distribution has more rows than can be held."""


def require_room(numbers: int) -> None:
    if numbers > _MOST_NUMBERS:
        raise TooManyValuesError("the exact distribution of these counts has too many combinations of values")


def possible(values: Floats, probability: Floats) -> Tabulated:
    """Without the rows that have no probability at any time."""
    kept = (probability != 0).reshape(len(values), -1).any(axis=1)
    return (values, probability) if kept.all() else (values[kept], probability[kept])


def merge_equal(values: Floats, probability: Floats) -> Tabulated:
    """Each value or row once, in order."""
    columns = (values + 0.0).reshape(len(values), -1)
    order = np.lexsort(columns.T[::-1]) if columns.size else np.arange(len(values))
    bits = np.ascontiguousarray(columns[order]).view(np.int64)  # by which NaN equals NaN
    starts = np.flatnonzero(np.append(True, (bits[1:] != bits[:-1]).any(axis=1)))
    return values[order[starts]], np.add.reduceat(probability[order], starts)


def weighted(probability: Floats, factors: Floats) -> Floats:
    """Each row's probability times its factor."""
    product: Floats = (probability.T * factors).T
    return product


def independent_sum(left: Tabulated, right: Tabulated) -> Tabulated:
    """A row may be listed more than once. Raises `TooManyValuesError` if there would be too many."""
    if min(len(left[0]), len(right[0])) > 1:
        left, right = merge_equal(*left), merge_equal(*right)
        if (found := _on_lattice(left, right)) is not None:
            return found
        require_room(len(right[0]) * max(left[0].size, left[1].size))
    (first, chance), (second, other) = left, right
    both = chance.reshape(len(first), 1, -1) * other.reshape(1, len(second), -1)
    values = (first[:, None] + second[None]).reshape(len(first) * len(second), -1)
    return possible(values, both.reshape(len(values), *max(chance.shape[1:], other.shape[1:])))


def _on_lattice(left: Tabulated, right: Tabulated) -> Tabulated | None:
    """The sum as a product of polynomials, with each row coded as one power. None if they would be too sparse."""
    pairs = len(left[0]) * len(right[0])
    if pairs < _FEW_PAIRS or not all(((abs(x) < 2**52) & (x == np.rint(x))).all() for x, _ in (left, right)):
        return None
    lows = [values.min(axis=0) for values, _ in (left, right)]
    rises = [(values - low).astype(np.int64) for (values, _), low in zip((left, right), lows, strict=True)]
    spacing = np.maximum(np.gcd.reduce(np.vstack(rises)), 1)
    shape = ((rises[0].max(axis=0) + rises[1].max(axis=0)) // spacing + 1).tolist()
    times = max(left[1].shape[1:], right[1].shape[1:])
    if math.prod([*shape, *times]) > _MOST_NUMBERS:
        return None
    polynomials = []
    for rise, (_, probability) in zip(rises, (left, right), strict=True):
        powers = np.ravel_multi_index(tuple((rise // spacing).T), shape)
        polynomials.append(np.zeros((math.prod(times), powers.max() + 1)))
        polynomials[-1][:, powers] = probability.T * _HEADROOM
    products = polynomials[0].shape[1] * polynomials[1].shape[1]
    if products > min(pairs * _PRODUCTS_PER_PAIR, _MOST_PRODUCTS):
        return None
    product = np.array([np.convolve(*pair) for pair in zip(*polynomials, strict=True)]).T / _HEADROOM**2
    powers = np.flatnonzero(product.any(axis=1))
    values = np.column_stack(np.unravel_index(powers, shape)) * spacing + lows[0] + lows[1]
    return values, product[powers].reshape(-1, *times)


def sum_of_copies(one: Tabulated, copies: int) -> Tabulated:
    """The sum of independent copies: multinomial for a few rows of several columns, else by repeated squaring."""
    one = merge_equal(*possible(*one))
    rows, columns = one[0].shape
    if columns > 1 and 2 < rows <= 2 * columns and arrangements(copies, rows) * one[1][0].size <= _MOST_ARRANGEMENTS:
        counts, probability = multinomial(copies, one[1])
        return counts @ one[0], probability
    total = one
    for digit in f"{copies:b}"[1:]:
        total = independent_sum(total, total)
        values, probability = independent_sum(total, one) if digit == "1" else total
        total = values, probability / probability.sum(axis=0)  # or else rounding would be raised to the power
    return total


def multinomial(copies: int, chances: Floats) -> Tabulated:
    """The numbers of independent copies that have each outcome, a column for each."""
    counts = np.full((1, 1), copies)
    for _ in range(len(chances) - 1):
        choices = counts[:, -1] + 1
        taken = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        counts = np.repeat(counts, choices, axis=0)
        counts = np.column_stack([counts[:, :-1], taken, counts[:, -1] - taken])
    log_factorial = np.array([math.lgamma(n + 1) for n in range(copies + 1)])
    log_chances = np.log(chances, out=np.full(chances.shape, -1e200), where=chances > 0)
    probability = np.exp((counts @ log_chances).T + log_factorial[-1] - log_factorial[counts].sum(axis=1)).T
    return possible(counts.astype(float), probability / probability.sum(axis=0))
