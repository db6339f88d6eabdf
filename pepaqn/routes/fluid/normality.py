"""The signs that the counts are not normal about one point."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ConvergenceError
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import FixedPointSearch, Rest
from pepaqn.routes.population.estimate import quoted
from pepaqn.routes.population.normal_law import NormalLaw
from pepaqn.routes.population.slots import Slots
from pepaqn.system.rates.formula import as_linear, evaluate, forms_in
from pepaqn.system.specification import Station
from pepaqn.wording import option

_BENT = 0.1  # second differences against first ones
_DRAWS = 24
_MOST_TIMES = 12
_MOST_STEPS = 600  # from each far start: a doubt must not cost far more than the answer


def near_kinks(equations: Equations, law: NormalLaw) -> Iterator[Diagnostic]:
    """Flows that are far from linear over the usual fluctuations, by differences across draws from the law."""
    meter, random, size = equations.meter, np.random.default_rng(0), law.slots.size
    source, target = meter.source, meter.tables.activity_target
    curved = (meter.tables.node_parent[meter.leaf] >= 0) | (meter.tables.activity_register != 0)
    bent = np.zeros(len(source), dtype=bool)

    def flows(counts: Floats) -> Floats:
        return np.full(len(source), np.nan) if meter.measure(counts) else meter.flows.activity * (source != target)

    for time in np.unique(np.linspace(0, len(law.means) - 1, _MOST_TIMES).astype(int)):
        mean, (sizes, axes) = law.means[time], np.linalg.eigh(law.covariances[time])
        if not curved.any() or not sizes.any():
            continue
        # A count that rests on a threshold, or empty, has no variance here, but does move by single copies.
        here = flows(mean)
        busy = np.bincount(target, here > 0, size) > 0
        draws = random.normal(size=(_DRAWS, size)) @ (axes * np.sqrt(np.abs(sizes))).T
        draws += random.choice([-1.0, 1.0], (_DRAWS, size)) * busy
        above, below = (np.array([flows(mean + sign * draw) for draw in draws]) for sign in (1, -1))
        bends, slopes = (np.sqrt(np.mean(each**2, axis=0)) for each in (above + below - 2 * here, above - below))
        around = np.bincount(source, slopes, size) + np.bincount(target, slopes, size)
        bent |= curved & (bends > _BENT * np.maximum(around[source], around[target]) + 1e-9 * here)
    if actions := [meter.tabulation.activities[number].action for number in np.flatnonzero(bent)]:
        message = (
            f"the rate of {quoted(actions)} bends within the usual fluctuations of the counts, as where partners are "
            "nearly in balance or a state is nearly empty. The linear noise approximation takes it to be straight"
        )
        yield Diagnostic("warning", "near-kink", message, hint=f"compare with {option('method', 'moments')}")


def other_stable_points(equations: Equations, rest: Rest, law: NormalLaw) -> Iterator[Diagnostic]:
    """Follow the fluid equations from far along the two main axes of the fluctuations, if any rate reads a count."""
    slots, counts = equations.slots, rest.counts
    loads = set(forms_in(station.load for station in slots.system.stations))
    forms = forms_in(slots.system.formula_rates)
    # A queue that only speeds up with its load is as steady as a constant rate.
    if not rest.isolated or (loads.issuperset(forms) and not any(_slows_down(slots, s) for s in slots.system.stations)):
        return
    sizes, axes = np.linalg.eigh(law.covariances[0])
    axes = np.where(np.abs(axes) > 1e-6, axes, 0.0)[:, sizes > 1e-6][:, -2:].T
    search = FixedPointSearch(equations, _MOST_STEPS)
    for direction in (*axes, *-axes):
        start = counts + 0.98 * direction * (counts[direction < 0] / -direction[direction < 0]).min()
        with suppress(ConvergenceError):
            other = search.settle(start).counts
            slot = int((np.abs(other - counts) / slots.copies).argmax())
            if abs(other[slot] - counts[slot]) > 1e-3 * slots.copies[slot] and _attracts(search, other, counts):
                message = (
                    f"the fluid equations have a second stable point, with `#{slots.states[slot]}` at "
                    f"{other[slot]:.4g} and not {counts[slot]:.4g}. The results leave out the time spent there"
                )
                yield Diagnostic("warning", "second-stable-point", message, hint="use an exact method if you can")
                return


def _attracts(search: FixedPointSearch, point: Floats, rival: Floats) -> bool:
    """Whether the counts return from a step towards the rival, as they do not to a point of a continuum."""
    step = 1e-3 * (rival - point)
    return bool(np.abs(search.settle(point + step).counts - point).max() < 0.05 * np.abs(step).max())


def _slows_down(slots: Slots, station: Station) -> bool:
    most = slots.bounds(as_linear(station.load).form)[1]
    loads = np.unique(np.geomspace(1, max(most, 1), 200).round())
    speeds = loads * evaluate(station.share, lambda _: loads)
    return bool((np.diff(speeds) < -1e-9 * speeds[1:]).any())
