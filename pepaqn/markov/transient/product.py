"""The step of a large discrete chain, as a compiled product on all cores.

Each block of states gathers its inflows, so threads share no output and their number does not change the result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.diagonals import Diagonals, block_inflow, padded_zeros, unpadded
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel_with, run
from pepaqn.runtime.lanes import WIDTH, load, store
from pepaqn.runtime.machine import cores
from pepaqn.runtime.threads import thread_pool

_DIAGONALS_PER_THREAD = 150_000  # fewer take less time than waking a thread
_DIAGONALS_PER_BLOCK = 4  # as much work as a block has besides its diagonals

Product = Callable[[Floats, Floats | None, Floats], None]


class DiagonalProduct:
    """A discrete chain that moves along the `diagonals`, and stays with the chances `stay`."""

    def __init__(self, diagonals: Diagonals, stay: Floats) -> None:
        self._diagonals, self._stay = diagonals, padded_zeros(1, len(stay))[0]
        unpadded(self._stay, len(stay))[:] = stay
        work = diagonals.start + _DIAGONALS_PER_BLOCK * np.arange(len(diagonals.start))
        threads = max(min(cores(), int(work[-1]) // _DIAGONALS_PER_THREAD), 1)
        self._shares = list(pairwise(work.searchsorted(np.linspace(0, work[-1], threads + 1)).tolist()))

    @contextmanager
    def product(self) -> Iterator[Product]:
        """A function of padded (vector, earlier, out) that writes vector P, or 2 vector P - earlier, to `out`."""

        def multiply(vector: Floats, earlier: Floats | None, out: Floats) -> None:
            vectors = self._stay, vector, earlier is not None, vector if earlier is None else earlier, out
            gather = partial(run, _gather, *self._diagonals, *vectors, steps=ALWAYS_COMPILED)
            others = [pool.submit(gather, *share) for share in self._shares[1:]]
            gather(*self._shares[0])
            for other in others:
                other.result()

        with thread_pool(len(self._shares)) as pool:
            yield multiply


@kernel_with(_nrt=False)
def _gather(
    first_state: Ints,
    start: Ints,
    entries: Ints,
    patterns: Floats,
    stay: Floats,
    vector: Floats,
    reflect: bool,
    earlier: Floats,
    out: Floats,
    first: int,
    last: int,
) -> None:
    for block in range(first, last):
        place = WIDTH + first_state[np.uint64(block)]
        moved = block_inflow(start, entries, patterns, vector, block) + load(stay, place) * load(vector, place)
        store(out, place, 2 * moved - load(earlier, place) if reflect else moved)
