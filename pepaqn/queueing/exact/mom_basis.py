"""The bases of normalizing constants of the Method of Moments, carried from job to job in whole numbers.

Every entry is multiplied by Π N_r!, which makes it whole when the times are. All the models' entries lie in one
vector, and models with equally many queues, copies included, take each step together.
"""

from dataclasses import dataclass
from itertools import count, groupby

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.queueing.exact.arithmetic import Objects
from pepaqn.queueing.exact.integer_maps import BlockMap, Inverse, SparseMap, Sums, independent_rows
from pepaqn.queueing.exact.mom_equations import MomModel
from pepaqn.queueing.vectors import Vector
from pepaqn.runtime import progress


@dataclass(frozen=True)
class _Places:
    """Where one model's numbers are in the vector.

    `new` and `old` are its basis, by v and column, after and before the current job. `scaled` is the job's number
    times the first column of `old`, at the top level. `right` has the right-hand sides of its equations.
    """

    model: MomModel
    new: Ints
    old: Ints
    scaled: Ints
    right: Ints


def final_basis(family: list[MomModel], demands: Objects, think: Objects, population: list[int]) -> Objects:
    """G(v, N) of the last model in column 0, and G(v, N − 1_r) in column r + 1."""
    from flint import fmpz

    places, size = _lay_out(family, len(population))
    with_fewer_copies = {copies: _with_fewer_copies(each, places) for copies, each in places.items()}
    new, old = (np.vstack([getattr(each, name) for each in places.values()]) for name in ("new", "old"))
    scaled = np.concatenate([each.scaled for each in places.values()])
    unscaled = np.concatenate([each.old[each.model.levels.top :, 0] for each in places.values()])
    values = np.full(size, fmpz(1), dtype=object)
    for r, jobs in enumerate(population):
        maps: list[SparseMap | BlockMap] = [SparseMap([_lower(each, demands, think, r) for each in places.values()])]
        for _, layer in groupby(places.values(), key=lambda each: sum(each.model.copies)):
            step = _Layer()
            for each in layer:
                step.add(each, with_fewer_copies[each.model.copies], demands, think, population, r)
            maps += step.maps()
        current, previous = new[:, : r + 1].ravel(), old[:, : r + 1].ravel()
        for job in range(1, jobs + 1):
            values[previous] = values[current]
            values[scaled] = values[unscaled] * job
            for each_map in maps:
                each_map.apply(values)
            progress.report("method of moments", sum(population[:r]) + job, sum(population))
        values[new[:, r + 1]] = values[old[:, 0]] * jobs
    return values[places[family[-1].copies].new]


def _lay_out(family: list[MomModel], classes: int) -> tuple[dict[Vector, _Places], int]:
    free = count()

    def take(*shape: int) -> Ints:
        return np.fromiter(free, np.int64, int(np.prod(shape))).reshape(shape)

    places = {}
    for model in family:
        table, vectors = model.levels, len(model.levels.vectors)
        equations = len(model.convolution_rows) + (table.top - table.below_top) * classes
        bases = take(2, vectors, classes + 1)
        places[model.copies] = _Places(model, bases[0], bases[1], take(vectors - table.top), take(equations))
    return places, next(free)


def _with_fewer_copies(own: _Places, places: dict[Vector, _Places]) -> Ints:
    """Where each convolution equation finds G(v − 1_k): in its own basis, or in that of a smaller model."""
    model, found = own.model, []
    for place, k in model.convolution_rows:
        added = dict(zip(model.queues, model.levels.vectors[place].tolist(), strict=True))
        if added[k]:
            added[k] -= 1
            owner = own
        else:
            owner = places[model.without(k)]
        found.append(owner.new[owner.model.levels.place[tuple(added[queue] for queue in owner.model.queues)], 0])
    return np.array(found)


def _lower(places: _Places, demands: Objects, think: Objects, r: int) -> Sums:
    """The levels below the top, by the population constraint of the current class."""
    model, table, old = places.model, places.model.levels, places.old[:, : r + 1]
    at_queues = (model.weights * demands[model.queues, r])[:, None], old[table.with_one_more].transpose(0, 2, 1)
    return Sums.of(places.new[: table.top, : r + 1], at_queues, (think[r], old[: table.top]))


class _Layer:
    """Solves for the top levels of some models, by systems that are the same for all the jobs of a class.

    The convolution equations of one v fix its first columns once the others are known, and do so cheaply. So only the
    other columns come from the inverse of the whole system.
    """

    def __init__(self) -> None:
        self.right: list[Sums] = []
        self.coupled: list[tuple[Ints, Inverse, Ints]] = []
        self.moved: list[Sums] = []
        self.local: list[Sums] = []

    def add(
        self, places: _Places, with_fewer_copies: Ints, demands: Objects, think: Objects, population: list[int], r: int
    ) -> None:
        model, table = places.model, places.model.levels
        matrix, unknowns = model.matrix(demands, r + 1), places.new[table.top :, : r + 1].T.ravel()
        vectors, queues = np.array(model.convolution_rows).T
        right, below = places.right[: len(matrix)], places.new[table.below_top : table.top]
        before = demands[queues, r], places.scaled[vectors - table.top]
        self.right.append(Sums.of(right[: len(vectors)], (1, with_fewer_copies), before))
        if r:
            constraints = right[len(vectors) :].reshape(-1, r)
            self.right.append(Sums.of(constraints, (population[:r], below[:, :1]), (-think[:r], below[:, 1 : r + 1])))

        first = min(r + 1, max(1, len(model.branches))) * len(places.scaled)
        local = independent_rows(matrix[:, :first])
        if first < len(unknowns):
            rows = independent_rows(matrix)
            self.coupled.append((unknowns[first:], Inverse.of(matrix[rows], first), right[rows]))
            known = -matrix[local, first:], unknowns[None, first:]
            self.moved.append(Sums.of(right[local], (1, right[local]), known))
        self.local.append(Inverse.of(matrix[local, :first]).as_sums(unknowns[:first], right[local]))

    def maps(self) -> list[SparseMap | BlockMap]:
        if not self.coupled:
            return [SparseMap(self.right), SparseMap(self.local)]
        return [SparseMap(self.right), BlockMap(self.coupled), SparseMap(self.moved), SparseMap(self.local)]
