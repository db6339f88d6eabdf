"""Each form of property in the PRISM benchmark suite, with the value that Storm gives on the suite's own model."""

from pathlib import Path

import pytest

import pepaqn

MODELS = Path(__file__).parents[2] / "benchmarks" / "models" / "standard"


@pytest.mark.parametrize(
    ("model", "expression", "storm"),
    [
        ("cluster", "probability(premium)", 0.999921),
        ("cluster", "probability(time_to(not premium, premium, 5) <= 400)", 0.0078951321),
        ("cluster", "probability(time_to(premium, not below_minimum, 2000) < unbounded)", 0.9981762328),
        ("cluster", "mean(accumulated(throughput(repair), 2000))", 33.344699),
        ("mapk", "probability(at(30, activated == 2))", 0.0599983842),
        ("mapk", "mean(time_to(activated == n))", 57.534054),
        ("mapk", "mean(accumulated(throughput(bindMid) + throughput(freeMid), 30))", 22.047227),
        ("tandem", "mean(at(0.2, customers))", 3.5766675923),
        ("polling", "probability(time_to(#Poll(2)) <= 0.1)", 0.9990869615),
    ],
)
def test_against_storm(model, expression, storm):
    """Storm's default precision is 1e-6."""
    assert pepaqn.load(MODELS / f"{model}.pepa").evaluate(expression) == pytest.approx(storm, rel=2e-6)
