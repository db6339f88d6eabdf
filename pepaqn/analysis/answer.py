"""The value of one expression."""

from pepaqn.diagnostics import Diagnostic


class Answer(float):
    """A float that knows how it was found.

    Attributes:
        exact: False if any part was approximated.
        half_width: That of its 95% confidence interval, if it was simulated.
        warnings: Each `Diagnostic` of the model and the method.
    """

    exact: bool
    half_width: float | None
    warnings: tuple[Diagnostic, ...]

    def __new__(
        cls, value: float, exact: bool = True, half_width: float | None = None, warnings: tuple[Diagnostic, ...] = ()
    ) -> "Answer":
        answer = super().__new__(cls, value)
        answer.exact, answer.half_width, answer.warnings = exact, half_width, warnings
        return answer

    def __repr__(self) -> str:
        if self.exact:
            return super().__repr__()
        interval = "" if self.half_width is None else f" +/- {self.half_width:.2g}"
        return f"{super().__repr__()}{interval} (approximate)"
