"""The cost of a sensitivity analysis, the time to refuse a hopeless chain, and the error of nested pools.

python benchmarks/questions.py
"""

import json
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from measuring import heading, pepaqn_command, python, row

MODELS = Path(__file__).parent / "models"
POOLED = MODELS / "three_tiers_pooled.pepa"
RATES = {"speed": 2.0, "wear": 0.02, "mend": 0.5, "scrap": 0.03}
LINE = """
Up(k) = (move(k), speed(k)).Up(k) + (fail, wear(k)).Down(k);
Down(k) = (repair, mend(k)).Up(k);
Store(k, j) = [j < {capacity}] (move(k), infty).Store(k, j + 1)
            + [j > 0] ((move(k + 1), infty).Store(k, j - 1) + (spoil, j * (scrap(k) + scrap(k + 1))).Store(k, j - 1));
query output = throughput(move(5));
par(k in 1..5: Up(k)) <move(1), move(2), move(3), move(4), move(5)>
  (((Store(1, 0) <move(2)> Store(2, 0)) <move(3)> Store(3, 0)) <move(4)> Store(4, 0))
"""


def production_line(capacity: int) -> str:
    """Five machines with four parameters each, and buffers between them."""
    lists = [f"{name} = {[round(base * (1 + 0.07 * k), 3) for k in range(5)]};" for name, base in RATES.items()]
    return "\n".join([*lists, LINE.format(capacity=capacity)])


def sensitivity() -> None:
    heading("States", "Parameters", "`solve`", "`sensitivity`", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for capacity in (4, 9):
            (path := Path(folder, "line.pepa")).write_text(production_line(capacity))
            once = pepaqn_command("solve", path, "--show", "output", "--json", repeats=2)
            ranked = pepaqn_command("sensitivity", path, "--json", repeats=2)
            states, methods = (
                json.loads(once.output)["parts"][0]["states"],
                json.loads(ranked.output)["method"]["output"],
            )
            assert set(methods.values()) == {"adjoint"}, methods
            ratio = ranked.seconds / once.seconds
            row(f"{states:,}", len(methods), f"{once.seconds:.2f} s", f"{ranked.seconds:.2f} s", f"{ratio:.1f}")


def refusals() -> None:
    heading("Hopeless chain", "Refused after")
    for path, settings in [(POOLED, []), (MODELS / "standard" / "kanban.pepa", ["--set", "t=10"])]:
        start = time.perf_counter()
        with suppress(RuntimeError):
            python("-m", "pepaqn", "solve", path, *settings)
        row(" ".join([path.stem, *settings[1:]]), f"{time.perf_counter() - start:.1f} s")


def nested_pools() -> None:
    heading("Users", "Time", "Busy users", "By simulation", "Error")
    for users in (1500, 2000, 2200):
        model = "solve", POOLED, "--set", f"users={users}", "--show", "busy", "--json", "--method"
        run = pepaqn_command(*model, "flow-equivalent", repeats=1)
        simulated = json.loads(python("-m", "pepaqn", *model, "simulate", "--seed", 1, "--time-limit", 15).output)
        found, mean = json.loads(run.output)["queries"]["busy"], simulated["queries"]["busy"]
        interval = f"{mean:.2f} ± {simulated['half_width']['queries']['busy']:.2f}"
        row(users, f"{run.seconds:.1f} s", f"{found:.2f}", interval, f"{found / mean - 1:+.1%}")


if __name__ == "__main__":
    sensitivity()
    refusals()
    nested_pools()
