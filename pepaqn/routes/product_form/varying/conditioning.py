"""Independent clusters, conditioned on the caps that they share.

Their levels are convolved, as in the recursion of Kaufman and Roberts. Under heavy load the chance of being within a
cap would underflow, so each level is first tilted by exp(θ level), with θ such that the mean total is at the cap.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.independence.convolution import Tabulated, independent_sum, merge_equal, possible
from pepaqn.routes.product_form.varying.cluster import FamilyCluster

_STEEPEST_TILT, _BISECTIONS, _SWEEPS = 1500.0, 26, 8
_PRODUCTS_PER_NUMBER = 30


def normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    shares: Floats = weights / weights.sum()
    return shares


class Conditioning:
    """A cap that only one cluster counts towards is already kept by its `sizes`. The others are `shared`."""

    def __init__(self, clusters: Sequence[FamilyCluster], caps: Ints) -> None:
        self.clusters, self.all_caps = clusters, caps
        self.shared = np.sum([cluster.stratum_levels.any(axis=0) for cluster in clusters], axis=0) > 1
        self.caps = caps[self.shared]

    @property
    def work(self) -> int:
        """Roughly the numbers in its tables, with a product counted as a small part of one."""
        box, clusters = math.prod((self.caps + 1).tolist()), len(self.clusters)
        terms = sum(min(box, cluster.vectors) for cluster in self.clusters) * clusters.bit_length()
        return box * (clusters * len(self.caps) + terms // _PRODUCTS_PER_NUMBER)

    @cached_property
    def _tilt(self) -> Floats:
        tilt, tables = np.zeros(len(self.caps)), []
        if not len(tilt):
            return tilt
        for cluster in self.clusters:
            levels, row = np.unique(cluster.levels[:, self.shared], axis=0, return_inverse=True)
            logs = np.full(len(levels), -np.inf)
            np.logaddexp.at(logs, row.ravel(), cluster.log_weights)
            tables.append((levels, logs))
        for column in list(range(len(self.caps))) * (_SWEEPS if len(self.caps) > 1 else 1):
            low, high = -_STEEPEST_TILT, 0.0
            for _ in range(_BISECTIONS):
                tilt[column] = (low + high) / 2
                mean = sum(normalised(logs + levels @ tilt) @ levels[:, column] for levels, logs in tables)
                low, high = (low, tilt[column]) if mean > self.caps[column] else (tilt[column], high)
        return tilt

    def _tilted(self, cluster: FamilyCluster) -> Floats:
        return normalised(cluster.log_weights + cluster.levels[:, self.shared] @ self._tilt)

    def _added(self, table: Floats | None, clusters: Iterable[FamilyCluster]) -> Floats:
        """The tilted weight of each vector of shared levels, with these clusters too. None is a table of none."""
        if table is None:
            table = np.zeros(self.caps + 1)
            table.flat[0] = 1
        if not len(self.caps):
            return table
        for cluster in clusters:
            levels, chances = merge_equal(
                *possible(cluster.levels[:, self.shared].astype(float), self._tilted(cluster))
            )
            before, table = table, np.zeros_like(table)
            for level, chance in zip(levels.astype(int).tolist(), chances.tolist(), strict=True):
                room = tuple(slice(size - shift) for size, shift in zip(table.shape, level, strict=True))
                table[tuple(slice(shift, None) for shift in level)] += chance * before[room]
            table /= table.max()
        return table

    def _logs(self, table: Floats) -> Floats:
        """The logs of a table's weights, without the tilt."""
        with np.errstate(divide="ignore"):
            logs: Floats = np.log(table) - sum(map(np.multiply, np.indices(table.shape, sparse=True), self._tilt))
        return logs

    def _log_room(self, others: Floats) -> Floats:
        """For each vector of shared levels, the log of the weight with which the others stay within it."""
        logs = np.asarray(self._logs(others))
        for axis in range(logs.ndim):
            logs = np.logaddexp.accumulate(logs, axis=axis)
        return logs

    def posteriors(self) -> Iterator["Posterior"]:
        """For each cluster. Halving the list gives each the table of all the others in few convolutions."""
        pending = [(self._added(None, ()), self.clusters)]
        while pending:
            others, clusters = pending.pop()
            if half := len(clusters) // 2:
                first, second = clusters[:half], clusters[half:]
                pending += [(self._added(others, first), second), (self._added(others, second), first)]
            else:
                yield Posterior(self, clusters[0], self._log_room(others))

    def distribution(self, weights: Floats) -> Tabulated:
        """That of the counts with these `weights[place, count]`."""
        if (found := self._of_levels(weights)) is not None:
            return found
        counts = weights.shape[1]
        counted = [cluster for cluster in self.clusters if weights[cluster.places].any()]
        values, probability = np.zeros((1, counts + len(self.caps))), np.ones(1)
        for cluster in counted:
            own = cluster.distribution(weights, cluster.levels[:, self.shared], self._tilted(cluster))
            values, probability = independent_sum((values, probability), own)
            within = (values[:, counts:] <= self.caps).all(axis=1)
            values, probability = possible(values[within], probability[within] / probability[within].max())
        levels = values[:, counts:].astype(np.int64)
        room = self._log_room(self._added(None, (cluster for cluster in self.clusters if cluster not in counted)))
        logs = np.log(probability) - levels @ self._tilt + room[tuple((self.caps - levels).T)]
        return values[:, :counts], normalised(logs)

    def _of_levels(self, weights: Floats) -> Tabulated | None:
        """The distribution of counts that the shared levels determine, as they do the tokens of a pool."""
        if not len(self.caps):
            return None
        families = [family for cluster in self.clusters for family in cluster.families]
        bases = [weights[family.strata[-1].places[0]] for family in families]
        places = [
            (stratum.level, weights[place] - base)
            for family, base in zip(families, bases, strict=True)
            for stratum in family.strata
            for place in stratum.places
        ]
        levels, rises = np.array([level for level, _ in places])[:, self.shared], np.array([rise for _, rise in places])
        slopes = np.linalg.lstsq(levels, rises, rcond=None)[0].round(9)
        if (levels @ slopes != rises).any():
            return None
        totals = np.indices(self.caps + 1).reshape(len(self.caps), -1).T
        constant = np.array([float(family.jobs) for family in families]) @ bases
        return possible(totals @ slopes + constant, self._of_all)

    @cached_property
    def _of_all(self) -> Floats:
        return normalised(self._logs(self._added(None, self.clusters)).ravel())


class Posterior:
    """The `probability` of each row of a cluster's sizes, given that all the clusters are within the caps."""

    def __init__(self, conditioning: Conditioning, cluster: FamilyCluster, log_room: Floats) -> None:
        self.cluster, self._shared, self._log_room = cluster, conditioning.shared, log_room
        self._room = conditioning.all_caps - cluster.levels
        logs = self._logs(np.zeros_like(conditioning.all_caps))
        self._log_total = logs.max() + math.log(np.exp(logs - logs.max()).sum())
        self.probability = np.exp(logs - self._log_total)

    def _logs(self, rise: Ints) -> Floats:
        room = self._room - rise
        logs = self.cluster.log_weights + self._log_room[tuple(room.clip(min=0)[:, self._shared].T)]
        return np.where((room >= 0).all(axis=1), logs, -np.inf)

    def with_room_for(self, rise: Ints) -> Floats:
        """The probability of each row together with there being room for the levels to rise by so much."""
        return np.exp(self._logs(rise.clip(min=0)) - self._log_total) if (rise > 0).any() else self.probability
