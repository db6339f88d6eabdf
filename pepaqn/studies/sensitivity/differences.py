"""A derivative from the values on either side of a point, with a word where there is none."""

import math
from typing import NamedTuple

_CLOSE = 0.02  # one-sided slopes that differ by less than this share agree


class Slopes(NamedTuple):
    """The slopes to the left and right of a point, of which one may be unknown. `noise` is what either may be off."""

    left: float | None
    right: float | None
    central: float
    noise: float

    @classmethod
    def around(
        cls, x: float, step: float, values: tuple[float | None, float, float | None], accuracy: float
    ) -> "Slopes | None":
        """`values` are those at x - step, x and x + step, each right to the relative `accuracy`."""
        low, middle, high = (value if value is not None and math.isfinite(value) else None for value in values)
        if middle is None or (low is None and high is None):
            return None
        left = None if low is None else (middle - low) / step
        right = None if high is None else (high - middle) / step
        if low is None or high is None:
            central = left if right is None else right
        elif x and min(low * middle, high * middle) > 0:
            # On logarithmic scales a power law, such as a rare event's probability, has no curvature.
            central = middle / x * math.log1p((high - low) / low) / math.log1p(2 * step / (x - step))
        else:
            central = (high - low) / (2 * step)
        noise = accuracy * abs(middle) / step
        assert central is not None
        return cls(left, right, central if abs(central) > 1e-15 * abs(middle) / step else 0.0, noise)

    @property
    def gap(self) -> float:
        return 0.0 if self.left is None or self.right is None else abs(self.right - self.left)

    @property
    def disagree(self) -> bool:
        return self.gap > _CLOSE * abs(self.central) + 4 * self.noise


def shape(wide: Slopes, narrow: Slopes) -> str:
    """From slopes over a step and over a tenth of it. Curvature's gap shrinks with the step, and a jump's grows."""
    if not narrow.disagree or narrow.gap < wide.gap / 3:
        return "smooth"
    return "jump" if narrow.gap > 3 * wide.gap else "kink"
