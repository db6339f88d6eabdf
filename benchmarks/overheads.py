"""Costs outside the solver: a small model with nothing cached, and models that are large in other ways than states.

python benchmarks/overheads.py
"""

import json
import tempfile
from pathlib import Path

from measuring import EXAMPLES, heading, pepaqn_command, python, row

IMPORTS = "import lark, numpy, scipy.sparse.linalg, networkx"


def spelled_out_queue(states: int) -> str:
    lines = ["Queue_0 = (arrive_at_the_queue, 1.0).Queue_1;"]
    for j in range(1, states):
        up = f"(arrive_at_the_queue, 1.0).Queue_{j + 1} + " * (j < states - 1)
        lines.append(f"Queue_{j} = {up}(leave_the_queue, 1.00001).Queue_{j - 1};")
    return "\n".join([*lines, "Queue_0"])


LARGE = {
    "A generated model of 10 MB": spelled_out_queue(100_000),
    "100,000 local states, by index": """
        Q(j) = [j < 99999] (up, 1).Q(j + 1) + [j > 0] (down, 1.00001).Q(j - 1); Q(0)""",
    "1,000 independent components": """
        On(k) = (off(k), k).Off(k); Off(k) = (on(k), 2).On(k); par(k in 1..1000: On(k))""",
    "1,000 components in one chain": """
        Has(k) = (pass(k), k).Waits(k) + (drop, 0.1).Has(k); Waits(k) = (pass(k - 1), infty).Has(k);
        First = (pass(0), 1).(pass(1000), infty).First; First <*> par<*>(k in 1..1000: Waits(k))""",
    "`P[100000]` in one chain": """
        P = (ask, 1).Q; Q = (think, 1).P; S = (ask, 40000).S + (fail, 0.1).T1; T1 = (mend, 1).S; P[100000] <ask> S""",
    "State-dependent rates, a million states": """
        S = (infect, 0.1 + 2 * #I / 1400).I; I = (recover, 1 / sqrt(1 + #R / 1400)).R; R = (wane, 0.5).S; S[1400]""",
}


def cold_start() -> None:
    heading("Small model, empty JIT cache", "Time", "Importing lark, numpy, scipy.sparse.linalg and networkx", "Ratio")
    for name in ("web_shop", "unreliable", "round_robin", "crowd"):
        with tempfile.TemporaryDirectory() as cache:
            arguments = "-m", "pepaqn", "solve", EXAMPLES / f"{name}.pepa"
            # In turns, so that a slow spell of the machine falls on both.
            runs = [(python(*arguments, environment={"PEPAQN_CACHE": cache}), python("-c", IMPORTS)) for _ in range(7)]
            seconds, imports = (min(run.seconds for run in side) for side in zip(*runs, strict=True))
            assert not any(Path(cache).rglob("*.nbi")), "a kernel was compiled"
        row(name, f"{seconds:.2f} s", f"{imports:.2f} s", f"{seconds / imports:.2f}")


def large_in_other_ways() -> None:
    heading("Model", "Largest chain", "Time", "Memory")
    for name, text in LARGE.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.pepa").write_text(text)
            run = pepaqn_command("solve", Path(folder, "model.pepa"), "--json", "--method", method_for(name), repeats=1)
        states = max(part["states"] or 0 for part in json.loads(run.output)["parts"])
        row(name, f"{states:,}", f"{run.seconds:.1f} s", f"{run.megabytes:,.0f} MB")


def method_for(name: str) -> str:
    return "ctmc" if "one chain" in name else "auto"


def main() -> None:
    cold_start()
    large_in_other_ways()


if __name__ == "__main__":
    main()
