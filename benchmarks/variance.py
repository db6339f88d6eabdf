"""Variance studies: a grid against one point, models far too large to build, and growth with the number of queues.

python benchmarks/variance.py
"""

import json
import tempfile
from functools import partial
from pathlib import Path

from measuring import EXAMPLES, best_of, heading, pepaqn_command, row

import pepaqn

UNRELIABLE = EXAMPLES / "unreliable.pepa"
# Queues whose servers all slow down together.
SHARED_WEATHER = """
n = 2; cap = 5;
Fair = (worsen, 0.1).Foul; Foul = (improve, 0.4).Fair;
Queue(k, j) = [j < cap] (arrive(k), 1).Queue(k, j + 1)
            + [j > 0] (serve(k), 2 * #Fair + 0.5 * #Foul).Queue(k, j - 1);
measure jobs = sum(k in 1..n, j in 1..cap: j * #Queue(k, j));
Fair || par(k in 1..n: Queue(k, 0))
"""


def figure_against_one_point() -> None:
    heading("Whole process", "One `variance` call", "40 values of lambda", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        variants = {"As a table": (), "With `--plot`": ("--plot", Path(folder, "figure.png"))}
        for name, options in (variants | {"As a table, `--workers 1`": ("--workers", 1)}).items():
            one = pepaqn_command("variance", UNRELIABLE, *options).seconds
            forty = pepaqn_command("variance", UNRELIABLE, "--vary", "lambda=1:40", *options).seconds
            row(name, f"{one:.2f} s", f"{forty:.2f} s", f"{forty / one:.2f}")


def too_large_to_build() -> None:
    heading("Whole process", "States undecomposed", "Largest chain solved", "Time", "Memory")
    run = pepaqn_command("variance", UNRELIABLE, "--set", "n=6", "--set", "cap=20", "--json")
    largest = json.loads(run.output)["states"]["exact"]
    row("`n=6`, `cap=20`", f"{21**6 * 2**6:.1e}", f"{largest:,}", f"{run.seconds:.2f} s", f"{run.megabytes:.0f} MB")


def unequal_servers() -> None:
    heading("`unequal_servers.pepa`, whole process", "Best value", "Variance", "Time", "Memory")
    for options in ("--set n=10", "--set n=3 --set cap=500", "--set n=20 --approximate --seed 1"):
        run = pepaqn_command("variance", EXAMPLES / "unequal_servers.pepa", *options.split(), "--json", repeats=1)
        study = json.loads(run.output)
        best, value = study["best"], study["variance"]["estimate"]
        interval = f" +/- {study['half_width'][best] / value:.1%}" if best in study["half_width"] else ""
        row(f"`{options}`", best, f"{value:.6g}{interval}", f"{run.seconds:.1f} s", f"{run.megabytes:.0f} MB")


def _plan(model: pepaqn.Model) -> object:
    return model.with_parameters().explain()


def _study(model: pepaqn.Model) -> object:
    return pepaqn.variance(model.with_parameters(), distributions=False)


def growth() -> None:
    """Each run starts from a model that is not yet compiled."""
    heading("Queues under one environment", "Plan", "Against 25", "Exact variance", "Against 25")
    base = pepaqn.parse(SHARED_WEATHER)
    first: list[float] = []
    for queues in (25, 50, 100, 200):
        seconds = [best_of(3, partial(work, base.with_parameters(n=queues)))[0] for work in (_plan, _study)]
        first = first or seconds
        cells = [(f"{now:.2f} s", f"{now / then:.1f}") for now, then in zip(seconds, first, strict=True)]
        row(queues, *cells[0], *cells[1])


def main() -> None:
    figure_against_one_point()
    too_large_to_build()
    unequal_servers()
    growth()


if __name__ == "__main__":
    main()
