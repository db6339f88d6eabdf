"""The exact joint distribution of a few weighted counts.

Places that the counts cannot tell apart are taken together, as one group with normalizing constants G_g. The jobs are
then dealt out group by group: of the vector n that is left, group g takes m with probability
G_g(m) G_later(n − m) / G_g,later(n). Within a station, a class's jobs fall on its places in proportion to
their demands.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.queueing import ClosedNetwork
from pepaqn.queueing.aggregation import log_constants
from pepaqn.routes.product_form.counting import Counts
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.routes.product_form.outcomes import Outcomes, gathered

_Weight = tuple[float, ...]


@dataclass
class _CellGroup:
    """`cells` has, for each class that comes here, the demand at each weight."""

    places: list[int] = field(default_factory=list)
    cells: dict[int, dict[_Weight, float]] = field(default_factory=dict)

    def add(self, other: "_CellGroup") -> None:
        self.places += other.places
        for job_class, cells in other.cells.items():
            own = self.cells.setdefault(job_class, {})
            for weight, demand in cells.items():
                own[weight] = own.get(weight, 0.0) + demand

    def suits(self, other: "_CellGroup") -> bool:
        classes = self.cells.keys() | other.cells.keys()
        return all(len(self.cells.get(r, {}).keys() | other.cells.get(r, {}).keys()) == 1 for r in classes)


def spread(recognised: RecognisedNetwork, counts: Counts, given: Outcomes | None = None) -> Outcomes:
    """The distribution of the counts.

    `given` makes the population random. Its last columns are the jobs of each class, which are dropped, and the
    counts are added to its first columns.
    """
    classes, forms = len(recognised.classes), len(counts.constant)
    if given is None:
        given = Outcomes(np.append(np.zeros(forms), recognised.network.population).astype(float)[None], np.ones(1))
    dealer = _Dealer(recognised, counts, given)
    values = np.hstack([given.values[:, :-classes], np.zeros((len(given.values), dealer.scratch)), dealer.jobs(given)])
    values[:, :forms] += counts.constant
    outcomes = Outcomes(values, given.probability).merged()
    for position in range(max(1, len(dealer.groups) - 1)):
        outcomes = gathered(dealer.deal(outcomes, position))
    kept = given.values.shape[1] - classes
    return Outcomes(outcomes.values[:, :kept], outcomes.probability / outcomes.probability.sum())


class _Dealer:
    """The columns are those given, then each table's jobs so far, then the jobs left."""

    def __init__(self, recognised: RecognisedNetwork, counts: Counts, given: Outcomes) -> None:
        self.recognised, self.counts = recognised, counts
        self.classes, self.scratch = len(recognised.classes), len(counts.tables)
        self.first_table = given.values.shape[1] - self.classes
        self.most = self.jobs(given).max(axis=0)
        weights = np.zeros((len(recognised.places), self.first_table + self.scratch))
        weights[:, : len(counts.constant)] = counts.weights
        for column, (places, _) in enumerate(counts.tables, self.first_table):
            np.add.at(weights[:, column], list(places), 1)
        self.groups = _grouped(recognised, weights)
        self.later = self._log_constants(self.groups) if len(self.groups) > 1 else np.zeros(())

    def jobs(self, outcomes: Outcomes) -> Ints:
        return outcomes.values[:, -self.classes :].astype(np.int64)

    def deal(self, outcomes: Outcomes, position: int) -> Iterator[Outcomes]:
        """Give a group its jobs. The last group takes what the one before it leaves."""
        if len(self.groups) == 1:
            yield self._place(outcomes, 0, self.jobs(outcomes))
            return
        group, later = self.groups[position], self.groups[position + 1 :]
        own, together, self.later = (self._log_constants([group]), self.later, self._log_constants(later))
        strides = np.array(own.strides) // own.itemsize
        own, together, rest = own.ravel(), together.ravel(), self.later.ravel()
        comes = np.isin(range(self.classes), list(group.cells))
        # A class that no later group serves leaves all its jobs here.
        free = comes & np.isin(range(self.classes), [r for other in later for r in other.cells])
        for piece, taken in outcomes.branched(self.jobs(outcomes) * free):
            left = self.jobs(piece)
            taken += left * (comes & ~free)
            here, before = taken @ strides, left @ strides
            chance = piece.probability * np.exp(own[here] + rest[before - here] - together[before])
            possible = chance > 0
            if possible.any():
                piece = self._place(Outcomes(piece.values[possible], chance[possible]), position, taken[possible])
                yield self._place(piece, position + 1, self.jobs(piece)) if len(later) == 1 else piece

    def _place(self, outcomes: Outcomes, position: int, taken: Ints) -> Outcomes:
        """Move `taken` from the jobs left to the group's cells."""
        group = self.groups[position]
        values = outcomes.values.copy()
        values[:, -self.classes :] -= taken
        for job_class, cells in group.cells.items():
            if any(weight := next(iter(cells))):
                values[:, : len(weight)] += taken[:, job_class, None] * weight
        outcomes = Outcomes(values, outcomes.probability)
        if split := [job_class for job_class, cells in group.cells.items() if len(cells) > 1]:
            outcomes = Outcomes(np.hstack([values, taken[:, split]]), outcomes.probability)
            for job_class in reversed(split):
                outcomes = split_among(outcomes, group.cells[job_class])
        waiting = {place for later in self.groups[position + 1 :] for place in later.places}
        for column, (places, table) in enumerate(self.counts.tables, self.first_table):
            if waiting.isdisjoint(places) and not set(group.places).isdisjoint(places):
                outcomes.values[:, : table.shape[1]] += table[outcomes.values[:, column].astype(np.int64)]
                outcomes.values[:, column] = 0
        return outcomes

    def _log_constants(self, groups: list[_CellGroup]) -> Floats:
        """log G of the groups on their own, for every population."""
        network, places = self.recognised.network, [self.recognised.places[p] for g in groups for p in g.places]
        queues = sorted({place.station for place in places if place.station is not None})
        think = np.zeros(self.classes)
        for place in places:
            think[place.job_class] += place.demand * (place.station is None)
        present = network.demands[queues].any(axis=0) | (think > 0)
        alone = ClosedNetwork(network.demands[queues], self.most * present, think, [network.speeds[k] for k in queues])
        try:
            logs = log_constants(alone)
        except LimitError as error:
            vectors = np.prod(self.most + 1.0)
            raise LimitError(
                f"the exact distribution of these counts ranges over {vectors:.2g} vectors of jobs, too many to hold"
            ) from error
        table = np.full(self.most + 1, -np.inf)
        table[tuple(map(slice, logs.shape))] = logs
        return table


