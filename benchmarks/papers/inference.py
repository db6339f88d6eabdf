"""Casale, "Accelerating Performance Inference over Closed Systems by Asymptotic Methods": in maximum-likelihood fits of
equal time, cubature is best in light load, and the logistic expansion in heavy load.

python benchmarks/papers/inference.py [light|heavy|example...]

Each method maximizes Σ Q_kr log θ_kr − log G(θ), with its own log G and its own queue lengths for the gradient.
"""

import os
import sys
import time
from collections import defaultdict
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.optimize import minimize

from pepaqn.errors import LimitError, SolveError
from pepaqn.queueing import ClosedNetwork, solve

SIZES = 2, 4, 8, 16
STUDIES = {  # the shapes, and the jobs of each class
    "example": ([(3, 3)] * 8, 40),
    "light": (list(product(SIZES, SIZES)), 2),
    "heavy": (list(product(SIZES, SIZES)), 40),
}
SECONDS = 0.5  # of processor time, for each fit
METHODS = {
    "convolution": ("convolution", {}),
    "recal": ("recal", {}),
    "mom": ("mom", {}),
    "ray": ("ray", {}),
    "monte-carlo": ("monte-carlo", {"samples": 10_000}),
    "taylor": ("taylor", {}),
    "cubature, degree 5": ("cubature", {"degree": 5}),
    "cubature, degree 7": ("cubature", {"degree": 7}),
    "logistic": ("logistic", {}),
}
EXACT_SECONDS, SAMPLES = 1, 400_000
GOOD = 0.05


class OutOfTime(Exception):
    pass


def observed(network: ClosedNetwork) -> tuple[np.ndarray, bool]:
    """The mean queue lengths, and whether they are exact. They are sampled where that would take too long."""
    try:
        result = solve(network, max_seconds=EXACT_SECONDS)
    except LimitError:
        result = solve(network, "logistic-sampling", samples=SAMPLES)
    return result.queue_length * network.population / result.queue_length.sum(axis=0), result.exact


def fit(lengths: np.ndarray, population: np.ndarray, solver: str, options: dict) -> tuple[np.ndarray, int]:
    """The likeliest demands that L-BFGS finds in time, starting from equal ones, and the number of evaluations."""
    scale, deadline = np.sqrt(lengths), time.process_time() + SECONDS
    tried = []

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        logs = point.reshape(lengths.shape) / scale
        network = ClosedNetwork(np.exp(logs), population)
        # Estimates include the start of a process, which these runs do not pay.
        result = solve(network, solver, max_seconds=2 * SECONDS, **options)
        if time.process_time() > deadline:
            raise OutOfTime
        tried.append((result.log_constant - (lengths * logs).sum(), network.demands))
        return tried[-1][0], ((result.queue_length - lengths) / scale).ravel()

    bounds = [(-10 * each, 10 * each) for each in scale.flat]
    settings = {"ftol": 1e-14, "gtol": 1e-7, "maxcor": 30}
    with suppress(OutOfTime, SolveError):
        minimize(objective, np.zeros(lengths.size), jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    _, best = min(tried, key=lambda each: each[0], default=(0, np.ones(lengths.shape)))
    return best, len(tried)


def error(found: np.ndarray, true: np.ndarray) -> float:
    """The mean relative error of the demands. Queue lengths do not show a class's unit of time, so its sum is 1."""
    return float(abs(found / found.sum(axis=0) / (true / true.sum(axis=0)) - 1).mean())


def study(name: str) -> None:
    shapes, jobs = STUDIES[name]
    random, trials, exact = np.random.default_rng(jobs), defaultdict(list), []
    for queues, classes in shapes:
        network = ClosedNetwork(random.random((queues, classes)), [jobs] * classes)
        lengths, is_exact = observed(network)
        exact.append(is_exact)
        for label, method in METHODS.items():
            found, evaluations = fit(lengths, network.population, *method)
            trials[label].append((error(found, network.demands), evaluations))
    print(f"\n{name}: {jobs} jobs a class. {len(shapes)} models, {sum(exact)} with exact data.\n")
    print(
        f"| Method | Median error | Mean error | Fits within {GOOD:.0%} | Median evaluations | No evaluation in time |"
    )
    print("| --- " * 6 + "|")
    for label, rows in trials.items():
        errors, evaluations = np.array(rows).T
        cells = [f"{100 * each:.3g}%" for each in (np.median(errors), errors.mean())]
        cells += [(errors < GOOD).sum(), f"{np.median(evaluations):.0f}", (evaluations == 0).sum()]
        print("|", label, "|", *(f"{cell} |" for cell in cells), flush=True)


def main() -> None:
    os.environ["PEPAQN_JIT"] = "always"
    for solver, options in METHODS.values():  # imports and compilation are not on the clock
        solve(ClosedNetwork([[1, 2], [3, 1]], [2, 2], [1, 1]), solver, **options)
    for name in sys.argv[1:] or STUDIES:
        study(name)


if __name__ == "__main__":
    main()
