"""The field's standard CTMC benchmarks: pepaqn beside a tuned Storm, each as a whole process.

    python benchmarks/standard.py FOLDER [WORD ...] [--repeats N] [--without-storm]

pepaqn reads `benchmarks/models/standard/`. Storm reads the originals from the PRISM benchmark suite (Kwiatkowska,
Norman and Parker), which must be in FOLDER or below it. Only the rows whose names hold every WORD are run, as in
`transient cluster`. The exit status is 1 if the two tools disagree on any row.
"""

import argparse
import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from measuring import Run, heading, python, row, storm

MODELS = Path(__file__).parent / "models" / "standard"
TOLERANCE = 1e-5  # relative; Storm's results are good to about six digits


@dataclass(frozen=True)
class Case:
    model: str
    setting: str
    measure: str
    original: str
    constants: str
    query: str
    time: float | None = None

    @property
    def half(self) -> str:
        return "Long run" if self.time is None else "Transient"

    @property
    def name(self) -> str:
        name = f"{self.model}, {self.setting.replace('=', ' = ')}"
        return name if self.time is None else f"{name}, at {self.time:g}"


CASES = (
    Case("kanban", "t=4", "parts1", "kanban.sm", "t=4", 'R{"tokens_cell1"}=? [ S ]'),
    Case("polling", "n=15", "waiting1", "poll15.sm", "", 'R{"waiting"}=? [ S ]'),
    Case("tandem", "c=511", "customers", "tandem.sm", "c=511", 'R{"customers"}=? [ S ]'),
    Case("cluster", "n=128", "premium", "cluster.sm", "N=128", 'S=? [ "premium" ]'),
    Case("fms", "n=6", "productivity", "fms.sm", "n=6", 'R{"productivity"}=? [ S ]'),
    Case("mapk", "n=5", "activated", "mapk_cascade.sm", "N=5", 'R{"activated"}=? [ S ]'),
    Case("tandem", "c=511", "customers", "tandem.sm", "c=511", 'R{"customers"}=? [ I=0.2 ]', 0.2),
    Case("cluster", "n=128", "percent_up", "cluster.sm", "N=128", 'R{"percent_op"}=? [ I=20 ]', 20),
    Case("polling", "n=14", "waiting1", "poll14.sm", "", 'R{"waiting"}=? [ I=16 ]', 16),
    Case("mapk", "n=3", "activated", "mapk_cascade.sm", "N=3", 'R{"activated"}=? [ I=30 ]', 30),
)


def run_pepaqn(case: Case) -> tuple[Run, float]:
    command = ["solve"] if case.time is None else ["transient", "--times", str(case.time)]
    run = python("-m", "pepaqn", *command, MODELS / f"{case.model}.pepa", "--set", case.setting, "--json")
    mean = json.loads(run.output)["measures"][case.measure]["mean"]
    return run, mean if case.time is None else mean[0]


def fastest(results: Iterable[tuple[Run, float]]) -> tuple[Run, float]:
    return min(results, key=lambda result: result[0].seconds)


def costs(run: Run) -> tuple[str, str, str]:
    return f"{run.seconds:.2f} s", f"{run.processor_seconds:.2f} s", f"{run.megabytes:,.0f} MB"


def compare(cases: list[Case], originals: dict[str, Path], repeats: int) -> bool:
    """Print one half of the table, and say whether the tools agree."""
    ours_heading, storms_heading = ("pepaqn", "Processor", "Memory"), ("Storm", "Its processor", "Its memory")
    heading(cases[0].half, *ours_heading, *storms_heading, "Ratio", "Processor ratio", "Results differ by")
    ratios, agreed = [], True
    for case in cases:
        run_pepaqn(case)  # which fills the cache of kernels
        # In turns, so that a slow spell of the machine falls on both.
        runs = [(run_pepaqn(case), storm(originals[case.original], case.query, case.constants)) for _ in range(repeats)]
        (ours, our_value), (theirs, their_value) = map(fastest, zip(*runs, strict=True))
        ratios.append((theirs.seconds / ours.seconds, theirs.processor_seconds / ours.processor_seconds))
        difference = abs(their_value / our_value - 1)
        agreed &= difference <= TOLERANCE
        verdict = f"{difference:.0e}" if difference <= TOLERANCE else f"DIFFER: {our_value!r} and {their_value!r}"
        row(case.name, *costs(ours), *costs(theirs), *(f"{ratio:.1f}" for ratio in ratios[-1]), verdict)
    row("Geometric mean", *[""] * 6, *(f"{geometric_mean(column):.1f}" for column in zip(*ratios, strict=True)), "")
    return agreed


def measure_alone(cases: list[Case], repeats: int) -> None:
    heading(cases[0].half, "pepaqn", "Processor", "Memory", "Result")
    for case in cases:
        run_pepaqn(case)
        run, value = fastest(run_pepaqn(case) for _ in range(repeats))
        row(case.name, *costs(run), repr(value))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="take each tool's best of so many runs")
    parser.add_argument("--without-storm", action="store_true", help="run pepaqn alone")
    given = parser.parse_args()
    chosen = [case for case in CASES if all(word.lower() in f"{case.half} {case.name}".lower() for word in given.words)]
    if not chosen:
        parser.error(f"no row's name holds {' and '.join(given.words)}")
    if given.repeats < 1:
        parser.error("--repeats must be at least 1")
    originals = {path.name: path for path in given.folder.rglob("*.sm")}
    if not given.without_storm and (missing := sorted({case.original for case in chosen} - set(originals))):
        parser.error(f"{given.folder} lacks {', '.join(missing)}, from the PRISM benchmark suite")
    agreed = True
    for half in dict.fromkeys(case.half for case in chosen):
        cases = [case for case in chosen if case.half == half]
        if given.without_storm:
            measure_alone(cases, given.repeats)
        else:
            agreed &= compare(cases, originals, given.repeats)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
