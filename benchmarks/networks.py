"""Time the network solvers: beside a compiled MVA in this process, and on large networks as whole processes.

python benchmarks/networks.py

The baseline is mva.c, built by $CC (or cc) at each of several settings, of which the fastest counts.
"""

import ctypes
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import heading, python, row

from pepaqn.queueing import ClosedNetwork, solve

SETTINGS = "-O2", "-O2 -march=native", "-O3 -march=native", "-O3 -march=native -ffast-math"
SHAPES = (4, 3, 150), (12, 3, 100), (8, 5, 20)  # queues, classes, and jobs of each class
ROUNDS = 7
LARGE = (3, 4, 250), (4, 6, 100), (3, 12, 50)
SOLVE_IN_A_PROCESS = """
import json, sys
from pepaqn.queueing import ClosedNetwork, solve
print(solve(ClosedNetwork(**json.loads(sys.argv[1]))).solver)
"""


def arguments(queues: int, classes: int, jobs: int) -> dict[str, Any]:
    """A seeded network with two-digit demands, and think times that keep about a tenth of the jobs."""
    random = np.random.default_rng([queues, classes, jobs])
    return {
        "demands": (random.integers(1, 100, (queues, classes)) / 100).tolist(),
        "population": [jobs] * classes,
        "think": random.integers(1, 2 + jobs * classes // 7, classes).tolist(),
    }


def built(compiler: str, setting: str, folder: Path) -> Callable[[ClosedNetwork], np.ndarray]:
    """The baseline at one setting, as a function that gives the queue lengths."""
    library = folder / f"mva{SETTINGS.index(setting)}.so"
    # Linking with -ffast-math would change how this whole process rounds small numbers.
    source, compiled = Path(__file__).with_name("mva.c"), library.with_suffix(".o")
    subprocess.run([compiler, *setting.split(), "-fPIC", "-c", "-o", compiled, source], check=True)
    subprocess.run([compiler, "-shared", "-o", library, compiled], check=True)
    function = ctypes.CDLL(str(library)).mva

    def mva(network: ClosedNetwork) -> np.ndarray:
        demands = np.ascontiguousarray(network.demands.T)
        throughput, lengths = np.zeros(len(demands)), np.zeros(demands.shape)
        arrays = demands, network.population, network.think, throughput, lengths
        if function(*network.demands.shape, *(each.ctypes for each in arrays)):
            raise MemoryError
        return lengths.T

    return mva


def least_seconds(works: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """The least processor time of each work. They take turns, so that all meet the same disturbances."""
    least = dict.fromkeys(works, np.inf)
    for _ in range(ROUNDS):
        for name, work in works.items():
            start = time.process_time()
            work()
            least[name] = min(least[name], time.process_time() - start)
    return least


def beside_compiled_mva(compiler: str, folder: Path) -> None:
    baselines = {setting: built(compiler, setting, folder) for setting in SETTINGS}
    heading("Network, in process", "Solver", "Time", "MVA in C", "Its best setting", "Ratio", "Difference")
    for shape in SHAPES:
        network = ClosedNetwork(**arguments(*shape))
        for _ in range(ROUNDS):  # until the kernels are compiled
            result = solve(network)
        works = {setting: partial(mva, network) for setting, mva in baselines.items()}
        seconds = least_seconds(works | {"ours": partial(solve, network)})
        best = min(SETTINGS, key=seconds.get)
        difference = abs(result.queue_length / works[best]() - 1).max()
        times = (f"{1e3 * seconds[name]:.1f} ms" for name in ("ours", best))
        row(label(*shape), result.solver, *times, best, f"{seconds[best] / seconds['ours']:.1f}", f"{difference:.0e}")


def whole_processes() -> None:
    heading("Network, whole process", "Solver", "Time", "Peak memory")
    for shape in LARGE:
        run = python("-c", SOLVE_IN_A_PROCESS, json.dumps(arguments(*shape)), repeats=2)
        row(label(*shape), run.output.strip(), f"{run.seconds:.2f} s", f"{run.megabytes:.0f} MB")


def label(queues: int, classes: int, jobs: int) -> str:
    return f"{queues} queues, {classes} classes of {jobs}"


def main() -> None:
    whole_processes()  # first, since a child's peak memory is at least this process's
    if compiler := shutil.which(os.environ.get("CC", "cc")):
        with tempfile.TemporaryDirectory() as folder:
            beside_compiled_mva(compiler, Path(folder))
    else:
        print("There is no C compiler, so there is no comparison with compiled MVA.")


if __name__ == "__main__":
    main()
