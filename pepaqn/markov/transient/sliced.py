"""The step of a large discrete chain, as a compiled product on all cores.

Each state gathers its inflows, so threads share no output and their number does not change the result. The layout is
SELL-C-sigma, from Kreutzer and others, "A unified sparse matrix data format for efficient general sparse
matrix-vector multiplication on modern processors with wide SIMD units": nearby states are sorted by their number of
inflows, and four at a time are interleaved. That makes the loop lengths predictable, and the sums independent.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, row_slices, row_starts
from pepaqn.runtime.jit import kernel, kernel_with, run
from pepaqn.runtime.machine import cores
from pepaqn.runtime.threads import thread_pool

_LANES = 4
_SORTED_TOGETHER = 64
_ENTRIES_PER_THREAD = 300_000  # fewer take less time than waking a thread
_ALWAYS = 1e9  # the steps to declare: this layout is built only where it repays compiling

Product = Callable[[Floats, Floats | None, Floats], None]


class SlicedInflows:
    """A discrete chain that takes each transition with its rate over `rate`, and stays with the chances `stay`.

    An entry packs its source above the number of its chance, in 32 bits where they fit. Chance 0 pads, and stands
    for self-loops.
    """

    def __init__(self, generator: Generator, rate: float, stay: Floats) -> None:
        size = generator.size
        distinct, code = np.unique(generator.rate_table, return_inverse=True)
        self._chances, self._bits = np.append(0, distinct / rate), len(distinct).bit_length()
        inflows = np.bincount(generator.target, minlength=size)
        order = np.argsort(np.arange(size) // _SORTED_TOGETHER * (inflows.max() + 1) + inflows, kind="stable")
        padding = (-size % _LANES, 0)  # these rows write to the first state, before its own row does
        states = np.pad(order, padding, "edge")
        widths = inflows[states].reshape(-1, _LANES).max(axis=1)
        starts = row_starts(_LANES * widths)
        free = np.empty(size, np.int64)
        free[order] = (starts[:-1, None] + np.arange(_LANES)).ravel()[-size:]
        self._entries = np.zeros(starts[-1], np.uint32 if size << self._bits <= 1 << 32 else np.uint64)
        for first, last in row_slices(generator.row_start):
            run(_deal, *generator.rows, code + 1, self._bits, free, self._entries, first, last, steps=_ALWAYS)
        self._starts, self._states, self._stay = starts.view(np.uint64), states.astype(np.uint32), stay[states]
        threads = max(min(cores(), int(starts[-1]) // _ENTRIES_PER_THREAD), 1)
        work = starts + 2 * _LANES * np.arange(len(starts))
        self._shares = list(pairwise(work.searchsorted(np.linspace(0, work[-1], threads + 1)).tolist()))

    @contextmanager
    def product(self) -> Iterator[Product]:
        """A function of (vector, earlier, out) that writes vector P, or 2 vector P - earlier, to `out`."""
        layout = self._starts, self._states, self._entries, self._bits, self._chances, self._stay

        def multiply(vector: Floats, earlier: Floats | None, out: Floats) -> None:
            arguments = *layout, vector, earlier is not None, vector if earlier is None else earlier, out
            gather = partial(run, _gather, *arguments, steps=_ALWAYS)
            others = [pool.submit(gather, *share) for share in self._shares[1:]]
            gather(*self._shares[0])
            for other in others:
                other.result()

        with thread_pool(len(self._shares)) as pool:
            yield multiply


@kernel
def _deal(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    code: Ints,
    bits: int,
    free: Ints,
    entries: Ints,
    first: int,
    last: int,
) -> None:
    for source in range(first, last):
        for k in range(row_start[source], row_start[source + 1]):
            if target[k] != source:
                entries[free[target[k]]] = source << bits | code[rate_index[k]]
                free[target[k]] += _LANES


@kernel_with(fastmath={"contract"})
def _gather(
    starts: Ints,
    states: Ints,
    entries: Ints,
    bits: int,
    chances: Floats,
    stay: Floats,
    vector: Floats,
    reflect: bool,
    earlier: Floats,
    out: Floats,
    first: int,
    last: int,
) -> None:
    """All indices are unsigned, which spares a test for negative ones."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(_LANES)
    shift, mask = np.uint64(bits & 63), np.uint64((1 << bits) - 1)
    for number in range(first, last):
        group = np.uint64(number)
        row, k, end = group * four, starts[group], starts[group + one]
        p, q, r, s = states[row], states[row + one], states[row + two], states[row + three]
        a, b = stay[row] * vector[p], stay[row + one] * vector[q]
        c, d = stay[row + two] * vector[r], stay[row + three] * vector[s]
        while k < end:
            a += vector[entries[k] >> shift] * chances[entries[k] & mask]
            b += vector[entries[k + one] >> shift] * chances[entries[k + one] & mask]
            c += vector[entries[k + two] >> shift] * chances[entries[k + two] & mask]
            d += vector[entries[k + three] >> shift] * chances[entries[k + three] & mask]
            k += four
        if reflect:
            a, b, c, d = 2 * a - earlier[p], 2 * b - earlier[q], 2 * c - earlier[r], 2 * d - earlier[s]
        out[p], out[q], out[r], out[s] = a, b, c, d
