"""What the plans of one inquiry share, so that questions with a chain in common solve it once."""

from collections.abc import Hashable

from pepaqn.limits import Limits
from pepaqn.questions import Times
from pepaqn.routes.ctmc.solvers import ChainSolver, Reuse, SteadySolver, TransientSolver
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part


class Workspace:
    def __init__(self, limits: Limits, options: Options, reuse: Reuse | None = None) -> None:
        self.limits = limits
        self._executor = options.executor
        self.steady = SteadySolver(limits, options.executor, reuse)
        self._solvers: dict[Hashable, ChainSolver] = {None: self.steady}

    def solver(self, times: Times) -> ChainSolver:
        """For the distributions of chains at the times, or in the long run."""
        if times not in self._solvers:
            assert times is not None
            self._solvers[times] = TransientSolver(self.limits, times, self._executor)
        return self._solvers[times]

    def parts(self) -> tuple[Part, ...]:
        """The chains that have been solved."""
        return tuple(part for solver in self._solvers.values() for part in solver.parts())

    @property
    def error_bound(self) -> float:
        return max(solver.error_bound for solver in self._solvers.values())

    def detach_executor(self) -> None:
        """A result may solve further chains after its executor has gone."""
        self._executor = None
        for solver in self._solvers.values():
            solver.executor = None
