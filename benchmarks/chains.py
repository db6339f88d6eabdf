"""Chains with no structure: pepaqn beside a tuned Storm, each as a whole process, and a ring twenty times as large.

python benchmarks/chains.py
"""

import json
import tempfile
from pathlib import Path

from measuring import Run, heading, pepaqn_command, python, row, storm

import pepaqn
from pepaqn.output.export.prism import Prism

MODELS = Path(__file__).parent / "models"
COMPARED = {"ring": "walk", "tandem": "leave", "replicated": "read", "stiff": "leave", "barriers": "round"}
STORM_SECONDS = 120
TRANSITIONS = """
import sys, pepaqn.analysis.model, pepaqn.statespace
instance = pepaqn.load(sys.argv[1])
print(len(pepaqn.statespace.build_chain(instance.system, instance.limits).generator.target))
"""


def storm_throughput(name: str, action: str, folder: Path) -> tuple[Run, float]:
    """On a model written for Storm if there is one, and otherwise on pepaqn's export."""
    path, reward = MODELS / f"{name}.prism", "measure"
    if not path.exists():
        model, path = pepaqn.load(MODELS / f"{name}.pepa"), folder / f"{name}.prism"
        pepaqn.export(model, "prism", path)
        reward = Prism(model).rewards["throughput", action]
    return storm(path, f'R{{"{reward}"}}=? [ LRA ]', most=STORM_SECONDS)


def ring_text(hosts: int) -> str:
    return f"""
        Idle(k) = (arrive, 0.05).Busy(k) + (skip(k), infty).Idle(k);
        Busy(k) = (serve(k), infty).Idle(k);
        Token(k) = (skip(k), 4).Token(mod(k + 1, {hosts})) + (serve(k), 1).Walk(k);
        Walk(k) = (walk, 4).Token(mod(k + 1, {hosts}));
        par(k in 0..{hosts - 1}: Idle(k)) <skip, serve> Token(0)"""


def against_storm(folder: Path) -> None:
    heading("Model", "States", "pepaqn", "Memory", "Storm", "Its memory", "Ratio", "Storm's result differs by")
    for name, action in COMPARED.items():
        ours = pepaqn_command("solve", MODELS / f"{name}.pepa", "--json")
        result = json.loads(ours.output)
        cells = name, f"{result['parts'][0]['states']:,}", f"{ours.seconds:.2f} s", f"{ours.megabytes:.0f} MB"
        try:
            theirs, throughput = storm_throughput(name, action, folder)
        except TimeoutError:
            row(*cells, f"over {STORM_SECONDS} s", "", f"over {STORM_SECONDS / ours.seconds:.0f}", "")
            continue
        difference = abs(throughput / result["throughput"][action] - 1)
        ratio = theirs.seconds / ours.seconds
        row(*cells, f"{theirs.seconds:.1f} s", f"{theirs.megabytes:.0f} MB", f"{ratio:.1f}", f"{difference:.0e}")


def growing_ring(folder: Path) -> None:
    heading("Ring", "States", "Transitions", "Time", "Memory", "For each transition")
    for hosts in (15, 19):
        path = folder / f"ring{hosts}.pepa"
        path.write_text(ring_text(hosts))
        run = python("-m", "pepaqn", "solve", path, "--json", repeats=3 if hosts < 16 else 1)
        states, transitions = json.loads(run.output)["parts"][0]["states"], int(python("-c", TRANSITIONS, path).output)
        each = f"{1e9 * run.seconds / transitions:.0f} ns, {1e6 * run.megabytes / transitions:.0f} bytes"
        row(
            f"{hosts} hosts",
            f"{states:,}",
            f"{transitions:,}",
            f"{run.seconds:.1f} s",
            f"{run.megabytes:,.0f} MB",
            each,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        against_storm(Path(folder))
        growing_ring(Path(folder))


if __name__ == "__main__":
    main()
