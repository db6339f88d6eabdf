"""Run every benchmark, and print the tables of docs/performance.md. It takes about a quarter of an hour.

python benchmarks/run.py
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
    "qbd",
    "response_times",
    "truncation",
    "questions",
    "variance",
    "moments",
    "simulation",
)

if __name__ == "__main__":
    for name in SCRIPTS:
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, str(Path(__file__).with_name(f"{name}.py"))], check=True)
