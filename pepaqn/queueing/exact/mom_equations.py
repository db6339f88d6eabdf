"""The linear equations of the Method of Moments.

A model is a vector of copies of the queues. Its basis holds, for each way v of adding up to `level` further copies,
G(v, N) in column 0 and G(v, N − 1_s) in column s + 1 for each class s that is already complete. When a job of the
next class is added, the top level of the basis is the unknown of one linear system, whose rows are

    G(v, N) − Σ_s demand_ks G(v, N − 1_s) = G(v − 1_k, N) + demand_kr G(v, N − 1_r)         (convolution)
    Σ_k (copies_k + w_k) demand_ks G(w + 1_k, N − 1_s) = N_s G(w, N) − think_s G(w, N − 1_s)  (population)

for |v| = level and |w| = level − 1. Where v_k = 0, v − 1_k belongs to the model with one copy of k less: that is the
generalized convolution equation, which the multi-branched method uses for the queues that it branches on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.queueing.exact.arithmetic import Objects
from pepaqn.queueing.exact.integer_maps import independent_rows
from pepaqn.queueing.vectors import Vector, VectorLevels, levels


@dataclass(frozen=True)
class MomModel:
    """A network of `copies[k]` of each queue, with the queues that it branches on and the level of its basis."""

    copies: Vector
    branches: Vector
    level: int

    @cached_property
    def queues(self) -> list[int]:
        return [k for k, copies in enumerate(self.copies) if copies]

    @property
    def levels(self) -> VectorLevels:
        return levels(len(self.queues), self.level)

    def without(self, k: int) -> Vector:
        return (*self.copies[:k], self.copies[k] - 1, *self.copies[k + 1 :])

    @cached_property
    def weights(self) -> Objects:
        """copies_k + w_k for each w below the top level."""
        return (self.levels.vectors[: self.levels.top] + np.array(self.copies)[self.queues]).astype(object)

    @cached_property
    def convolution_rows(self) -> list[tuple[int, int]]:
        """The place of v and the queue k of each convolution equation."""
        vectors = self.levels.vectors
        return [
            (place, k)
            for place in range(self.levels.top, len(vectors))
            for k, added in zip(self.queues, vectors[place], strict=True)
            if added or k in self.branches
        ]

    def matrix(self, demands: Objects, columns: int) -> Objects:
        """The system for a basis of `columns` columns. The unknowns are ordered by column, then by v."""
        table = self.levels
        count = len(table.vectors) - table.top
        places, queues = np.array(self.convolution_rows).T
        convolution = np.zeros((len(places), columns, count), dtype=object)
        convolution[np.arange(len(places)), 0, places - table.top] = 1
        convolution[np.arange(len(places)), 1:, places - table.top] = -demands[queues, : columns - 1]
        successors = table.with_one_more[table.below_top :] - table.top
        population = np.zeros((len(successors), columns - 1, columns, count), dtype=object)
        for s in range(columns - 1):
            coefficients = self.weights[table.below_top :] * demands[self.queues, s]
            population[np.arange(len(successors))[:, None], s, s + 1, successors] = coefficients
        return np.vstack([convolution.reshape(-1, columns * count), population.reshape(-1, columns * count)])


def models(copies: Vector, classes: int, branching: int, least_level: int) -> list[MomModel]:
    """The model and all that branching leads to, smaller ones first. Each branches on its last queues."""
    found: dict[Vector, MomModel] = {}
    pending = [copies]
    while pending:
        current = pending.pop()
        if current in found or not any(current):
            continue
        queues = [k for k, count in enumerate(current) if count]
        branches = tuple(queues[::-1][:branching])
        found[current] = MomModel(current, branches, max(least_level, classes - len(branches)))
        pending += [found[current].without(k) for k in branches if len(queues) > 1]
    return sorted(found.values(), key=lambda model: sum(model.copies))


def solvable(all_models: list[MomModel], demands: Objects) -> bool:
    """Whether every system has one solution. That of the last class contains those of the others."""
    matrices = (model.matrix(demands, demands.shape[1]) for model in all_models)
    return all(len(independent_rows(matrix)) == matrix.shape[1] for matrix in matrices)
