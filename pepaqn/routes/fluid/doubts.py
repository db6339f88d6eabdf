"""The signs that counts are too small, or rates too uneven, for equations in real numbers."""

from collections.abc import Iterator, Mapping

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.routes.fluid.fixed_point import Rest
from pepaqn.routes.population.estimate import quoted
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.population.whole_counts import whole_form
from pepaqn.system.rates.formula import Form, Value, evaluate, expanded, forms_in
from pepaqn.system.system import System, formula_rates
from pepaqn.wording import option

FEW = 10
COMPARE = f"compare with {option('method', 'simulate')}"

_BIAS = 0.05  # of a rate


def few_copies(system: System) -> Iterator[Diagnostic]:
    components = (system.components[number] for number in sorted(_interacting(system)))
    if few := [component.name for component in components if component.copies < FEW]:
        message = (
            f"the fluid equations assume many copies of each component, and there are fewer than {FEW} of "
            f"{quoted(few)}. The results may be far from the true means"
        )
        yield Diagnostic("warning", "few-copies", message, hint=COMPARE)


def short_queues(slots: Slots, counts: Floats) -> Iterator[Diagnostic]:
    stations, latest = slots.system.stations, np.atleast_2d(counts)[-1:]
    shares = [station.share for station in stations]
    crowded = slots.evaluated(shares, latest, extra=FEW) / slots.evaluated(shares, latest)
    loads = slots.evaluated([station.load for station in stations], latest)
    if short := [stations[n].action for n in np.flatnonzero((loads < FEW) & (np.abs(crowded - 1) > 0.1))]:
        message = (
            f"there are fewer than {FEW} jobs at {quoted(short)}, where the queue is mostly due to chance. "
            "The fluid equations leave that part out"
        )
        yield Diagnostic("warning", "short-queue", message, hint=COMPARE)


def nonlinear_measures(measures: Mapping[str, Value]) -> Iterator[Diagnostic]:
    if names := [name for name, measure in measures.items() if expanded(measure).others]:
        message = f"{quoted(names)}: a measure that is not linear is taken at the mean counts, which is not its mean"
        yield Diagnostic("warning", "nonlinear-measure", message, hint=COMPARE)


def nearly_empty(slots: Slots, counts: Floats) -> Iterator[Diagnostic]:
    """Rates that read a count within a few copies of its least or its most, and whose mean is not their value there.

    The mean is taken as if the distance from that end were Poisson. The last axis of `counts` is the slots.
    """
    system, counts = slots.system, np.atleast_2d(counts)
    users: dict[Value, dict[int, str]] = {}  # for each rate, the slots that have it, with an action
    for number, component in enumerate(system.components):
        for state, row in enumerate(component.automaton.activities):
            for activity in row:
                users.setdefault(activity.rate, {})[slots.start[number] + state] = activity.action
    covered = set(forms_in(station.load for station in system.stations))
    actions, states = [], []
    for rate, sources in users.items():
        for form in dict.fromkeys(whole[1] for whole in map(whole_form, forms_in([rate])) if whole):
            if form in covered or all(system.components[n].copies < FEW for n in system.counted_in(form)):
                continue
            if (source := _biased(slots, rate, form, list(sources), counts)) is not None:
                actions.append(sources[source])
                states += [f"#{name}" for name, _ in form]
    if actions:
        message = (
            f"the rate of {quoted(actions)} depends on {quoted(states)}, within {FEW} copies of empty or full, where "
            "chance decides it. The fluid equations take it at the mean count, so the results may be far out"
        )
        yield Diagnostic("warning", "nearly-empty", message, hint=COMPARE)


def _biased(slots: Slots, rate: Value, form: Form, sources: list[int], counts: Floats) -> int | None:
    """One of the `sources` whose flow at this rate is biased by taking the whole-valued `form` at its mean."""
    from scipy.special import gammaln, xlogy

    forms, weights = forms_in([rate]), slots.weights(form)
    distances = np.arange(4.0 * FEW)[:, None]
    for end, sign in zip(slots.bounds(form), (1, -1), strict=True):
        gaps = sign * (counts @ weights - end)
        near, gaps = counts[(gaps > 0) & (gaps < FEW)], gaps[(gaps > 0) & (gaps < FEW)]
        if not len(near):
            continue
        values = dict(zip(forms, slots.matrix(forms) @ near.T, strict=True))
        used = evaluate(rate, values.__getitem__)
        for other in forms:
            if (whole := whole_form(other)) and whole[1] == form:
                values[other] = whole[0] * (end + sign * distances)
        rates = np.nan_to_num(evaluate(rate, values.__getitem__), posinf=0.0, neginf=0.0)
        chances = np.exp(xlogy(distances, gaps) - gaps - gammaln(distances + 1))
        for source in sources:
            # A copy that is one of the few sees itself as well as the others.
            own = weights[slots.owner == slots.owner[source]]
            among = sign * weights[source] > (sign * own).min()
            mean = (chances * (distances / gaps if among else 1.0) * rates).sum(axis=0)
            if ((np.abs(mean - used) > _BIAS * np.maximum(mean, used)) & (near[:, source] > 0.01)).any():
                return source
    return None


def neutral(rest: Rest) -> Iterator[Diagnostic]:
    if not rest.isolated:
        message = (
            "the fixed point is one of a continuum, with nothing to pull the counts back to it. "
            "Over a long time chance moves them far from it"
        )
        yield Diagnostic("warning", "neutral-fixed-point", message, hint=f"use {option('method', 'simulate')}")


def _interacting(system: System) -> set[int]:
    """The components with a partner, a rate that counts or a state that is counted. The rest are solved exactly."""
    numbers = {
        number for channel in system.channels if not isinstance(channel.root, int) for number in channel.components()
    }
    rates = [formula_rates(component) for component in system.components]
    numbers.update(number for number, own in enumerate(rates) if own)
    return numbers.union(*map(system.counted_in, forms_in(rate for own in rates for rate in own)))
