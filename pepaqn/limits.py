"""The sizes past which pepaqn refuses, so that no input can exhaust time or memory."""

from dataclasses import dataclass, field, fields

from pepaqn import wording
from pepaqn.errors import LimitError, UsageError
from pepaqn.runtime import machine

# Where a simulation stops unless told otherwise: at this relative precision, or after this many seconds.
PRECISION, TIME_LIMIT = 0.01, 60.0

_BYTES_PER_STATE = 400  # a typical state with its transitions and the solver's vectors


def _affordable_states() -> int:
    return min(25_000_000, machine.memory_bytes() // _BYTES_PER_STATE)


@dataclass(frozen=True)
class Limits:
    """On the command line, `--max-states N` sets `states` and `--limit NAME=N` sets any of them."""

    file_size: int = 30_000_000
    nesting: int = 10_000
    range_length: int = 1_000_000
    steps: int = 15_000_000
    local_states: int = 250_000
    components: int = 100_000
    states: int = field(default_factory=_affordable_states)
    sweep_points: int = 10_000

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if not isinstance(value, int) or value < 1:
                raise UsageError(f"the limit {limit.name} must be a whole number of at least 1, not {value!r}")

    def describe(self, name: str) -> str:
        """The limit's value and the option that raises it, for a message."""
        return f"the limit is {getattr(self, name):,}; {wording.limit(name)} raises it"

    def exceeded(self, name: str, what: str) -> LimitError:
        """The error for `what`, which passes the limit `name`."""
        return LimitError(f"{what} ({self.describe(name)})")
