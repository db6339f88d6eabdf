"""Linear noise and moment closure, beside fluid analysis and rmftool: python benchmarks/moments.py

rmftool's refined mean field has the linear noise covariance, and a correction of the mean of the order of closure's.
It differentiates symbolically, so the two models that it gets have smooth rates. Times are of whole processes.
"""

import importlib.util
import json
import tempfile
from pathlib import Path

from measuring import EXAMPLES, heading, pepaqn_command, python, row

import pepaqn

# Each model, its population, and for rmftool its jumps and rates on shares, with the ill second.
MODELS = {
    "epidemic": (
        "Well = (infect, 0.05 + 2 * #Ill / 200).Ill; Ill = (recover, 1.5).Well; Well[200]",
        200,
        "([-1, 1], lambda x: x[0] * (0.05 + 2 * x[1])), ([1, -1], lambda x: 1.5 * x[1])",
    ),
    "epidemic with immunity": (
        "Well = (infect, 0.1 + 3 * #Ill / 100).Ill; Ill = (recover, 1).Immune; Immune = (wane, 0.5).Well; Well[100]",
        100,
        "([-1, 1, 0], lambda x: x[0] * (0.1 + 3 * x[1])), ([0, -1, 1], lambda x: x[1]), "
        "([1, 0, -1], lambda x: 0.5 * x[2])",
    ),
}
RMFTOOL = """
import rmftool
process = rmftool.DDPP()
for jump, rate in ({jumps}):
    process.add_transition(jump, rate)
process.set_initial_state([1.0] + [0.0] * (len(jump) - 1))
point, correction, (_, covariance) = process.meanFieldExpansionSteadyState(order=1)
print({size} * point[1] + correction[1], {size} * covariance[1, 1])
"""
PAIR = "C = (request, 2).W; W = (think, 1).C; S = (request, 1.5).L; L = (log, 3).S; C[60] <request> S[{}]"


def beside_fluid() -> None:
    heading("crowd.pepa at scale 10,000", "method", "processor seconds", "times fluid")
    for command, options in (("solve", ()), ("transient", ("--times", "1,10,100"))):
        first = None
        for name, method in (
            ("fluid", "fluid"),
            ("linear noise", "fluid --variance"),
            ("closure", "moments --variance"),
        ):
            arguments = (EXAMPLES / "crowd.pepa", "--set", "scale=10000", *options, "--method", *method.split())
            seconds = pepaqn_command(command, *arguments, repeats=2).processor_seconds
            first = first or seconds
            row(command, name, f"{seconds:.2f}", f"{seconds / first:.2f}")


def beside_rmftool(folder: Path) -> None:
    heading("model", "method", "processor seconds", "error of the mean", "error of the variance")
    for name, (text, size, jumps) in MODELS.items():
        (path := folder / "model.pepa").write_text(text)
        shown = ("mean(#Ill)", "variance(#Ill)")
        exact = [pepaqn.load(path).evaluate(expression) for expression in shown]
        results = {}
        for method in ("fluid", "moments"):
            run = pepaqn_command(
                "solve", path, "--method", method, *(f"--show={x}" for x in shown), "--json", repeats=2
            )
            results[method] = run, [json.loads(run.output)["queries"][expression] for expression in shown]
        if importlib.util.find_spec("rmftool"):
            run = python("-c", RMFTOOL.format(jumps=jumps, size=size), repeats=3)
            results["rmftool"] = run, list(map(float, run.output.split()[-2:]))
        for method, (run, found) in results.items():
            errors = (f"{100 * (value / true - 1):+.3f}%" for value, true in zip(found, exact, strict=True))
            row(name, method, f"{run.processor_seconds:.2f}", *errors)


def near_balance() -> None:
    heading("servers for 60 clients", "error of fluid throughput", "of moment closure", "ratio")
    for servers in (36, 38, 40, 42, 44):
        model = pepaqn.parse(PAIR.format(servers))
        exact, *found = (model.solve(method).throughput["request"] for method in ("auto", "fluid", "moments"))
        fluid, closed = (abs(value / exact - 1) for value in found)
        row(servers, f"{100 * fluid:.2f}%", f"{100 * closed:.3f}%", f"{closed / fluid:.3f}")


if __name__ == "__main__":
    beside_fluid()
    with tempfile.TemporaryDirectory() as temporary:
        beside_rmftool(Path(temporary))
    near_balance()
