"""Casale, "A Note on Stable Flow-Equivalent Aggregation in Closed Networks": CMVA is right to ten digits.

python benchmarks/papers/conditional_mva.py
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from flint import arb, arb_poly, ctx

from pepaqn.errors import ConvergenceError
from pepaqn.queueing import ClosedNetwork, NetworkResult, estimate_seconds, solve
from pepaqn.queueing.canonical_form import CoreMeans, canonicalise
from pepaqn.queueing.exact import mva_ld

MODELS, FAILURES, MULTICLASS_MODELS = 10_000, 1_000, 200
MULTICLASS_SECONDS = 0.12


def single_class_models(random: np.random.Generator) -> Iterator[ClosedNetwork]:
    """2 to 10 queues, of which the last is load-dependent; demands and rates uniform on (0, 1)."""
    while True:
        queues, jobs = random.integers(2, 11), random.integers(1, 101)
        demands = np.append(random.random(queues - 1), 1)[:, None]
        yield ClosedNetwork(demands, [jobs], speeds=[None] * (queues - 1) + [random.random(jobs)])


def multiclass_models(random: np.random.Generator, by_class: bool) -> Iterator[ClosedNetwork]:
    while True:
        queues, population = random.integers(2, 11), random.integers(1, 26, random.integers(2, 5))
        demands, constant = random.random((queues, len(population))), [None] * (queues - 1)
        if by_class:
            network = ClosedNetwork(demands, population, class_speeds=[*constant, list(map(random.random, population))])
        else:
            network = ClosedNetwork(demands, population, speeds=[*constant, random.random(population.sum())])
        if max(estimate_seconds(network, solver) for solver in ("cmva", "convolution")) < MULTICLASS_SECONDS:
            yield network


@ctx.workprec(200)
def reference(network: ClosedNetwork) -> np.ndarray:
    """The throughput and the queue lengths, from the product of the queues' series in 200 bits."""
    jobs, demands = int(network.population[0]), list(map(arb, network.demands[:-1, 0]))
    server = np.cumprod([arb(1), *(1 / arb(rate) for rate in network.speeds[-1])])
    others = arb_poly([1])
    for demand in demands:
        others = (others * arb_poly(np.cumprod([arb(1), *[demand] * jobs]).tolist())).truncate(jobs + 1)
    constants = others * arb_poly(server.tolist())
    backwards = arb_poly([0, *(constants[jobs - j] for j in range(1, jobs + 1))])
    at_server = sum(j * server[j] * others[jobs - j] for j in range(jobs + 1))
    return np.array(
        [float(each / constants[jobs]) for each in (constants[jobs - 1], *map(backwards, demands), at_server)]
    )


def flat(result: NetworkResult | CoreMeans) -> np.ndarray:
    return np.append(result.throughput, result.queue_length)


def error(values: np.ndarray, exact: np.ndarray) -> float:
    return float(np.nan_to_num(abs(values / exact - 1), nan=np.inf).max())


def unchecked_mva_ld(network: ClosedNetwork) -> np.ndarray:
    """What load-dependent MVA would return without its guard."""
    reduction = canonicalise(network)
    return flat(reduction.restore(mva_ld.recursion(reduction.core, np.zeros(1))))


def refuses(network: ClosedNetwork) -> bool:
    try:
        solve(network, "mva-ld")
    except ConvergenceError:
        return True
    return False


def row(name: str, errors: list[float]) -> None:
    digits = math.floor(-math.log10(max(errors)))
    print(f"| {name} | {len(errors):,} | {max(errors):.1e} | {digits} |", flush=True)


def main() -> None:
    random = np.random.default_rng(1)
    everywhere, at_failures = [], []
    wrong = missed = refused_though_right = 0
    for network in single_class_models(random):
        if len(everywhere) == MODELS and len(at_failures) == FAILURES:
            break
        exact = reference(network)
        ours, theirs = error(flat(solve(network, "cmva")), exact), error(unchecked_mva_ld(network), exact)
        if len(everywhere) < MODELS:
            everywhere.append(ours)
            refused = refuses(network)
            wrong += theirs > 1e-9
            missed += theirs > 1e-9 and not refused
            refused_though_right += theirs <= 1e-9 and refused
        if theirs > 1e-3 and len(at_failures) < FAILURES:
            at_failures.append(ours)
    print("| Models | Number | Largest relative error | Correct digits |\n| --- | --- | --- | --- |")
    row("One class", everywhere)
    row("One class, where load-dependent MVA is off by over 0.1%", at_failures)
    for name, by_class in ("2 to 4 classes, shared speeds", False), ("2 to 4 classes, class-dependent speeds", True):
        models = islice(multiclass_models(random, by_class), MULTICLASS_MODELS)
        row(name, [error(flat(solve(each, "cmva")), flat(solve(each, "convolution"))) for each in models])
    print(f"\nUnguarded load-dependent MVA is off by over 1e-9 on {wrong:,} of the {MODELS:,} models.")
    print(f"The guard lets {missed} of those through, and refuses {refused_though_right:,} others.")


if __name__ == "__main__":
    main()
