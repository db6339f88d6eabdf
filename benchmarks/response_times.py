"""Percentiles of response times, beside LINE's: python benchmarks/response_times.py [tiers] [line]

All times are of whole processes. LINE gives a distribution for each station and not from end to end, so the comparison
is on one station. Its percentile is read off its table of the distribution, by linear interpolation. The reference is
computed here: a mixture of Erlang times in order of arrival, and a matrix exponential under processor sharing.
"""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import EXAMPLES, heading, pepaqn_command, python, row
from scipy.linalg import expm
from scipy.optimize import brentq

TIERS, POOLED = EXAMPLES / "three_tiers.pepa", Path(__file__).with_name("models") / "three_tiers_pooled.pepa"
LEVEL, THINK, LONGEST = 0.99, 100.0, 15
STATIONS = [("PS", 20, 1, 0.19), ("FCFS", 200, 1, 1.9), ("PS", 200, 4, 0.5)]

LINE = """
import sys, numpy as np, line_solver as line
solver, order, users, servers, rate, think, level = sys.argv[1:3] + [float(each) for each in sys.argv[3:]]
model = line.Network("station")
delay, queue = line.Delay(model, "think"), line.Queue(model, "serve", getattr(line.SchedStrategy, order))
queue.setNumberOfServers(int(servers))
jobs = line.ClosedClass(model, "users", int(users), delay)
delay.setService(jobs, line.Exp(1 / think))
queue.setService(jobs, line.Exp(rate))
model.link(line.Network.serialRouting(delay, queue))
found = getattr(line, "Solver" + solver)(model, lang="python").getCdfRespT()
if isinstance(found[0], dict):
    times, cdf = next((each["t"], each["p"]) for each in found if each["station"] == 2)
else:
    cdf, times = np.asarray(found[1][0]).T
print(np.interp(level, np.ravel(cdf), np.ravel(times), right=np.nan))
"""


def reference(order: str, users: int, servers: int, rate: float) -> float:
    """The state is the number of other jobs at the station or, in order of arrival, of those ahead."""
    others = np.arange(users)
    start = np.cumprod([1, *((users - 1 - others[:-1]) / THINK / (rate * np.minimum(others[1:], servers)))])
    if order == "FCFS":
        down, up, leaves = rate * np.minimum(others, servers), 0 * others, rate * (others < servers)
    else:
        leaves = rate * np.minimum(others + 1, servers) / (others + 1)
        down, up = leaves * others, (users - 1 - others) / THINK
    generator = np.diag(down[1:], -1) + np.diag(up[:-1], 1) - np.diag(down + up + leaves)
    return brentq(lambda time: 1 - LEVEL - (start @ expm(generator * time)).sum() / start.sum(), 0, 1e3, xtol=1e-13)


def tiers() -> None:
    heading("Question", "seconds", "processor seconds", "answer")
    passage = "--from", "request", "--to", "db", "--tag", "User", "--quantiles", "0.95", "--times", "0.15", "--json"
    for users in (2000, 20000):
        run = pepaqn_command(
            "passage", TIERS, "--set", f"users={users}", "--set", f"think={users * 0.0035}", *passage, repeats=1
        )
        found = json.loads(run.output)
        answer = f"{found['quantiles']['0.95']:.7f}, with a bound of {found['error_bound']:.1e}"
        row(f"95th percentile, {users:,} users", f"{run.seconds:.1f}", f"{run.processor_seconds:.1f}", answer)
    sizing = "--over", "appcores=4:32", "--minimize", "appcores", "--subject-to", "response95 <= 0.15", "--json"
    run = python("-m", "pepaqn", "optimize", TIERS, *sizing)
    cores = json.loads(run.output)["parameters"]["appcores"]
    row("Fewest cores for 0.15 s", f"{run.seconds:.1f}", f"{run.processor_seconds:.1f}", cores)
    query, name = "quantile(passage(request, respond, User), 0.95)", "95th percentile, with pools"
    for options in (["--approximate", "--seed", 1], ["--method", "flow-equivalent"]):
        run = pepaqn_command("solve", POOLED, *options, "--show", query, "--json", repeats=1)
        found = json.loads(run.output)
        width = f" ± {found['half_width']['queries'][query]:.4f}" if found.get("half_width") else ""
        answer = f"{found['queries'][query]:.4f}{width}, by {found['parts'][0]['method']}"
        row(name, f"{run.seconds:.1f}", f"{run.processor_seconds:.1f}", answer)


def beside_line(folder: Path) -> None:
    heading("Station", "solver", "seconds", "relative error of the 99th percentile")
    for order, users, servers, rate in STATIONS:
        name, true = f"{order}, {users} users, c = {servers}", reference(order, users, servers, rate)
        model = folder / "station.pepa"
        model.write_text(
            f"station serve servers {servers}; {'fcfs serve;' if order == 'FCFS' else ''} "
            f"User = (ask, 1 / {THINK}).Waits; Waits = (serve, {rate}).User; "
            f"query late = quantile(passage(ask, serve, User), {LEVEL}); User[{users}]"
        )
        run = python("-m", "pepaqn", "solve", model, "--show", "late", "--json")
        row(name, "pepaqn", f"{run.seconds:.1f}", f"{abs(json.loads(run.output)['queries']['late'] / true - 1):.0e}")
        # NC covers only FCFS, and CTMC lists the states.
        for solver in ("NC" if order == "FCFS" else "CTMC", "FLD", "MVA")[: 3 if users < 100 else 2]:
            try:
                run = python("-c", LINE, solver, order, users, servers, rate, THINK, LEVEL, most=LONGEST)
            except (TimeoutError, RuntimeError) as error:
                row(name, f"LINE {solver}", "", str(error).strip().splitlines()[-1][:70])
            else:
                row(
                    name, f"LINE {solver}", f"{run.seconds:.1f}", f"{abs(float(run.output.split()[-1]) / true - 1):.0e}"
                )


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["tiers", "line"]
    if "tiers" in chosen:
        tiers()
    if "line" in chosen and importlib.util.find_spec("line_solver"):
        with tempfile.TemporaryDirectory() as scratch:
            beside_line(Path(scratch))
