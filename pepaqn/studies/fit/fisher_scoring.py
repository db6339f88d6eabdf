"""Fisher scoring within bounds, for an exponential family whose natural parameters depend on a few others (Osborne,
"Fisher's Method of Scoring").

It needs the gradient only, so it also works where log G is approximate and does not quite match the means.

A `min` in the model puts kinks in the map to the natural parameters, and the maximum may lie on one. Scoring stalls
there, and a bundle method takes over, which steps by the linearisations from all sides of the kink at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import ConvergenceError
from pepaqn.runtime import progress
from pepaqn.studies.fit.bundle import Bundle, SmoothPiece, aggregate
from pepaqn.studies.fit.likelihood import LikelihoodValue

_MOST_ITERATIONS = 300
_MOST_HALVINGS = 25
_LONGEST_STEP = 2.0
_CRAWL = 1 / 64  # a step cut to this share of its length has probably met a kink
_BESIDE = 1e-5  # how far from a kink its sides are linearised: far beyond the reach of the differences
_CONVERGED = 1e-15  # twice the gain in one observation's log-likelihood that a further step promises
_STALLED = 1e-8  # the same, where rounding in the solver keeps a step from being taken
_ROUGH = 1e-3  # the same, where an approximation, such as a sample, keeps the steps from shrinking
_NO_INFORMATION = 1e-11
_CONFOUNDED = 1e-8  # an eigenvalue of the information, scaled to a unit diagonal


@dataclass(frozen=True)
class ScoringProblem:
    """`natural` is None where the model is invalid. `jacobian` is its derivative, given a point and its value there."""

    natural: Callable[[Floats], Floats | None]
    jacobian: Callable[[Floats, Floats], Floats]
    evaluate: Callable[[Floats], LikelihoodValue]
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Maximum:
    """`variance` is that of the estimate from one observation. It is NaN at a bound or kink, or if not identified."""

    point: Floats
    evaluation: LikelihoodValue
    variance: Floats
    at_bound: Bools
    at_kink: Bools
    ignored: Bools  # the likelihood is flat along this parameter alone
    confounded: Bools  # it is flat along a combination that includes this one


def maximise(problem: ScoringProblem, point: Floats, natural: Floats) -> Maximum:
    """The local maximum that is reached from `point`, where the natural parameters are `natural`.

    Raises `ConvergenceError` if the search stalls short of one.
    """
    fresh, central, before = True, False, np.inf
    for iteration in range(_MOST_ITERATIONS):
        progress.report("fitting", iteration)
        jacobian = problem.jacobian(point, natural)
        if fresh:
            here = problem.evaluate(natural)
            information = _information(problem, natural, jacobian, here, central)
        score = jacobian.T @ here.gradient
        step = _step(problem, point, score, information)
        promise = float(score @ step)
        done = promise <= _CONVERGED or (fresh and not here.exact and before / 2 < promise <= _ROUGH)
        moved = None if done else _line_search(problem, point, natural, here, step)
        if done or (moved is None and fresh and promise <= (_STALLED if here.exact else _ROUGH)):
            if fresh and central:
                return _described(problem, point, here, score, information, np.zeros(len(point), dtype=bool))
            # One-sided differences can hide a direction in which the likelihood is nearly flat.
            fresh = central = True
            continue
        if fresh and (moved is None or abs(moved[0] - point).max() < _CRAWL * min(abs(step).max(), _LONGEST_STEP)):
            return _maximise_on_kinks(problem, *(moved or (point, natural, here)))
        # The information costs a solve for each parameter, so it is kept for as long as it predicts well.
        before, fresh = promise, moved is None
        if moved is not None:
            point, natural, here = moved
            score = jacobian.T @ here.gradient
            fresh = float(score @ _step(problem, point, score, information)) > 0.05 * before
    raise ConvergenceError(f"the fit did not converge in {_MOST_ITERATIONS} steps; try other first guesses or bounds")


def _maximise_on_kinks(problem: ScoringProblem, point: Floats, natural: Floats, here: LikelihoodValue) -> Maximum:
    random, bundle, failures = np.random.default_rng(0), Bundle(3 * len(point) + 6), 0
    ahead = point
    for iteration in range(_MOST_ITERATIONS):
        progress.report("fitting along a kink", iteration)
        offset = _BESIDE * random.normal(size=len(point))
        for near in np.clip([ahead + offset, point + offset, point - offset], problem.low, problem.high):
            if (value := problem.natural(near)) is not None:
                bundle.add(SmoothPiece(near, value, problem.jacobian(near, value)))
        if not bundle.pieces or failures > len(point) + 3:
            break
        jacobian = np.mean([piece.jacobian for piece in bundle.pieces[-3:]], axis=0)
        information = _information(problem, natural, jacobian, here, central=True)
        scores, errors = bundle.planes(point, natural, here.gradient)
        free = np.ones(len(point), dtype=bool)
        while True:
            weights = aggregate(scores @ _inverse(information, free)[0] @ scores.T, errors)
            score = weights @ scores
            if not (held := free & _outward(problem, point, _inverse(information, free)[0] @ score)).any():
                break
            free &= ~held
        step = _step(problem, point, score, information)
        promise = float(score @ step + weights @ errors)
        moved = None if promise <= _CONVERGED else _line_search(problem, point, natural, here, step)
        if promise <= (_STALLED if here.exact else _ROUGH) and (moved is None or promise <= _STALLED / 100):
            return _described(problem, point, here, score, information, bundle.kinked(weights))
        ahead = point + step / max(1.0, abs(step).max() / _LONGEST_STEP)
        if moved is None:
            failures += 1
        else:
            (point, natural, here), failures = moved, 0
    raise ConvergenceError("the fit stalled before the likelihood's maximum; try other first guesses or bounds")


def _information(
    problem: ScoringProblem, natural: Floats, jacobian: Floats, here: LikelihoodValue, central: bool
) -> Floats:
    """Jᵀ Cov J, where the covariance of the statistics is the derivative of their means."""
    changes = np.zeros_like(jacobian)
    for column, direction in enumerate(jacobian.T):
        if (size := abs(direction).max()) > 1e-7:
            width = (1e-5 if here.exact else 1e-2) / size
            behind = problem.evaluate(natural - width * direction) if central else here
            change = behind.gradient - problem.evaluate(natural + width * direction).gradient
            changes[:, column] = change / (2 * width if central else width)
    information = jacobian.T @ changes
    return (information + information.T) / 2


def _inverse(information: Floats, free: Bools) -> tuple[Floats, Bools]:
    """The inverse over the free parameters' identified combinations, and the parameters in other combinations."""
    used = np.flatnonzero(free & (information.diagonal() > _NO_INFORMATION))
    scale = 1 / np.sqrt(information.diagonal()[used])
    values, vectors = np.linalg.eigh(information[np.ix_(used, used)] * np.outer(scale, scale))
    kept = vectors[:, values > _CONFOUNDED] * scale[:, None]
    inverse, confounded = np.zeros_like(information), np.zeros(len(free), dtype=bool)
    inverse[np.ix_(used, used)] = kept / values[values > _CONFOUNDED] @ kept.T
    confounded[used] = np.linalg.norm(vectors[:, values <= _CONFOUNDED], axis=1) > 1e-3
    return inverse, confounded


