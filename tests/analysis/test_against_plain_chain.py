"""Whatever route is taken, the results are those of the plain, unreduced chain."""

import os
from collections import Counter
from random import Random

import numpy as np
import pytest
from plain_pepa import FaultyModelError, PlainChain, TooLargeError, model_text
from random_models import tangled_model
from scipy.linalg import expm

import pepaqn

MODELS = int(os.environ.get("PEPAQN_TEST_MODELS", "60"))  # for each seed


def close(got, want, text):
    for name in got.keys() | want.keys():
        assert got.get(name, 0) == pytest.approx(want.get(name, 0), rel=1e-8, abs=1e-10), f"{name} in\n{text}"


def cases(seed):
    random = Random(seed)
    for _ in range(MODELS):
        processes, system, measures = tangled_model(random)
        text = model_text(processes, system, measures)
        try:
            yield text, measures, PlainChain(processes, system, most=200)
        except FaultyModelError:
            yield text, measures, None
        except TooLargeError:
            continue


@pytest.mark.parametrize("seed", range(4))
def test_long_run(seed):
    outcomes = Counter()
    for text, measures, plain in cases(seed):
        model = pepaqn.parse(text).with_limits(states=20_000)
        for method in ("auto", "ctmc"):
            if plain is None:
                with pytest.raises(pepaqn.ModelError, match="passive"):
                    print(text, model.solve(method))
                continue
            probability = plain.long_run()
            solution = model.solve(method, variance=True)
            close(solution.population, plain.populations(probability), text)
            close(solution.throughput, plain.throughputs(probability), text)
            for name, expression in measures.items():
                values = plain.values(expression)
                mean = values @ probability
                close(
                    vars(solution.measures[name]), {"mean": mean, "variance": (values - mean) ** 2 @ probability}, text
                )
            warned = "deadlock" in {warning.code for warning in solution.warnings}
            assert warned == plain.deadlocks() or (warned and method == "auto"), text
            outcomes[method, len(solution.submodels) > 1] += 1
    assert outcomes["auto", True] >= 5 and outcomes["auto", False] >= 5


def test_transient():
    times = [0.0, 0.3, 2.0]
    for text, measures, plain in cases(10):
        if plain is None:
            continue
        trajectory = pepaqn.parse(text).transient(times)
        for place, time in enumerate(times):
            probability = expm(plain.generator * time)[0]
            want = plain.populations(probability), plain.throughputs(probability)
            want += ({name: plain.values(expression) @ probability for name, expression in measures.items()},)
            for got, expected in zip(
                (trajectory.population, trajectory.throughput, trajectory.measures), want, strict=True
            ):
                close({name: means[place] for name, means in got.items()}, expected, text)


def test_submodel_text_solves_to_the_submodels_distribution():
    compared = 0
    for text, _, plain in cases(11):
        for submodel in pepaqn.parse(text).solve().submodels if plain else ():
            (alone,) = pepaqn.parse(submodel.text).solve("ctmc").submodels
            if len(alone.probability) == len(submodel.probability):  # alike parts may be counted in one alone
                assert sorted(alone.probability) == pytest.approx(sorted(submodel.probability), abs=1e-10), text
                compared += 1
    assert compared >= 20


def test_variance_studies():
    for text, measures, plain in cases(12):
        for name, expression in measures.items() if plain else ():
            study, values, probability = (
                pepaqn.variance(pepaqn.parse(text), name),
                plain.values(expression),
                plain.long_run(),
            )
            want = Counter()
            for value, chance in zip(values, probability, strict=True):
                want[value] += chance
            close(study.distribution["exact"], want, text)
            close({"variance": study.variance["exact"]}, {"variance": (values - study.mean) ** 2 @ probability}, text)
            for method, distribution in study.distribution.items():
                if distribution:
                    spread = sum((value - study.mean) ** 2 * chance for value, chance in distribution.items())
                    close({method: spread}, {method: study.variance[method]}, text)


def test_passage_times():
    compared = 0
    for text, _, plain in cases(13):
        if plain is None or not {"a", "b"} <= {action for _, _, action, _, _ in plain.transitions}:
            continue
        probability, start, rates = plain.long_run(), np.zeros(len(plain.states)), plain.generator.copy()
        for source, target, action, rate, _ in plain.transitions:
            start[target] += probability[source] * rate * (action == "a")
            rates[source, target] -= rate * (action == "b")
        if start.sum() > 1e-12:
            want = 1 - (start / start.sum() @ expm(rates * 0.8)).sum()
            close({"cdf": pepaqn.parse(text).passage("a", "b", times=[0.8]).cdf[0]}, {"cdf": want}, text)
            compared += 1
    assert compared >= 5
