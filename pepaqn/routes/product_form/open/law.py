"""The long run of an open or mixed network, in the model's own names.

A station that no closed job visits is independent of all else, and so is each place where open jobs only think.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.queueing import joint_marginal, queue_covariance
from pepaqn.queueing.mixed.open_queue import OpenQueue, poisson
from pepaqn.routes.independence.law import IndependentLaw
from pepaqn.routes.law import Law, mean_of_series
from pepaqn.routes.product_form.counting import counts_of_states
from pepaqn.routes.product_form.distribution import split_among
from pepaqn.routes.product_form.means import variance_at_places
from pepaqn.routes.product_form.open.description import Counter, OpenNetwork
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.system.rates.asymptotics import at_levels
from pepaqn.system.rates.formula import Form, Value, count, evaluate, forms_in
from pepaqn.system.system import System
from pepaqn.system.tree import Cooperation
from pepaqn.system.window import MOST_LEVELS_REPORTED, NEGLIGIBLE, TAIL, Window

_NO_SYSTEM = System(Cooperation(()))
_LEAST_TAIL, _JOBS_WORTH_LISTING = 1e-300, 200_000


def open_law(found: OpenNetwork, window: Window, jobs: Floats, series: Sequence[str]) -> IndependentLaw:
    """`jobs` has the mean at each place. The populations include those of the series among these names."""
    parts: list[Law] = [
        _OpenCounterLaw(found, place, counter, window, series) for place, counter in found.counters.items()
    ]
    if not parts:
        parts += [_JobsLaw(found, places, jobs) for places in _independent_places(found)]
    return IndependentLaw((_NO_SYSTEM, law) for law in [*parts, _ConstantLaw(found)])


def _independent_places(found: OpenNetwork) -> Iterator[list[int]]:
    is_open = found.network.arrivals > 0
    shared = {place.station for place in found.places if not is_open[place.job_class]} - {None}
    groups: dict[object, list[int]] = {}
    for number, place in enumerate(found.places):
        key = ("place", number) if place.station is None else place.station
        groups.setdefault(key if is_open[place.job_class] and key not in shared else None, []).append(number)
    return iter(groups.values())


def _open_jobs(found: OpenNetwork, number: int, tail: float | None = None) -> Floats:
    """The distribution of the jobs at a place's station, or at the place if it has none. No closed job comes there.

    By default it goes as far into the tail as is cheap, so that the chance of a long queue has all its digits.
    """
    network, place = found.network, found.places[number]
    if place.station is None:
        return poisson(place.demand * network.arrivals[place.job_class], tail or _LEAST_TAIL)
    tail = tail or min(TAIL, max(_LEAST_TAIL, float(network.loads[place.station]) ** _JOBS_WORTH_LISTING))
    work = float(network.demands[place.station] @ network.arrivals)
    return OpenQueue.of(work, network.speeds[place.station], 0).distribution_given(0, tail)


class _ConstantLaw(Law):
    """The components that never change."""

    def __init__(self, found: OpenNetwork) -> None:
        self.population = {name: copies for name, copies in found.constants.items() if copies}
        self.further_names, self.throughput = list(self.population), {}

    def variance(self, form: Form) -> float:
        return 0.0

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        return np.array([[sum(weight * self.population[name] for name, weight in form) for form in forms]]), np.ones(1)

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1


class _OpenCounterLaw(Law):
    def __init__(self, found: OpenNetwork, place: int, counter: Counter, window: Window, series: Sequence[str]) -> None:
        self.found, self.place, self.window, self.lowest = found, place, window, counter.lowest
        self.phase, self.throughput = counter.unbounded.phases[0], {}
        self.names = [self.phase.name(level) for level in range(self.lowest, window.top(counter.unbounded) + 1)]
        own_series = window.series_of([counter.unbounded.cut])
        self.further_names = [*self.names, *own_series]
        listed = self._probability[: max(len(self.names), min(MOST_LEVELS_REPORTED, self._likely_levels))]
        population = {self.phase.name(self.lowest + jobs): chance for jobs, chance in enumerate(listed.tolist())}
        self.population = population | {name: self.expectation(count(name)) for name in own_series if name in series}

    @cached_property
    def _probability(self) -> Floats:
        return _open_jobs(self.found, self.place)

    @property
    def _likely_levels(self) -> int:
        return int(np.flatnonzero(self._probability >= NEGLIGIBLE).max(initial=0)) + 1

    def _values(self, form: Form, levels: int) -> Floats:
        weights, top = dict(form), self.lowest + len(self.names)
        beyond = at_levels(self.window.growth(form, self.phase), top, self.lowest + levels)
        return np.append([weights.get(name, 0.0) for name in self.names[:levels]], beyond)

    def expectation(self, formula: Value) -> Any:
        possible = self._probability != 0
        values = evaluate(formula, lambda form: self._values(form, len(possible))[possible])
        return mean_of_series(values, self._probability[possible])

    def variance(self, form: Form) -> float:
        values = self._values(form, len(self._probability))
        return mean_of_series((values - values @ self._probability) ** 2, self._probability)

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        probability = _open_jobs(self.found, self.place, TAIL)
        return np.column_stack([self._values(form, len(probability)) for form in forms]), probability

    def joint_size(self, forms: Sequence[Form]) -> int:
        return self._likely_levels


class _JobsLaw(Law):
    """Given the jobs of each class at a station, they fall on its places independently, in proportion to demand."""

    def __init__(self, found: OpenNetwork, numbers: list[int], jobs: Floats) -> None:
        self.found, self.numbers, self.jobs = found, numbers, jobs[numbers]
        self.places = [found.places[number] for number in numbers]
        self.is_open = all(found.network.arrivals[place.job_class] for place in self.places)
        population: dict[str, float] = {}
        for place, mean in zip(self.places, self.jobs.tolist(), strict=True):
            for name, weight in place.members:
                population[name] = population.get(name, 0.0) + weight * mean
        self.population, self.further_names, self.throughput = population, list(population), {}

    def expectation(self, formula: Value) -> Any:
        forms = forms_in([formula])
        if not self.is_open or len(cells := self._cells(forms, range(len(self.places)))) > 1:
            return super().expectation(formula)
        probability = _open_jobs(self.found, self.numbers[0])
        jobs, weights = np.flatnonzero(probability), dict(zip(forms, next(iter(cells)), strict=True))
        return mean_of_series(evaluate(formula, lambda form: weights[form] * jobs), probability[jobs])

    def variance(self, form: Form) -> float:
        weights = self._weights([form])[:, 0]
        if self.is_open and self.places[0].station is None:
            return float(weights[0] ** 2 * self.jobs[0])
        return variance_at_places(self.places, self.jobs, weights, self._covariance)

    @cached_property
    def _covariance(self) -> Floats:
        return queue_covariance(self.found.network)

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        if self.is_open:
            probability = _open_jobs(self.found, self.numbers[0], TAIL)
            groups, jobs = [list(range(len(self.places)))], np.arange(len(probability))[:, None]
        else:
            groups, jobs, probability = self._by_class(self._weights(forms).any(axis=1))
        outcomes = Outcomes(np.hstack([np.zeros((len(jobs), len(forms))), jobs]), probability)
        for group in reversed(groups):
            cells = self._cells(forms, group)
            outcomes.values[:, : len(forms)] += outcomes.values[:, -1:] * next(iter(cells))
            outcomes = split_among(outcomes, cells).merged()
        return outcomes

    def joint_size(self, forms: Sequence[Form]) -> int:
        return int(np.prod(40 * self.jobs[self._weights(forms).any(axis=1)][: 2 * len(forms)] + 1))

    def _weights(self, forms: Sequence[Form]) -> Floats:
        return counts_of_states(self.found, forms).weights[self.numbers]

    def _cells(self, forms: Sequence[Form], group: Sequence[int]) -> dict[tuple[float, ...], float]:
        """The work that these places take at each row of weights."""
        cells: dict[tuple[float, ...], float] = {}
        weights, arrivals = self._weights(forms), self.found.network.arrivals
        for at in group:
            key, place = tuple(weights[at].tolist()), self.places[at]
            cells[key] = cells.get(key, 0.0) + place.demand * (arrivals[place.job_class] or 1.0)
        return cells

    def _by_class(self, counted: Any) -> tuple[list[list[int]], Any, Floats]:
        """The places of each class at each station that is counted, and the joint distribution of the jobs there."""
        keys = [(place.station, place.job_class) for place in self.places]
        wanted = (
            list(dict.fromkeys(key for key, is_counted in zip(keys, counted, strict=True) if is_counted)) or keys[:1]
        )
        queues = sorted({station for station, _ in wanted if station is not None})
        thinking = [job_class for station, job_class in wanted if station is None]
        joint = joint_marginal(self.found.network, queues, thinking, tail=TAIL)
        columns = [
            joint.think_jobs[:, thinking.index(r)] if k is None else joint.queue_jobs[:, queues.index(k), r]
            for k, r in wanted
        ]
        groups = [[at for at, key in enumerate(keys) if key == each] for each in wanted]
        return groups, np.column_stack(columns), joint.probability
