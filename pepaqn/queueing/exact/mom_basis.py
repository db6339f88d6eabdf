"""One model's basis of normalizing constants, carried from job to job in whole numbers.

Every entry is multiplied by Π N_r!, which makes it whole when the times are.
"""

from collections import defaultdict

import numpy as np

from pepaqn.queueing.exact.arithmetic import Objects
from pepaqn.queueing.exact.mom_equations import MomModel, Vector, independent_rows


class Elimination:
    """Finds the unknowns from `first` on of a system with more rows than it needs, for any right-hand side."""

    def __init__(self, matrix: Objects, first: int) -> None:
        from flint import fmpq_mat, fmpz_mat

        self.rows = independent_rows(matrix)
        order = matrix.shape[1]
        wanted = fmpz_mat(np.eye(order, dtype=int)[:, first:].tolist())
        inverse = zip(*fmpz_mat(matrix[self.rows].T.tolist()).solve(wanted).tolist(), strict=True)
        # A denominator for each row keeps the numbers much shorter than one for the whole matrix.
        whole = [fmpq_mat([list(row)]).numer_denom() for row in inverse]
        self.numerators = fmpz_mat([numerators.entries() for numerators, _ in whole])
        self.denominators = np.array([denominator for _, denominator in whole], dtype=object)

    def __call__(self, right: Objects) -> Objects:
        column = type(self.numerators)(len(self.rows), 1, right[self.rows].tolist())
        return np.fromiter((self.numerators * column).entries(), dtype=object) // self.denominators


class Basis:
    def __init__(self, model: MomModel, smaller: dict[Vector, "Basis"], demands: Objects, think: Objects) -> None:
        from flint import fmpz

        self.model, self.demands, self.think = model, demands, think
        self.values = self.previous = np.full((len(model.levels.vectors), 1), fmpz(1), dtype=object)
        self.places, self.row_queues = np.array(model.convolution_rows).T
        self.sources = self._find_sources(smaller)

    def _find_sources(self, smaller: dict[Vector, "Basis"]) -> list[tuple["Basis | None", list[int], list[int]]]:
        """Where each convolution equation finds G(v − 1_k): the basis (None is this one), the rows and the places."""
        model, found = self.model, defaultdict(list)
        for row, (place, k) in enumerate(model.convolution_rows):
            added = dict(zip(model.queues, model.levels.vectors[place].tolist(), strict=True))
            source = None if added[k] else smaller[model.without(k)]
            added[k] -= source is None
            owner = source.model if source else model
            found[source].append((row, owner.levels.place[tuple(added[queue] for queue in owner.queues)]))
        return [(source, [row for row, _ in pairs], [place for _, place in pairs]) for source, pairs in found.items()]

    def begin_class(self, r: int, population: list[int]) -> None:
        """Factor the system of class r, which is the same for all its jobs."""
        model, table = self.model, self.model.levels
        if r:
            self.values = np.column_stack([self.values, population[r - 1] * self.previous[:, 0]])
        self.r, self.complete = r, np.array(population[:r], dtype=object)
        self.coefficients = (model.weights * self.demands[model.queues, r])[:, :, None]
        matrix = model.matrix(self.demands, r + 1)
        # The convolution equations of one v fix its first columns once the others are known, and do so cheaply.
        local = min(r + 1, max(1, len(model.branches))) * (len(table.vectors) - table.top)
        self.coupled = Elimination(matrix, local) if local < matrix.shape[1] else None
        self.local = Elimination(matrix[:, :local], 0)
        self.links = np.nonzero(matrix[:, local:] * np.isin(np.arange(len(matrix)), self.local.rows)[:, None])
        self.link_weights = matrix[:, local:][self.links]

    def add_job(self, job: int) -> None:
        """Go on to `job` jobs of the current class. The smaller models must have done so."""
        table, old, r = self.model.levels, self.values, self.r
        lower = (self.coefficients * old[table.with_one_more]).sum(axis=1)
        if self.think[r]:
            lower += self.think[r] * old[: table.top]
        convolution = job * self.demands[self.row_queues, r] * old[self.places, 0]
        for source, rows, places in self.sources:
            convolution[rows] += (source.values if source else lower)[places, 0]
        below = lower[table.below_top :]
        right = np.concatenate([convolution, (self.complete * below[:, :1] - self.think[:r] * below[:, 1:]).ravel()])
        coupled = self.coupled(right) if self.coupled else right[:0]
        np.subtract.at(right, self.links[0], self.link_weights * coupled[self.links[1]])
        top = np.concatenate([self.local(right), coupled]).reshape(r + 1, -1).T
        self.previous, self.values = old, np.vstack([lower, top])
