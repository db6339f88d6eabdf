"""Lists of numbers as the command line writes them."""

import math
from decimal import Decimal

from pepaqn.errors import UsageError
from pepaqn.limits import Limits

_FORMS = "write 0.1,1,10 or start:stop:step or log:start:stop:count"


def parse_values(text: str, limits: Limits, *, unbounded: bool = False) -> list[float]:
    """`0.1,1,10`, `start:stop:step` (the step is 1 if left out) or `log:start:stop:count`. Ends are included.

    With `unbounded`, a list may hold that word.

    Steps are taken in decimal, so `0:1:0.1` has 0.3 itself. Raises a `UsageError` for other text, and a `LimitError`
    for more points than `limits` allows.
    """
    logarithmic = text.strip().startswith("log:")
    pieces = text.strip().removeprefix("log:").split(":" if ":" in text else ",")
    if ":" not in text:
        return [math.inf if unbounded and piece.strip() == "unbounded" else _number(piece, text) for piece in pieces]
    numbers = [_number(piece, text) for piece in pieces]
    if len(numbers) not in ((3,) if logarithmic else (2, 3)):
        raise UsageError(f"cannot read {text!r}: {_FORMS}")
    start, stop, step = [*numbers, 1.0][:3]
    if logarithmic:
        if start <= 0 or stop <= 0 or step < 2 or not step.is_integer():
            raise UsageError(f"in {text!r}, start and stop must be positive, and the count a whole number from 2 up")
        count = _within_limit(int(step), text, limits)
        return [float(f"{start ** (1 - k / (count - 1)) * stop ** (k / (count - 1)):.14g}") for k in range(count)]
    if step == 0 or (stop - start) * step < 0:
        raise UsageError(f"in {text!r}, a step of {step:g} never gets from {start:g} to {stop:g}")
    first, last, stride = (Decimal(repr(number)) for number in (start, stop, step))
    count = _within_limit(int((last - first) / stride) + 1, text, limits)
    return [float(first + k * stride) for k in range(count)]


def _number(piece: str, text: str) -> float:
    try:
        number = float(piece.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise UsageError(f"{piece.strip()!r} in {text!r} is not a number: {_FORMS}")
    return number


def _within_limit(count: int, text: str, limits: Limits) -> int:
    if count > limits.sweep_points:
        raise limits.exceeded("sweep_points", f"{text} has too many points")
    return count
