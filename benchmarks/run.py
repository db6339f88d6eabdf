"""Run every benchmark, and print the tables of docs/performance.md. It takes about half an hour.

python benchmarks/run.py [FOLDER]

FOLDER holds the PRISM benchmark suite. Without it, `standard.py` is left out.
"""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "chains",
    "scale",
    "overheads",
    "bandwidth",
    "networks",
    "product_form",
    "structure",
    "open_models",
    "qbd",
    "response_times",
    "truncation",
    "questions",
    "variance",
    "moments",
    "simulation",
    "editor",
)

if __name__ == "__main__":
    commands = [[name] for name in SCRIPTS]
    for name, *arguments in [["standard", sys.argv[1]], *commands] if sys.argv[1:] else commands:
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, str(Path(__file__).with_name(f"{name}.py")), *arguments], check=True)
