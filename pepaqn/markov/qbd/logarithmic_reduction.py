"""First passages down one level, by logarithmic reduction without subtraction.

Watch the process only at levels that are multiples of 2^k, and let U_k and D_k be the chances that the next such
level is above or below, by phase. Then G = D_0 + U_0 D_1 + U_0 U_1 D_2 + ... gives the phase in which the level below
is first reached. The same series with the times spent between two such levels gives the time spent in each phase.

See Latouche and Ramaswami, "A logarithmic reduction algorithm for quasi-birth-death processes". Each inverse follows
the GTH rule, as in Ye, "On Latouche-Ramaswami's logarithmic reduction algorithm for quasi-birth-and-death
processes". So rounding acts like a small relative change of the rates, however stiff or heavily loaded they are.
"""

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.qbd.blocks import LevelRates
from pepaqn.markov.steady.gth import sojourn_times
from pepaqn.runtime.progress import report

_MOST_DOUBLINGS = 200
_NEGLIGIBLE_TERM = 1e-16
_FLUSHED = 1e-150  # products of smaller chances would be subnormal, which is slow


def first_passage_down(rates: LevelRates) -> tuple[Floats, Floats, int]:
    """G, the mean time in each phase until the level below is reached, and the number of doublings.

    Raises:
        ConvergenceError: The series does not converge, as when the rates are not stable.
    """
    spent = sojourn_times(rates.local, rates.up.sum(axis=1) + rates.down.sum(axis=1))
    up, down = spent @ rates.up, spent @ rates.down
    arrival, total_spent, climb = down.copy(), spent.copy(), up
    for doublings in range(1, _MOST_DOUBLINGS):
        twice_up, twice_down = up @ up, down @ down
        returns = sojourn_times(up @ down + down @ up, twice_up.sum(axis=1) + twice_down.sum(axis=1))
        spent = returns @ (spent + (up + down) @ spent)
        up, down = _flushed(returns @ twice_up), _flushed(returns @ twice_down)
        more_arrival, more_spent = climb @ down, climb @ spent
        arrival += more_arrival
        total_spent += more_spent
        climb = _flushed(climb @ up)
        still_up = climb.sum(axis=1, keepdims=True)
        settled = (more_arrival <= _NEGLIGIBLE_TERM * arrival) & (more_spent <= _NEGLIGIBLE_TERM * total_spent)
        if not still_up.any() or (settled.all() and still_up.max() <= _NEGLIGIBLE_TERM):
            return arrival / arrival.sum(axis=1, keepdims=True), total_spent, doublings
        report("Reducing levels", doublings, None)
    raise ConvergenceError(f"logarithmic reduction did not converge in {_MOST_DOUBLINGS} doublings")


def _flushed(chances: Floats) -> Floats:
    chances[chances < _FLUSHED] = 0
    return chances
