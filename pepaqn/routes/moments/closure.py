"""Normal moment closure (Hayden and Bradley, "A fluid analysis framework for a Markovian process algebra").

With f the drift and D the diffusion, dm/dt = E[f] and dC/dt = E[∇f] C + C E[∇f]ᵀ + E[D], where the means are taken
under the normal law of mean m and covariance C.
"""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, NotApplicableError
from pepaqn.routes.fluid.barriers import held_at
from pepaqn.routes.fluid.covariance import ADVICE, Linearisation, MomentEquations, Moments, stationary
from pepaqn.routes.fluid.diffusion import Jumps
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import Rest
from pepaqn.routes.fluid.smoothing import private_name, with_private_names
from pepaqn.routes.moments.expectation import Expectations, vanishing_when_empty
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.routes.population.slots import Slots
from pepaqn.system.rates.formula import Apply, Linear, Value, add, apply, count, linear, minus
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.tables import tabulate

_SETTLED = 1e-7  # in standard deviations


class MomentClosure(MomentEquations):
    """For the system of the fluid `equations`, which have been followed, and so have found any barriers."""

    name = "moment closure"

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations.slots, 1e4 * equations.negligible)
        if equations.has_opened:
            raise NotApplicableError(f"{self.name} cannot follow a count that a condition stops for a time. {ADVICE}")
        system = with_private_names(held_at(equations.slots.system, equations.barriers))
        meter, slots = FlowMeter(tabulate(system)), Slots(system)
        places: dict[tuple[int, str], list[int]] = {}
        for place, (source, activity) in enumerate(
            zip(meter.source.tolist(), meter.tabulation.activities, strict=True)
        ):
            places.setdefault((source, activity.action), []).append(place)
        flows: list[Value] = [0.0] * len(meter.source)
        throughputs = []
        for channel in system.channels:
            rule = ChannelFlows(
                system, channel, lambda number, state: count(private_name(number, state)), _NormalRates()
            )
            throughputs.append(rule.throughput())
            for number, state, _, rate in rule.firings():
                flows[places[slots.start[number] + state, channel.action].pop(0)] = rate
        self.flows, self.throughputs = Expectations(flows, slots), Expectations(throughputs, slots)
        self.jumps = Jumps(meter)
        # Partners' mean flows may differ slightly. Following only independent slots keeps the totals all the same.
        kept, matrix = self.jumps.link(self.slots.initial)
        self._projection = matrix @ np.eye(slots.size)[kept]
        self._vectors = self._projection @ self.jumps.vectors.T

    def linearise(self, mean: Floats, covariance: Floats) -> Linearisation:
        flows, gradients = self.flows.at(mean, covariance)
        diffusion = self._projection @ self.jumps.diffusion(flows) @ self._projection.T
        return Linearisation(self._vectors @ flows, self._vectors @ gradients, diffusion)

    def check_rates(self, state: Floats) -> None:
        self.check(self.split(state), slack=1.0)

    def check(self, moments: Moments, slack: float = 0.0) -> None:
        """Raises `ConvergenceError` if no counts have such moments, by more than `slack` copies."""
        copies, mean = self.slots.copies, moments.mean
        faulty = ~(mean >= -slack - 1e-7 * copies) | ~(moments.covariance.diagonal() <= copies**2 + slack)
        if faulty.any():
            slot = int(faulty.argmax())
            raise ConvergenceError(
                f"{self.name} diverges: `#{self.slots.states[slot]}` reaches a mean of {mean[slot]:.3g} and a "
                f"variance of {moments.covariance[slot, slot]:.3g}. The counts are far from normal. {ADVICE}"
            )

    def at_rest(self, rest: Rest) -> Moments:
        """The long run, from the fixed point of the fluid equations, or else from the initial state."""
        start = Moments(rest.counts, np.zeros((self.slots.size,) * 2))
        found = self._solved(start)
        if found is None:
            found = self.in_the_limit(rest.time, self.linearise(*start).jacobian)
            found = self._solved(found) or found
        return found

    def _solved(self, start: Moments) -> Moments | None:
        """By Newton and Krylov's method, on the change that a step of `stationary` makes. None if it fails."""
        from scipy.optimize import NoConvergence, newton_krylov

        kept, matrix = link = self.jumps.link(start.mean)

        def improved(moments: Moments) -> Moments:
            if (found := stationary(self.linearise(*moments), link)) is None:
                raise NoConvergence
            return Moments(moments.mean + found.mean, found.covariance)

        def unpacked(point: Floats) -> Moments:
            change = point[len(kept) :].reshape(len(kept), -1)
            return Moments(start.mean + axes @ point[: len(kept)], first + axes @ (change + change.T) @ axes.T / 2)

        def residual(point: Floats) -> Floats:
            now = unpacked(point)
            mean, covariance = (new - old for new, old in zip(improved(now), now, strict=True))
            return np.concatenate(
                [mean[kept] / units, (covariance[np.ix_(kept, kept)] / np.outer(units, units)).ravel()]
            )

        try:
            first = improved(start).covariance
            units = 1 + np.sqrt(np.abs(first.diagonal()[kept]))
            axes, origin = matrix * units, np.zeros(len(kept) * (len(kept) + 1))
            if not len(kept):
                return start
            found = improved(unpacked(newton_krylov(residual, origin, rdiff=1e-5, f_tol=_SETTLED, maxiter=40)))
            self.check(found)
        except (NoConvergence, ConvergenceError, ValueError):
            return None
        return found


class _NormalRates:
    """The rate rule on formulas that suit a normal law. Quotients are not guarded, as `share_of` copes with 0 / 0."""

    def value(self, value: Value) -> Value:
        return vanishing_when_empty(value)

    def total(self, terms: Sequence[Value]) -> Value:
        return add(terms)

    def least(self, terms: Sequence[Value]) -> Value:
        return reduce(partial(apply, "min"), dict.fromkeys(terms))

    def when(self, condition: Value, then: Value, otherwise: Value) -> Value:
        """A passive side takes its partner's rate times min(copies that wait, 1)."""
        share = apply("min", _ready(condition), 1.0)
        return add([otherwise, apply("*", minus(then, otherwise), share)])

    def times(self, amount: Value, factor: Value) -> Value:
        return apply("*", amount, factor)

    def ratio(self, part: Value, whole: Value) -> Value:
        return 1.0 if part is whole else apply("/", part, whole) if whole != 0.0 else 0.0


def _ready(weight: Value) -> Value:
    """A whole number that is positive just when an apparent weight is."""
    if isinstance(weight, Linear) and min(weight.coefficients()[1:]) > 0 and not weight.constant:
        return add([linear(0.0, ((name, 1.0) for name, _ in weight.form)), *(_ready(x) for x, _ in weight.others)])
    if isinstance(weight, Apply) and weight.operator in ("min", "*"):
        return apply(weight.operator, *map(_ready, weight.operands))
    return apply(">", weight, 0.0)
