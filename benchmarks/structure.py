"""Models whose chains are out of reach, each solved through its structure: python benchmarks/structure.py

Each time is for a whole process that finds the mean, the variance and the 95th percentile of one function of the state.
The percentile takes its whole distribution.
"""

import json
from pathlib import Path

from measuring import heading, pepaqn_command, row

import pepaqn

MODELS = Path(__file__).with_name("models") / "structure"
CASES = [
    ("identical independent copies", "k_of_n", "#Up"),
    ("unequal independent parts, at a time", "k_of_n_unequal", "at(1, available)"),
    ("a series system", "series", "available"),
    ("users who all finish", "all_finish", "#Done"),
    ("a server that boots once", "boots_once", "waiting"),
    ("a class chosen by chance", "class_by_chance", "#ReadCpu + #WriteCpu"),
    ("a loss system", "loss_system", "#Held"),
    ("admission control", "admission", "atCpu"),
    ("clients with their own actions", "named_clients", "waiting"),
    ("counters of two classes", "class_counters", "atFirst"),
    ("counters in a subnetwork (approximate)", "counters_behind_a_door", "atDisk", "--method", "flow-equivalent"),
    ("a network with a monitor", "monitored", "atDisk"),
    ("copies of a network", "sites", "waiting"),
]

if __name__ == "__main__":
    heading("structure", "bound on the whole chain", "route", "largest chain", "seconds", "processor seconds")
    for structure, name, function, *flags in CASES:
        path, statistics = MODELS / f"{name}.pepa", ("mean({})", "variance({})", "quantile({}, 0.95)")
        shown = [word for statistic in statistics for word in ("--show", statistic.format(function))]
        run = pepaqn_command("solve", path, "--json", *shown, *flags, repeats=2)
        parts = json.loads(run.output)["parts"]
        routes = ", ".join(dict.fromkeys(part["method"] for part in parts))
        largest = max(part["states"] or 0 for part in parts) or "none"
        whole = pepaqn.load(path).system.state_bound()
        row(structure, f"{whole:.1e}", routes, largest, f"{run.seconds:.2f}", f"{run.processor_seconds:.2f}")
