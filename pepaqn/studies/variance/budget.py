"""Whether a method's chains are affordable, judged before any is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pepaqn.errors import LimitError
from pepaqn.limits import Limits
from pepaqn.routes.ctmc.isomorphic import Kinds
from pepaqn.routes.decomposition import Submodel
from pepaqn.runtime import machine
from pepaqn.statespace import build_chain
from pepaqn.tabular import at_most, format_count

_SECONDS_PER_TRANSITION = 4e-7
_SECONDS_PER_KRONECKER_STATE = 1.5e-6
_BYTES_PER_TRANSITION, _BYTES_PER_STATE = 8, 60  # of a solved chain, which is kept
_SHARE_OF_MEMORY = 0.5
_STATES_PROBED = 200_000


class UnaffordableError(LimitError):
    """By an estimate, which naming the method overrides. That is no way out if it is memory that is short."""

    may_be_tried = True


class OutOfMemoryError(UnaffordableError):
    may_be_tried = False


@dataclass(frozen=True)
class Budget:
    """What one method may take. With infinite `seconds` it is tried whatever the estimate."""

    limits: Limits
    seconds: float

    def require(self, submodels: Sequence[Submodel], in_kronecker_form: bool = False) -> None:
        """Raises `UnaffordableError` if these chains are likely to pass the limits, the memory or the time."""
        if math.isinf(self.seconds) or not self._excess(submodels, in_kronecker_form):
            return
        if not in_kronecker_form:
            kinds = Kinds()
            for submodel in submodels:
                kinds.add(submodel)
            submodels = [kind.members[0] for kind in kinds.all]
        if (excess := self._excess(submodels, in_kronecker_form)) and not self._are_small(submodels):
            raise excess

    def _excess(self, submodels: Sequence[Submodel], in_kronecker_form: bool) -> UnaffordableError | None:
        sizes = [submodel.system.state_bound() for submodel in submodels]
        largest = max(sizes, default=0)
        chains = "a chain" if len(sizes) == 1 else f"{format_count(len(sizes))} chains"
        need = f"it needs {chains} of {at_most(largest, 'up to')} states"
        if largest > self.limits.states:
            return OutOfMemoryError(f"{need} ({self.limits.describe('states')})")
        transitions = sum(size * (len(each.system.components) + 2) for size, each in zip(sizes, submodels, strict=True))
        seconds = transitions * _SECONDS_PER_TRANSITION
        memory = transitions * _BYTES_PER_TRANSITION + sum(sizes) * _BYTES_PER_STATE
        if in_kronecker_form:
            seconds, memory = sum(sizes) * _SECONDS_PER_KRONECKER_STATE, 0
        if memory > _SHARE_OF_MEMORY * machine.memory_bytes():
            return OutOfMemoryError(f"{need}, which would take about {memory / 1e9:,.1f} GB")
        if seconds > self.seconds:
            duration = f"{seconds / 60:,.0f} minutes" if seconds >= 120 else f"{seconds:.0f} seconds"
            return UnaffordableError(f"{need}, which would take about {duration}")
        return None

    def _are_small(self, submodels: Sequence[Submodel]) -> bool:
        """Whether the largest reaches far fewer states than its bound."""
        largest = max((submodel.system for submodel in submodels), key=lambda system: system.state_bound())
        probed = min(_STATES_PROBED, self.limits.states, largest.state_bound() // 10)
        try:
            build_chain(largest, replace(self.limits, states=max(probed, 1)))
        except LimitError:
            return False
        return True