def _outward(problem: ScoringProblem, point: Floats, direction: Floats) -> Bools:
    return ((point <= problem.low) & (direction < 0)) | ((point >= problem.high) & (direction > 0))


def _step(problem: ScoringProblem, point: Floats, score: Floats, information: Floats) -> Floats:
    free = ~_outward(problem, point, score)
    while True:
        step = _inverse(information, free)[0] @ score
        # Far from the data, a state can be so rare that only the score still points the way.
        faint = free & (information.diagonal() <= _NO_INFORMATION) & (abs(score) > 1e-6)
        step[faint] = np.sign(score[faint]) * _LONGEST_STEP
        if not (held := _outward(problem, point, step)).any():
            return step
        free &= ~held


def _line_search(
    problem: ScoringProblem, point: Floats, natural: Floats, here: LikelihoodValue, step: Floats
) -> tuple[Floats, Floats, LikelihoodValue] | None:
    step = step / max(1.0, abs(step).max() / _LONGEST_STEP)
    for halvings in range(_MOST_HALVINGS):
        trial = np.clip(point + step / 2**halvings, problem.low, problem.high)
        if (moved := problem.natural(trial)) is None:
            continue
        there = problem.evaluate(moved)
        gain = there.log_likelihood - here.log_likelihood
        if not there.exact or abs(gain) < 1e-6:
            # The gradient, integrated along the step, is free of the rounding and the bias in log G.
            middle = problem.evaluate((natural + moved) / 2) if abs(moved - natural).max() > 0.05 else None
            slope = (here.gradient + there.gradient) / 2
            gain = float(((slope + 2 * middle.gradient) / 3 if middle else slope) @ (moved - natural))
        if gain > 0:
            return trial, moved, there
    return None


def _described(
    problem: ScoringProblem, point: Floats, here: LikelihoodValue, score: Floats, information: Floats, at_kink: Bools
) -> Maximum:
    at_bound = _outward(problem, point, np.where(abs(score) > 1e-6, score, 0))
    inverse, confounded = _inverse(information, ~at_bound)
    ignored = ~at_bound & (information.diagonal() <= _NO_INFORMATION)
    variance = np.where(at_bound | at_kink | ignored | confounded, np.nan, inverse.diagonal())
    return Maximum(point, here, variance, at_bound, at_kink, ignored, confounded)
