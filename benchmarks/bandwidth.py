"""How near the solver's sweep on diagonals comes to this machine's memory bandwidth, on one core.

    python benchmarks/bandwidth.py

A sweep's traffic is counted as the least possible: each array read once, and the weights written once.
The peer is the fastest pass that NumPy makes over an array much larger than any cache, in the same run.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import best_of

from pepaqn.markov import Generator
from pepaqn.markov.diagonals import padded_zeros, unpadded
from pepaqn.markov.generator import row_starts
from pepaqn.markov.steady.gauss_seidel import GaussSeidel

STREAM_BYTES = 1 << 30
SWEEPS = 8
CHAINS = {
    "3 queues of 61 places": (61,) * 3,
    "3 queues of 200 places": (200,) * 3,
    "16 switches": (2,) * 16,
    "22 switches": (2,) * 22,
}


def best_seconds(work: Callable[[], object]) -> float:
    return best_of(7, work)[0]


def stream_bandwidth() -> float:
    """Bytes a second, reading only or copying, whichever moves more."""
    first, second = np.ones((2, STREAM_BYTES // 16))
    reading = first.nbytes / best_seconds(first.max)
    copying = 2 * first.nbytes / best_seconds(partial(np.copyto, second, first))
    return max(reading, copying)


def counters(shape: tuple[int, ...]) -> Generator:
    """Counters that each step up and down, in breadth-first order."""
    size = int(np.prod(shape))
    strides = size // np.cumprod(shape)
    states = np.arange(size, dtype=np.int32)
    depth = sum(states // stride % length for stride, length in zip(strides, shape, strict=True))
    order = np.argsort(depth, kind="stable")
    number = np.empty(size, np.int32)
    number[order] = states
    target = np.full((size, 2 * len(shape)), -1, np.int32)
    for axis, (stride, length) in enumerate(zip(strides, shape, strict=True)):
        count = order // stride % length
        for column, able, step in ((2 * axis, count < length - 1, stride), (2 * axis + 1, count > 0, -stride)):
            target[able, column] = number[order[able] + step]
    exists = target >= 0
    rate_index = np.broadcast_to(np.arange(target.shape[1], dtype=np.int32), target.shape)[exists]
    return Generator(row_starts(exists.sum(axis=1)), target[exists], rate_index, np.linspace(1, 2, target.shape[1]))


def main() -> None:
    peak = stream_bandwidth()
    print("| Chain | States | Transitions | MB a sweep | ns a transition | Gain over rows | GB/s | Of the memory's |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name, shape in CHAINS.items():
        chain = counters(shape)
        sweeps, weight = GaussSeidel(chain), padded_zeros(1, chain.size)[0]
        unpadded(weight, chain.size)[:] = 1
        diagonals = sweeps.diagonals()
        seconds, on_rows = (
            best_seconds(partial(sweeps.relax, weight, SWEEPS, 1.0, layout)) / SWEEPS for layout in (diagonals, None)
        )
        traffic = sum(array.nbytes for array in (*diagonals, sweeps.exit_rate, weight, weight))
        print(
            f"| {name} | {chain.size:,} | {len(chain.target):,} | {traffic / 1e6:.0f} "
            f"| {seconds / len(chain.target) * 1e9:.2f} | {on_rows / seconds:.1f} | {traffic / seconds / 1e9:.1f} "
            f"| {traffic / seconds / peak:.0%} of {peak / 1e9:.1f} |"
        )


if __name__ == "__main__":
    main()
