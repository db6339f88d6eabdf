"""Open models as whole processes, beside a small finite one: python benchmarks/open_models.py"""

import json

from measuring import EXAMPLES, heading, pepaqn_command, row

SMALL = "unreliable.pepa"
OPEN = {
    "an M/M/10 queue, with a percentile of its response time": ["open_queue.pepa"],
    "Erlang A with 400 agents": ["call_centre.pepa", "--set", "lambda=100", "--set", "agents=400"],
    "a mixed network": ["mixed_network.pepa"],
    "8 unbounded queues with unreliable servers": [
        SMALL,
        "--set",
        "cap=unbounded",
        "--set",
        "n=8",
        "--set",
        "lambda=7",
    ],
}


def main() -> None:
    small = pepaqn_command("solve", EXAMPLES / SMALL, "--json")
    heading("model", "methods", "seconds", "processor seconds", "times the small model's")
    row("3 queues of 10 places", "ctmc", f"{small.seconds:.2f}", f"{small.processor_seconds:.2f}", "1.00")
    for name, (file, *options) in OPEN.items():
        run = pepaqn_command("solve", EXAMPLES / file, *options, "--json")
        methods = ", ".join(dict.fromkeys(part["method"] for part in json.loads(run.output)["parts"]))
        row(name, methods, f"{run.seconds:.2f}", f"{run.processor_seconds:.2f}", f"{run.seconds / small.seconds:.2f}")


if __name__ == "__main__":
    main()
