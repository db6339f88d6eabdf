"""Truncation as whole processes: python benchmarks/truncation.py"""

import json
from pathlib import Path

from measuring import heading, pepaqn_command, python, row

MODELS = Path(__file__).with_name("models")
CROWD = [MODELS / "large_crowd.pepa", "--method", "truncation"]
CASES = {
    "the shorter of two unbounded queues": [MODELS / "shortest_queue.pepa"],
    "10,000 clients and 200 servers": CROWD,
}
LARGEST = [*CROWD, "--set", "clients=100000", "--set", "servers=2000"]


def main() -> None:
    heading("model", "states kept", "mean", "variance", "estimated error", "seconds", "processor seconds", "MB")
    runs = {name: pepaqn_command("solve", *arguments, "--variance", "--json") for name, arguments in CASES.items()}
    runs["100,000 clients and 2,000 servers"] = python("-m", "pepaqn", "solve", *LARGEST, "--variance", "--json")
    for name, run in runs.items():
        result = json.loads(run.output)
        (part,), (measure,) = result["parts"], result["measures"].values()
        numbers = f"{measure['mean']:.10g}", f"{measure['variance']:.10g}", f"{part['error_estimate']:.0e}"
        costs = f"{run.seconds:.2f}", f"{run.processor_seconds:.2f}", f"{run.megabytes:.0f}"
        row(name, f"{part['states']:,}", *numbers, *costs)


if __name__ == "__main__":
    main()
