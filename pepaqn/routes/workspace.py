"""What the plans of one inquiry share, so that questions with a chain in common solve it once."""

from functools import partial

from pepaqn.limits import Limits
from pepaqn.questions import Times
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.ctmc.solvers import (
    ChainSolver,
    Reuse,
    SteadySolver,
    TransientSolver,
    at_times,
    averaged_until,
    built,
)
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part


class Workspace:
    """`steady` solves submodels for the long run. `built` only builds them, for all questions about time."""

    def __init__(self, limits: Limits, options: Options, reuse: Reuse | None = None) -> None:
        self.limits = limits
        self.steady = SteadySolver(limits, options.executor, reuse)
        self.built = OncePerKind(partial(built, limits=limits), options.executor)
        self._transient: list[TransientSolver] = []

    def solver(self, times: Times) -> ChainSolver:
        """For the distributions of chains at the times, or in the long run."""
        if times is None:
            return self.steady
        self._transient.append(TransientSolver(self.built, partial(at_times, times)))
        return self._transient[-1]

    def averager(self, horizon: float) -> ChainSolver:
        """For the distributions of chains at a time that is uniform between 0 and the horizon."""
        self._transient.append(TransientSolver(self.built, partial(averaged_until, horizon)))
        return self._transient[-1]

    def parts(self) -> tuple[Part, ...]:
        """The chains that have been solved."""
        return *self.steady.chains.parts(), *self.built.parts()

    @property
    def error_bound(self) -> float:
        return max((solver.error_bound for solver in self._transient), default=0.0)

    @property
    def uncertainty(self) -> float:
        return max((solver.uncertainty for solver in self._transient), default=0.0)

    def detach_executor(self) -> None:
        """A result may solve further chains after its executor has gone."""
        self.steady.chains.executor = self.built.executor = None
