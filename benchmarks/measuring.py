"""How every benchmark measures."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@dataclass(frozen=True)
class Run:
    seconds: float
    processor_seconds: float
    megabytes: float
    output: str


def python(
    *arguments: object, repeats: int = 1, environment: Mapping[str, str] | None = None, most: float = 900
) -> Run:
    """The fastest of some whole Python processes. Raises TimeoutError if one takes more than `most` seconds."""
    command = [sys.executable, *map(str, arguments)]
    return min((_run_once(command, environment or {}, most) for _ in range(repeats)), key=lambda run: run.seconds)


def pepaqn_command(*arguments: object, repeats: int = 3) -> Run:
    """With the kernels cached, by a first run that is not counted."""
    python("-m", "pepaqn", *arguments)
    return python("-m", "pepaqn", *arguments, repeats=repeats)


def storm(model: Path, query: str, constants: str = "", *, repeats: int = 1, most: float = 900) -> tuple[Run, float]:
    """A run of the tuned Storm on a PRISM model, and the value that it finds."""
    run = python(Path(__file__).with_name("storm.py"), model, query, constants, repeats=repeats, most=most)
    return run, float(run.output.split()[-1])


def _run_once(command: Sequence[str], environment: Mapping[str, str], most: float) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors, env={**os.environ, **environment})
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if time.perf_counter() - start > most:
                process.kill()
                process.wait()
                raise TimeoutError(f"no answer in {most:g} s")
            time.sleep(0.002)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(ended[1])
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)[:300]} failed: {errors.read()[-500:]}")
        usage = ended[2]
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, output.read())


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """The least seconds that `work` takes in this process, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
