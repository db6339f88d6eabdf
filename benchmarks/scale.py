"""The kanban model as it grows, and the wait for compilation on first use. Each row is a whole process.

    python benchmarks/scale.py [T ...]

T is the number of kanbans in a cell: 4 and 5 unless given. 7 makes 41.6 million states, and takes some minutes.
Every process is held to 8 GiB of address space.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path

from measuring import heading, python, row

MODEL = Path(__file__).parent / "models" / "standard" / "kanban.pepa"
ADDRESS_SPACE = 8 << 30
MOST_STATES = 50_000_000
TRANSITIONS = f"""
import sys, pepaqn
model = pepaqn.load(sys.argv[1]).with_parameters(dict(t=int(sys.argv[2]))).with_limits(states={MOST_STATES})
from pepaqn.statespace import build_chain
print(len(build_chain(model.system, model.limits).generator.target))
"""


def solving(kanbans: int) -> tuple[object, ...]:
    return "-m", "pepaqn", "solve", MODEL, "--set", f"t={kanbans}", "--max-states", MOST_STATES, "--json"


def main(sizes: list[int]) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    with tempfile.TemporaryDirectory() as folder:
        cache = {"PEPAQN_CACHE": folder}
        first = python(*solving(4), environment=cache)
        heading("kanban", "States", "Transitions", "Time", "Processor", "Memory", "For each transition", "parts1")
        for kanbans in sizes:
            run = python(*solving(kanbans), environment=cache, most=3600)
            transitions = int(python("-c", TRANSITIONS, MODEL, kanbans, environment=cache).output)
            result = json.loads(run.output)
            costs = f"{run.seconds:.1f} s", f"{run.processor_seconds:.1f} s", f"{run.megabytes:,.0f} MB"
            each = f"{1e9 * run.seconds / transitions:.0f} ns, {1e6 * run.megabytes / transitions:.0f} bytes"
            counts = f"{result['parts'][0]['states']:,}", f"{transitions:,}"
            row(f"t = {kanbans}", *counts, *costs, each, f"{result['measures']['parts1']['mean']:.8f}")
    print(
        f"\nWith an empty cache, t = 4 takes {first.seconds:.1f} s, and {first.processor_seconds:.1f} s of processor."
    )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [4, 5])