def _grouped(recognised: RecognisedNetwork, weights: Floats) -> list[_CellGroup]:
    """A station stays whole. The largest group comes last, where it costs nothing."""
    units: dict[int, _CellGroup] = {}
    for number, place in enumerate(recognised.places):
        if place.demand:
            unit = _CellGroup([number], {place.job_class: {tuple(weights[number].tolist()): place.demand}})
            units.setdefault(-1 - number if place.station is None else place.station, _CellGroup()).add(unit)
    groups: list[_CellGroup] = []
    for unit in sorted(units.values(), key=lambda unit: -len(unit.cells)):
        if (home := next((group for group in groups if group.suits(unit)), None)) is None:
            groups.append(unit)
        else:
            home.add(unit)
    return sorted(groups, key=lambda group: (len(group.cells), len(group.places)))


def split_among(outcomes: Outcomes, cells: dict[_Weight, float]) -> Outcomes:
    """Share out the jobs in the last column, which were all counted at the first cell's weight, and drop it."""
    from scipy.special import gammaln

    (base, _), *others = cells.items()
    log_factorial = gammaln(np.arange(outcomes.values[:, -1].max() + 1) + 1)

    def moved(outcomes: Outcomes, weight: _Weight, demand: float, rest: float) -> Iterator[Outcomes]:
        log_here, log_rest = np.log(np.array([demand, rest]) / (demand + rest))
        for piece, chosen in outcomes.branched(outcomes.values[:, -1:].astype(np.int64)):
            jobs, here = piece.values[:, -1].astype(np.int64), chosen[:, 0]
            ways = log_factorial[jobs] - log_factorial[here] - log_factorial[jobs - here]
            piece.values[:, : len(weight)] += chosen * np.subtract(weight, base)
            piece.values[:, -1] = (jobs - here) * (weight != others[-1][0])
            yield Outcomes(piece.values, piece.probability * np.exp(ways + here * log_here + (jobs - here) * log_rest))

    for position, (weight, demand) in enumerate(others):
        rest = cells[base] + sum(later for _, later in others[position + 1 :])
        outcomes = gathered(moved(outcomes, weight, demand, rest))
    return Outcomes(outcomes.values[:, :-1], outcomes.probability)
