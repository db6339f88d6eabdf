"""The equations for a mean m and a covariance C: dm/dt = f and dC/dt = AC + CAᵀ + D.

The linear noise approximation and moment closure differ only in how they get the drift f, its Jacobian A and the
diffusion D from m and C. Lyapunov's equation is solved as by Bartels and Stewart, "Solution of the matrix equation
AX + XB = C".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, LimitError
from pepaqn.routes.fluid.diffusion import Link
from pepaqn.routes.fluid.trajectory import steps
from pepaqn.routes.population.normal_law import NormalLaw
from pepaqn.routes.population.slots import Slots
from pepaqn.wording import option

MOST_SLOTS = 1_000
ADVICE = f"Use {option('method', 'simulate')}"

_MOST_SLOTS_OVER_TIME = 150
_MOST_ENTRIES = 2 * 10**8
_ROUNDING = 1e-14  # of an eigenvalue, relative to the matrix


class Linearisation(NamedTuple):
    drift: Floats
    jacobian: Floats
    diffusion: Floats


class Moments(NamedTuple):
    mean: Floats
    covariance: Floats


class MomentEquations(ABC):
    """To the integrator, the state is one vector of the mean and then the covariance. `name` is for messages."""

    name: str

    def __init__(self, slots: Slots, negligible_counts: Floats) -> None:
        require_size(slots, MOST_SLOTS, self.name)
        self.slots = slots
        self.negligible = np.concatenate(
            [negligible_counts, 1e-9 * np.sqrt(np.outer(slots.copies, slots.copies)).ravel()]
        )

    @abstractmethod
    def linearise(self, mean: Floats, covariance: Floats) -> Linearisation: ...

    @abstractmethod
    def check_rates(self, state: Floats) -> None:
        """Raises an error if the equations have stopped making sense."""

    def revise(self, at: Callable[[float], Floats], start: float, end: float) -> float | None:
        return None

    def split(self, state: Floats) -> Moments:
        size = self.slots.size
        covariance = state[size:].reshape(size, size)
        return Moments(state[:size], (covariance + covariance.T) / 2)

    def drift(self, state: Floats) -> Floats:
        mean, covariance = self.split(state)
        drift, jacobian, diffusion = self.linearise(mean, covariance)
        product = jacobian @ covariance
        return np.concatenate([drift, (product + product.T + diffusion).ravel()])

    def jacobian(self, state: Floats) -> "_BlockJacobian":
        return _BlockJacobian(self.linearise(*self.split(state)).jacobian)

    def at_times(self, times: Floats) -> list[Moments]:
        """From the initial state. The times must not fall."""
        require_size(self.slots, _MOST_SLOTS_OVER_TIME, f"{self.name} over time")
        if len(times) * self.slots.size**2 > _MOST_ENTRIES:
            raise LimitError(f"the covariances at {len(times):,} times would not fit in memory; ask for fewer times")
        state = np.concatenate([self.slots.initial, np.zeros(self.slots.size**2)])
        stops = dict.fromkeys(times.tolist(), state)
        for step in steps(self, state, [time for time in stops if time > 0]):
            if step.end in stops:
                stops[step.end] = step.counts
        return [self.split(stops[time]) for time in times.tolist()]

    def in_the_limit(self, settled_by: float, jacobian: Floats) -> Moments:
        """The long run where it depends on the way there, as when jobs end in one of two states for good.

        The mean has `settled_by` a time at a point with this Jacobian.
        """
        decays = -np.linalg.eigvals(jacobian).real
        decays = decays[decays > 1e3 * _ROUNDING * np.abs(jacobian).max(initial=0.0)]
        horizon = max(2 * settled_by, 40 / decays.min() if len(decays) else 1.0)
        early, late = self.at_times(np.array([horizon, 2 * horizon]))
        before, after = early.covariance.diagonal(), late.covariance.diagonal()
        excess = np.abs(after - before) - 1e-4 * np.abs(after) - 1e-8 * self.slots.copies
        if excess.max() > 0:
            raise ConvergenceError(
                f"in {self.name} the variance of `#{self.slots.states[excess.argmax()]}` does not settle, as nothing "
                f"pulls the counts back. Ask for finite times. Or else: {ADVICE.lower()}"
            )
        return late

    def law(self, moments: list[Moments], timed: bool) -> NormalLaw:
        """Raises `ConvergenceError` if some weighted count would have a negative variance."""
        for _, covariance in moments:
            scale = np.sqrt(np.abs(covariance.diagonal()) + 1e-4 * self.slots.copies)
            sizes, axes = np.linalg.eigh(np.nan_to_num(covariance / np.outer(scale, scale)))
            if not np.isfinite(covariance).all() or sizes.min(initial=0.0) < -1e-3:
                state = self.slots.states[np.abs(axes[:, 0]).argmax()]
                raise ConvergenceError(f"{self.name} breaks down, with a negative variance at `#{state}`. {ADVICE}")
        means, covariances = (np.array(each) for each in zip(*moments, strict=True))
        return NormalLaw(self.slots, means, covariances, timed)


def require_size(slots: Slots, most: int, name: str) -> None:
    if slots.size > most:
        raise LimitError(f"{name} takes at most {most:,} local states, and the model has {slots.size:,}. {ADVICE}")


def stationary(found: Linearisation, link: Link) -> Moments | None:
    """Newton's step for the mean, and the C of AC + CAᵀ + D = 0. None unless every possible displacement decays."""
    from scipy.linalg import matrix_balance, schur
    from scipy.linalg.lapack import dtrsyl

    kept, matrix = link
    if not len(kept):
        return Moments(0 * found.drift, 0 * found.diffusion)
    jacobian = found.jacobian[kept] @ matrix
    if not np.isfinite(jacobian).all():
        return None
    jacobian, (scale, _) = matrix_balance(jacobian, permute=False, separate=True)
    triangle, axes = schur(jacobian)
    if triangle.diagonal().max() >= -_ROUNDING * np.abs(jacobian).max():
        return None
    diffusion = found.diffusion[np.ix_(kept, kept)] / np.outer(scale, scale)
    covariance = np.zeros_like(jacobian)
    for _ in range(20):  # refinement, for rates that differ by many orders of magnitude
        product = jacobian @ covariance
        solved, factor, _ = dtrsyl(triangle, triangle, -axes.T @ (product + product.T + diffusion) @ axes, tranb="T")
        change = axes @ (solved + solved.T) @ axes.T / (2 * factor)
        covariance += change
        if np.abs(change).max() <= 1e-7 * np.abs(covariance).max():
            matrix = matrix * scale
            return Moments(
                -matrix @ np.linalg.solve(jacobian, found.drift[kept] / scale), matrix @ covariance @ matrix.T
            )
    return None


class _BlockJacobian:
    """How the mean's drift depends on the mean, and the covariance's on itself, which serves Newton's iteration."""

    def __init__(self, jacobian: Floats) -> None:
        from scipy.linalg import schur

        self._triangle, self._axes = schur(np.nan_to_num(jacobian), output="complex")

    def solver(self, shift: complex) -> Callable[[Any], Any]:
        from scipy.linalg.lapack import ztrsyl, ztrtrs

        axes, size = self._axes, len(self._axes)
        back, whole, half = axes.conj().T, *(x * np.eye(size) - self._triangle for x in (shift, shift / 2))
        other_half = np.conj(shift / 2) * np.eye(size) - self._triangle

        def solve(right: Any) -> Any:
            mean = axes @ ztrtrs(whole, back @ right[:size])[0]
            solved, factor, _ = ztrsyl(half, other_half, back @ right[size:].reshape(size, size) @ axes, tranb="C")
            covariance = axes @ solved @ back / factor
            found = np.concatenate([mean, ((covariance + covariance.T) / 2).ravel()])
            return found if np.iscomplexobj(right) else found.real

        return solve
