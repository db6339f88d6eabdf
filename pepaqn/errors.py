"""The exceptions that pepaqn raises on purpose. Each carries the command line's exit status."""

from pepaqn.diagnostics import Diagnostic


class PepaqnError(Exception):
    """The root of all of pepaqn's own errors. Its arguments are a message, or the diagnostics found in a model."""

    exit_status = 1

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(argument for argument in self.args if isinstance(argument, Diagnostic))

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class ModelError(PepaqnError):
    """The model is faulty."""


class DataError(PepaqnError, ValueError):
    """A data file, or the numbers that describe a network, are faulty."""


class UsageError(PepaqnError, ValueError):
    """An option or argument is wrong."""

    exit_status = 2


class SolveError(PepaqnError):
    """The input is sound, but no trustworthy answer could be computed."""

    exit_status = 3


class LimitError(SolveError):
    """The work would pass a limit on size, memory or time."""


class ConvergenceError(SolveError):
    """A numerical method did not converge, or lost too much precision."""


class NotApplicableError(SolveError):
    """The chosen method or solver does not cover this input."""


class UnstableError(SolveError):
    """An unbounded queue has no long run. `load` is its rate of arrival over its greatest rate of service."""

    def __init__(self, *arguments: object, load: float | None = None) -> None:
        super().__init__(*arguments)
        self.load = load

    @classmethod
    def of(cls, loads: dict[str, float]) -> "UnstableError":
        """The error for these queues, by name."""
        shown = {name: f"{load:.10g}".replace("inf", "infinite") for name, load in loads.items()}
        causes = "; ".join(f"{name} is unstable: its load is {load}" for name, load in shown.items())
        return cls(f"{causes}. A queue has a long run only at a load below 1", load=max(loads.values()))
