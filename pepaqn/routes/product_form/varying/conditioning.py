"""Independent clusters, conditioned on the caps that they share.

Their levels are convolved, as in the recursion of Kaufman and Roberts. Under heavy load the chance of being within a
cap would underflow, so each level is first tilted by exp(θ level), with θ such that the mean total is at the cap.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.independence.convolution import Distribution, independent_sum, merge_equal, possible, require_room
from pepaqn.routes.product_form.varying.cluster import Cluster

_STEEPEST_TILT, _BISECTIONS, _SWEEPS = 1500.0, 26, 8


def normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    shares: Floats = weights / weights.sum()
    return shares


class Conditioning:
    """A cap that only one cluster counts towards is already kept by its `sizes`. The others are `shared`."""

    def __init__(self, clusters: Sequence[Cluster], caps: Ints) -> None:
        self.clusters, self.all_caps = clusters, caps
        self.shared = np.sum([cluster.stratum_levels.any(axis=0) for cluster in clusters], axis=0) > 1
        self.caps = caps[self.shared]
        self._nothing: Distribution = np.zeros((1, len(self.caps))), np.ones(1)

    @cached_property
    def _tilt(self) -> Floats:
        tilt, tables = np.zeros(len(self.caps)), []
        for cluster in self.clusters if len(self.caps) else []:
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

    def _tilted(self, cluster: Cluster) -> Floats:
        return normalised(cluster.log_weights + cluster.levels[:, self.shared] @ self._tilt)

    def _sum(self, left: Distribution, right: Distribution) -> Distribution:
        """The last columns are the shared levels. Rows past a cap are dropped."""
        values, probability = independent_sum(left, right)
        within = (values[:, values.shape[1] - len(self.caps) :] <= self.caps).all(axis=1)
        return values[within], probability[within] / probability[within].max()

    def _levels(self, cluster: Cluster) -> Distribution:
        return merge_equal(*possible(cluster.levels[:, self.shared].astype(float), self._tilted(cluster)))

    def _log_room(self, others: Distribution) -> Floats:
        """For each vector of shared levels, the log of the weight with which the others stay within it."""
        if not len(self.caps):
            return np.zeros(())
        require_room(math.prod((self.caps + 1).tolist()))
        levels, probability = merge_equal(*possible(*others))
        table = np.full(self.caps + 1, -np.inf)
        table[tuple(levels.astype(np.int64).T)] = np.log(probability) - levels @ self._tilt
        for axis in range(table.ndim):
            table = np.logaddexp.accumulate(table, axis=axis)
        return table

    def posteriors(self) -> Iterable["Posterior"]:
        """For each cluster in turn."""
        levels = [self._levels(cluster) for cluster in self.clusters]
        before = accumulate(levels, self._sum, initial=self._nothing)
        after = list(accumulate(reversed(levels[1:]), self._sum, initial=self._nothing))[::-1]
        for cluster, earlier, later in zip(self.clusters, before, after, strict=False):
            yield Posterior(self, cluster, self._log_room(self._sum(earlier, later)))

    def distribution(self, weights: Floats) -> Distribution:
        """That of the counts with these `weights[place, count]`."""
        counts = weights.shape[1]
        counted = [cluster for cluster in self.clusters if weights[cluster.places].any()]
        others = reduce(self._sum, (self._levels(each) for each in self.clusters if each not in counted), self._nothing)
        total = np.zeros((1, counts + len(self.caps))), np.ones(1)
        for cluster in counted:
            total = self._sum(
                total, cluster.distribution(weights, cluster.levels[:, self.shared], self._tilted(cluster))
            )
        values, probability = possible(*total)
        levels = values[:, counts:].astype(np.int64)
        room = self._log_room(others)[tuple((self.caps - levels).T)]
        return values[:, :counts], normalised(np.log(probability) - levels @ self._tilt + room)


class Posterior:
    """The `probability` of each row of a cluster's sizes, given that all the clusters are within the caps."""

    def __init__(self, conditioning: Conditioning, cluster: Cluster, log_room: Floats) -> None:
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
