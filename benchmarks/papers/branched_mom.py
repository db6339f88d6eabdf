"""Casale, "The Multi-Branched Method of Moments for Queueing Networks": branching on all queues beats the original.

python benchmarks/papers/branched_mom.py [QUEUESxCLASSES...] [--most SECONDS]
"""

import argparse
import math
import time

import numpy as np

from pepaqn.errors import LimitError
from pepaqn.queueing import ClosedNetwork, solve

JOBS = 100
SHAPES = (2, 2), (3, 3), (4, 4), (5, 5), (6, 6), (2, 6), (3, 6), (4, 6), (6, 3), (8, 3), (6, 4)
REPEAT_UNDER_SECONDS = 0.5


def order(queues: int, classes: int, branching: int) -> int:
    level = max(1, classes - branching)
    return math.comb(queues + level - 1, level) * classes


def predicted_ratio(queues: int, classes: int) -> float:
    """The paper's count: the order squared, times an overhead for exact arithmetic that is linear in the order."""

    def work(size: int, branching: int) -> float:
        return order(size, classes, branching) ** 3 * math.log(size + JOBS)

    return work(queues, 0) / sum(math.comb(queues, size) * work(size, size) for size in range(1, queues + 1))


def seconds(network: ClosedNetwork, solver: str, most: float, **options: int) -> float | None:
    """The processor time: the least of three runs if they are short, and None if one would be too long."""
    times = []
    while len(times) < 3 and sum(times) < REPEAT_UNDER_SECONDS:
        start = time.process_time()
        try:
            solve(network, solver, max_seconds=most, **options)
        except LimitError:
            return None
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", type=lambda word: tuple(map(int, word.split("x"))), default=SHAPES)
    parser.add_argument("--most", type=float, default=100, help="leave out runs that are estimated to take longer")
    arguments = parser.parse_args()
    shapes, most = arguments.shapes, arguments.most
    solve(ClosedNetwork([[1]], [1]), "mom")  # imports flint
    columns = "Queues | Classes | Order: original | B = 1 | B = M | Seconds: original | B = 1 | B = M | CoMoM"
    print(f"| {columns} | Ratio | Predicted |\n" + "| --- " * 11 + "|")
    for queues, classes in shapes:
        demands = np.random.default_rng([queues, classes]).integers(1, 10_000, (queues, classes)) / 10_000
        population = [len(part) for part in np.array_split(range(JOBS), classes)]
        network = ClosedNetwork(demands, population, [1] * classes)
        branched = [seconds(network, "branched-mom", most, branching=level) for level in (1, queues)]
        times = [seconds(network, "mom", most), *branched, seconds(network, "comom", most)]
        cells = [queues, classes, *(f"{order(queues, classes, level):,}" for level in (0, 1, queues))]
        cells += ["–" if each is None else f"{each:.3g}" for each in times]
        cells.append(f"{times[0] / times[2]:.1f}" if times[0] and times[2] else "–")
        cells.append(f"{predicted_ratio(queues, classes):,.0f}")
        print("|", *(f"{cell} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
