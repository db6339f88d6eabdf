"""From one place to a local optimum in the continuous parameters, by SciPy's SLSQP, COBYLA and Nelder-Mead."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.studies.optimize.objective import Candidate, Objective

_ROUNDS = 15
_PROBE = 0.05
_POLLS = (1e-2, 1e-3, 1e-4)
_INSIDE = 1e-9  # aim at least this far inside an inequality, so that the result meets it in spite of rounding
_GAIN = 1e-8  # of the objective's change over a large step: less is no improvement
_FAILED = 1e3


@dataclass(frozen=True)
class Descent:
    place: Candidate
    converged: bool


def approach(objective: Objective, start: Candidate) -> Candidate:
    """A cheap descent, good enough to compare one optimum with another."""
    if not objective.continuous or objective.visit([start])[0] is None:
        return start
    for _ in range(_ROUNDS):
        frame = _Frame(objective, start)
        if objective.noisy:
            frame.by_linear_models(0.25, 0.02)
        else:
            frame.by_gradients(1e-7, 12)
        start = frame.best
        if objective.noisy or frame.is_near(start) or not frame.gained_on(frame.origin):
            break
    return start


def descend(objective: Objective, start: Candidate) -> Descent:
    """Ends where a freshly scaled solver gains nothing, and nor does a step along any axis."""
    if not objective.continuous or objective.visit([start])[0] is None:
        return Descent(start, True)
    objective.recalibrate(start)
    for _ in range(_ROUNDS):
        frame = _Frame(objective, start)
        if objective.noisy:
            settled = frame.by_linear_models(0.1, 0.005)
            return Descent(frame.best, settled)
        settled = frame.by_gradients(1e-11, 30)
        found, smooth = frame.best, frame.poll()
        if not (settled and smooth and objective.feasible(found)) or frame.gained_on(found):
            found = frame.best
            settled = frame.without_gradients()
        done = not frame.gained_on(start) or (settled and not frame.gained_on(found) and frame.is_near(frame.best))
        if not objective.recalibrate(frame.best) and done:
            return Descent(frame.best, settled and not frame.on_spike())
        start = frame.best
    return Descent(start, False)


class _Frame:
    """The objective around `origin`, in units in which steps and changes in the objective are of the order of 1."""

    def __init__(self, objective: Objective, origin: Candidate) -> None:
        self.objective, self.origin, self.best = objective, origin, origin
        self.free = objective.continuous
        axes = [objective.axes[number] for number in self.free]
        self.centre = np.array(origin)[self.free]
        self.scale = np.array([axis.scale(value) for axis, value in zip(axes, self.centre, strict=True)])
        self.ends = np.array([(axis.low, axis.high) for axis in axes]).T
        self.low, self.high = (self.ends - self.centre) / self.scale
        self.equal = np.array([relation == "==" for relation in objective.relations], dtype=bool)
        (reading,) = objective.visit([origin])
        assert reading is not None
        ties = np.divide(objective.tolerances(reading), objective.units)
        self.inside = np.where(self.equal, 0.0, np.maximum(2 * ties, _INSIDE))
        self.level, self.unit = reading.objective, 1.0
        probes = self._read(self._around(np.zeros(len(axes)), _PROBE))
        change = max((abs(values[0]) for values in probes if values is not None), default=0.0)
        self.unit = max(change / _PROBE, 1e-5 * abs(self.level)) or 1.0

    def _place(self, point: Floats) -> Candidate:
        values = self.centre + self.scale * np.nan_to_num(point)
        values = np.where(point < self.low + 1e-12, self.ends[0], values)
        place = np.array(self.origin)
        place[self.free] = np.where(point > self.high - 1e-12, self.ends[1], values)
        return tuple(place.tolist())

    def _start(self) -> Floats:
        """The best place so far, as a point."""
        point: Floats = np.clip((np.array(self.best)[self.free] - self.centre) / self.scale, self.low, self.high)
        return point

    def _around(self, point: Floats, step: float) -> list[Floats]:
        """A step down and a step up each axis in turn, stopping at the bounds."""
        return [np.clip(point + way * row, self.low, self.high) for row in np.eye(len(point)) for way in (-step, step)]

    def _read(self, points: list[Floats]) -> list[Floats | None]:
        """At each point the scaled objective, and then the margins."""
        places = [self._place(point) for point in points]
        self.best = self.objective.best([self.best, *places])
        return [
            None
            if reading is None
            else np.array([(reading.objective - self.level) / self.unit, *self.objective.margins(reading)])
            for reading in self.objective.visit(places)
        ]

    def _values(self, point: Floats) -> Floats:
        (values,) = self._read([point])
        return np.array([_FAILED, *[-_FAILED] * len(self.equal)]) if values is None else values

    def _jacobian(self, point: Floats) -> Floats:
        """By central differences, or one-sided ones beside a bound or a failure."""
        points = self._around(point, max(1e-5, self.objective.blur ** (1 / 2.5)))
        here, *near = self._read([point, *points])
        jacobian = np.zeros((1 + len(self.equal), len(point)))
        for axis in range(len(point)):
            line = [(points[2 * axis], near[2 * axis]), (point, here), (points[2 * axis + 1], near[2 * axis + 1])]
            known = [(at[axis], values) for at, values in line if values is not None]
            if known and known[-1][0] > known[0][0]:
                jacobian[:, axis] = (known[-1][1] - known[0][1]) / (known[-1][0] - known[0][0])
        return jacobian

    def _constraints(self) -> list[dict[str, Any]]:
        return [
            {
                "type": kind,
                "fun": lambda point, rows=rows: (self._values(point)[1:] - self.inside)[rows],
                "jac": lambda point, rows=rows: self._jacobian(point)[1:][rows],
            }
            for kind, rows in (("eq", self.equal), ("ineq", ~self.equal))
            if rows.any()
        ]

    def _minimize(self, function: Any, method: str, **settings: Any) -> bool:
        from scipy.optimize import Bounds, minimize

        start = self._start()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of steps past a bound, which `_place` cuts short
            return bool(
                minimize(function, start, method=method, bounds=Bounds(self.low, self.high), **settings).success
            )

    def _value(self, point: Floats) -> float:
        return float(self._values(point)[0])

    def by_gradients(self, tolerance: float, iterations: int) -> bool:
        return self._minimize(
            self._value,
            "SLSQP",
            jac=lambda point: self._jacobian(point)[0].copy(),
            constraints=self._constraints(),
            options={"ftol": max(tolerance, self.objective.blur), "maxiter": iterations + 5 * len(self.free)},
        )

    def by_linear_models(self, first_step: float, last_step: float) -> bool:
        """COBYLA, which takes only inequalities in older SciPy."""
        signs = [(row + 1, sign) for row, equal in enumerate(self.equal) for sign in ((1, -1) if equal else (1,))]
        held = [
            {"type": "ineq", "fun": lambda x, r=row, s=sign: s * self._values(x)[r] - _INSIDE} for row, sign in signs
        ]
        settings = {"rhobeg": first_step, "maxiter": 150 * len(self.free)}
        settled = self._minimize(self._value, "COBYLA", constraints=held, tol=last_step, options=settings)
        return settled or not self.objective.feasible(self.best)

    def without_gradients(self) -> bool:
        """For kinks, steps, places with no value, and constraints that cannot be met."""
        if self.equal.any() and self.objective.feasible(self.best):
            return self.by_linear_models(0.01, 1e-8)
        seeking = not self.objective.feasible(self.best)

        def barrier(point: Floats) -> float:
            value, missed = self._value(point), self.objective.rank(self._place(point))[0]
            return min(missed, 1e9) if seeking else 1e9 if missed else value

        start, size = self._start(), len(self.free)
        inwards = np.where(self.high - start > start - self.low, _PROBE, -_PROBE)
        settings = {"xatol": 1e-4 if seeking else 1e-7, "fatol": np.inf, "maxfev": 300 * size, "adaptive": size > 2}
        simplex = np.vstack([start, start + np.diag(inwards)])
        settled = self._minimize(barrier, "Nelder-Mead", options=settings | {"initial_simplex": simplex})
        return settled and not (seeking and self.objective.feasible(self.best))

    def on_spike(self) -> bool:
        """Whether much of the objective's rise comes at once, on each side that has a value, as beside a pole."""
        point = self._start()
        here = self._value(point)
        near, far = (self._read(self._around(point, step)) for step in (1e-7, _PROBE))
        sides = [
            "none" if a is None else "steep" if b is not None and a[0] - here > 0.1 * (b[0] - here) > _GAIN else "mild"
            for a, b in zip(near, far, strict=True)
        ]
        pairs = ({down, up} for down, up in zip(sides[::2], sides[1::2], strict=True))
        return any("steep" in pair and "mild" not in pair for pair in pairs)

    def poll(self) -> bool:
        """Try steps along each axis from the best place. False if they show a kink, which gradients cannot follow."""
        point = self._start()
        here, bends = self._values(point), []
        for step in _POLLS:
            near = self._read(self._around(point, step))
            inside = (point - step >= self.low) & (point + step <= self.high)
            pairs = zip(near[::2], near[1::2], inside, strict=True)
            bends.append(
                [
                    abs(a + b - 2 * here) if ok and a is not None and b is not None else np.nan * here
                    for a, b, ok in pairs
                ]
            )
        # A tenth of the step leaves a hundredth of a smooth bend, but a tenth of a kink.
        coarse, fine = np.array(bends[-2]), np.array(bends[-1])
        return not np.any(fine > 0.04 * coarse + max(1e-7, self.objective.blur))

    def gained_on(self, place: Candidate) -> bool:
        return self.objective.improves(self.best, place, max(_GAIN, 100 * self.objective.noise) * self.unit)

    def is_near(self, place: Candidate) -> bool:
        """Whether this frame's units still suit `place`."""
        scales = [self.objective.axes[number].scale(place[number]) for number in self.free]
        steady = abs(self.objective.rank(place)[1]) > 1e-3 * self.unit or place == self.origin
        return steady and bool(np.all(np.abs(np.log10(scales / self.scale)) < 1))
