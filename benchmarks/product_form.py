"""Time the product-form route and fitting, as whole processes.

python benchmarks/product_form.py
"""

import json
import tempfile
from pathlib import Path

from measuring import EXAMPLES, heading, pepaqn_command, row

import pepaqn

# Each model's populations, and whether its full chain is timed too.
POPULATIONS = {
    "clients_servers": [({"n": n}, n <= 150) for n in (8, 50, 150, 1000, 5000)],
    "web_shop": [
        ({"shoppers": n, "reports": m}, n <= 40) for n, m in ((6, 3), (20, 6), (40, 10), (100, 20), (300, 30))
    ],
}
DEMANDS = [[0.05, 0.02, 0.07], [0.03, 0.08, 0.02], [0.06, 0.04, 0.05]]
THREE_BY_THREE = """
demand(k, r) = 0.1;
station serve;
Think(r) = (think, 0.2).At(1, r);
At(k, r) = [k < 3] (serve(k), 1 / demand(k, r)).At(k + 1, r) + [k == 3] (serve(k), 1 / demand(k, r)).Think(r);
par(r in 1..3: Think(r)[40])
"""


def against_population() -> None:
    heading("model", "jobs", "product form (s)", "against the smallest", "chain (s)", "states")
    for name, sizes in POPULATIONS.items():
        smallest = 0.0
        for values, with_chain in sizes:
            command = ["solve", EXAMPLES / f"{name}.pepa", "--json", *(f"--set={k}={v}" for k, v in values.items())]
            seconds = pepaqn_command(*command).seconds
            smallest = smallest or seconds
            chain = ["", ""]
            if with_chain:
                run = pepaqn_command(*command, "--method", "ctmc", repeats=1)
                chain = [f"{run.seconds:.2f}", f"{json.loads(run.output)['parts'][0]['states']:,}"]
            row(
                name,
                " + ".join(map(str, values.values())),
                f"{seconds:.2f}",
                f"{seconds / smallest:.2f}×",
                *chain,
            )


def fitting() -> None:
    truth = {f"demand({k},{r})": value for k, own in enumerate(DEMANDS, 1) for r, value in enumerate(own, 1)}
    means = pepaqn.parse(THREE_BY_THREE).with_parameters(truth).solve().population
    heading("fit of 9 demands: 3 queues, 3 classes, 120 jobs", "time (s)", "largest relative error")
    with tempfile.TemporaryDirectory() as folder:
        model, data = Path(folder, "model.pepa"), Path(folder, "means.csv")
        model.write_text(THREE_BY_THREE)
        data.write_text(";".join(means) + "\n" + ";".join(map(repr, means.values())) + "\n")
        for solver in ("auto", "logistic"):
            run = pepaqn_command(
                "fit", model, data, "--json", "--solver", solver, *(f"--over={name}" for name in truth)
            )
            error = max(abs(value / truth[name] - 1) for name, value in json.loads(run.output)["parameters"].items())
            row(f"--solver {solver}", f"{run.seconds:.2f}", f"{error:.1e}")


def main() -> None:
    against_population()
    fitting()


if __name__ == "__main__":
    main()
