"""The jumps of the counts: their second moment in a unit of time, and the totals that they conserve.

A firing moves one copy in each part of a cooperation, and the parts choose independently. With l_a the jump of
activity a and f_a its flow, let g_p = Σ l_a f_a over the activities of part p. Then the diffusion matrix is

    Σ_a f_a l_a l_aᵀ + Σ_cooperations Σ_{p ≠ q} g_p g_qᵀ / (the cooperation's flow).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.system.rates.tables import ALL_PARTS


class Link(NamedTuple):
    """Any change that the jumps can make to the counts is `matrix` times the change in the `independent` slots."""

    independent: Ints
    matrix: Floats


class Jumps:
    """`vectors` is by activity and slot, with the activities in the order of the meter's flows."""

    def __init__(self, meter: FlowMeter) -> None:
        tables, activities = meter.tables, np.arange(len(meter.source))
        self.vectors = np.zeros((len(activities), len(tables.offer_start) - 1))
        self.vectors[activities, tables.activity_target] += 1
        self.vectors[activities, meter.source] -= 1
        parents, together = tables.node_parent, tables.node_kind == ALL_PARTS
        shared = np.flatnonzero(together | ((parents >= 0) & together[parents]))
        row = dict(zip(shared.tolist(), range(len(shared)), strict=True))
        parts = np.bincount(parents[parents >= 0], minlength=len(parents))
        # `within` says which activities are under a node, and `shares` makes the node's flow from theirs.
        self._within, self._shares = np.zeros((2, len(shared), len(activities)))
        self._even = np.ones(len(activities))  # flows that are all positive, and equal in partners
        offers = np.bincount(meter.leaf, minlength=len(parents))
        for activity, node in enumerate(meter.leaf.tolist()):
            share = 1.0
            self._even[activity] /= offers[node]
            while node >= 0:
                if together[node]:
                    share /= parts[node]
                elif parts[node]:
                    self._even[activity] /= parts[node]
                if node in row:
                    self._within[row[node], activity], self._shares[row[node], activity] = 1.0, share
                node = parents[node]
        self._signs = 1.0 * together[shared] - ((parents[shared] >= 0) & together[parents[shared]])

    def diffusion(self, flows: Floats) -> Floats:
        """By two slots, given each activity's flow."""
        moved = flows[:, None] * self.vectors
        totals, drifts = self._shares @ flows, self._within @ moved
        weights = np.divide(self._signs, totals, out=np.zeros_like(totals), where=totals > 0)
        diffusion: Floats = self.vectors.T @ moved + drifts.T @ (weights[:, None] * drifts)
        return diffusion

    @cached_property
    def _conserved(self) -> Floats:
        """A row of weights for each total that no firing changes."""
        sizes, axes = np.linalg.eigh(self.diffusion(self._even))
        conserved: Floats = axes[:, sizes <= 1e-12 * sizes.max(initial=0.0)].T
        return conserved

    def link(self, counts: Floats) -> Link:
        """The fullest slots are left to follow from the totals, so that small variances are not differences."""
        from scipy.linalg import qr

        conserved = self._conserved
        order = qr(conserved * (1 + np.log1p(np.abs(counts))), mode="r", pivoting=True)[1]
        dependent, independent = order[: len(conserved)], np.sort(order[len(conserved) :])
        matrix = np.eye(len(counts))[:, independent]
        weights = -np.linalg.solve(conserved[:, dependent], conserved[:, independent])
        matrix[dependent] = np.where(np.abs(weights - weights.round()) < 1e-6, weights.round(), weights)
        return Link(independent, matrix)
