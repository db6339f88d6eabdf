"""Hold a model's results to the plain chain of the same processes."""

import numpy as np
import pytest
from plain_pepa import PlainChain, model_text

import pepaqn


def rate(random):
    return round(random.uniform(0.3, 4), 1)


def side_by_side(parts, actions=()):
    system = parts[0]
    for part in parts[1:]:
        system = ("coop", system, part, set(actions))
    return system


def random_measures(random, names):
    names = sorted(names)
    a, b, c = random.choices(names, k=3)
    return {
        "total": " + ".join(f"{random.randint(-2, 3)} * #{name}" for name in names),
        "odd": f"#{a} * #{b} + min(#{b} + #{c}, 1) / 2",
    }


def agrees(processes, system, measures, method, most=1500):
    """Whether the method applies. If it does not, `auto` is checked in its place."""
    model, plain = pepaqn.parse(model_text(processes, system, measures)), PlainChain(processes, system, most)
    try:
        solution, applies = model.solve(method, variance=True), True
    except pepaqn.NotApplicableError:
        solution, applies = model.solve(variance=True), False
    probability = plain.long_run()
    assert solution.exact
    for found, expected in (
        (solution.population, plain.populations(probability)),
        (solution.throughput, plain.throughputs(probability)),
    ):
        names = sorted(found.keys() | expected.keys())
        assert {n: found.get(n, 0) for n in names} == pytest.approx({n: expected.get(n, 0) for n in names}, abs=1e-9)
    for name, text in measures.items():
        values = plain.values(text)
        mean = values @ probability
        expected = {"mean": mean, "variance": (values - mean) ** 2 @ probability}
        assert vars(solution.measures[name]) == pytest.approx(expected, abs=1e-9)
        found = solution.distribution(name)
        assert sum(found.values()) == pytest.approx(1)
        for value in np.unique(values):
            assert found.get(value, 0) == pytest.approx(probability[values == value].sum(), abs=1e-9)
    return applies


def reason(model, method):
    (found,) = (each.reason for each in model.explain().reasons if each.method == method)
    return found
