"""A check of the normal law against the drift that it averages.

Given one weighted count y, the others are normal, and y has a mean drift a(y) and a diffusion b. In equilibrium its
density is exp(∫ 2a / b). The closure sees only the straight line that best fits a, so the rest of a tilts its law.
Where a queue is pulled back far more weakly on one side of a kink, the tilted law has a long tail there.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.routes.fluid.covariance import Moments
from pepaqn.routes.fluid.doubts import COMPARE
from pepaqn.routes.moments.closure import MomentClosure
from pepaqn.routes.population.estimate import quoted

_SCORES = np.linspace(-6, 6, 25)  # in standard deviations
_MOST_COUNTS, _MOST_TIMES = 4, 4
_CHANGE = 1.1  # the ratio of the tilted variance to the closure's, or its inverse, that is reported
_FIXED = 1 - 1e-6  # the share of a count's variance that is taken away, which keeps rounding from making it negative


def skewed_counts(closure: MomentClosure, found: Sequence[Moments]) -> Iterator[Diagnostic]:
    """A warning if the widest of the counts on which rates bend would have a very different variance."""
    slots, states = closure.flows.slots, []
    counts = [slots.weights(form) / max(abs(weight) for _, weight in form) for form in closure.flows.nonlinear_forms]
    for time in np.unique(np.linspace(len(found) - 1, 0, _MOST_TIMES).astype(int)):
        moments = found[time]
        variances = np.array([weights @ moments.covariance @ weights for weights in counts])
        for number in np.argsort(-variances)[:_MOST_COUNTS]:
            if variances[number] > 1 and not 1 / _CHANGE < _tilted_variance(closure, moments, counts[number]) < _CHANGE:
                states += [f"#{slots.states[slot]}" for slot in np.flatnonzero(counts[number])]
    if states:
        message = (
            f"a rate bends within the usual fluctuations of {quoted(states)}, which are then not normal. "
            "Variances and tails may be far out"
        )
        yield Diagnostic("warning", "not-normal", message, hint=COMPARE)


def _tilted_variance(closure: MomentClosure, moments: Moments, weights: Floats) -> float:
    """The variance of a weighted count under the tilted law, over that under the normal one."""
    deviation = np.sqrt(weights @ moments.covariance @ weights)
    step = moments.covariance @ weights / deviation
    given = moments.covariance - _FIXED * np.outer(step, step)
    scores = _SCORES[(np.maximum(moments.mean, 0.0) + np.outer(_SCORES, step) > -1).all(axis=1)]
    jumps = closure.jumps.vectors @ weights
    flows = np.array([closure.flows.at(moments.mean + score * step, given)[0] for score in scores])
    normal = np.exp(-(scores**2) / 2)
    drift, diffusion = flows @ jumps, np.average(flows @ jumps**2, weights=normal)
    if len(scores) < 3 or not (diffusion > 0 and np.isfinite(drift).all()):
        return 1.0
    line = np.polynomial.Polynomial.fit(scores, drift, 1, w=np.sqrt(normal))
    slope = 2 * deviation * (drift - line(scores)) / diffusion
    tilt = np.append(0.0, np.cumsum(np.diff(scores) * (slope[1:] + slope[:-1]) / 2))
    return _variance(scores, normal * np.exp(tilt - tilt.max())) / _variance(scores, normal)


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))
