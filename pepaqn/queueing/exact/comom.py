"""The class-oriented Method of Moments (Casale, "CoMoM: Efficient Class-Oriented Evaluation of Multiclass Performance
Models"), in exact whole numbers.

The basis holds G and each H_k = G^{+k} at n − d, for the vectors d that take up to L jobs from the classes that are
complete. L is the number of queues, so the basis grows only polynomially with the classes. For any population m,

    m_s G(m) = think_s G(m − 1_s) + Σ_k copies_k demand_ks H_k(m − 1_s)        (population)
    H_k(m) = G(m) + Σ_s demand_ks H_k(m − 1_s).                                (convolution)

When a job is added, its class's population constraint gives every G. The other equations fall into one small square
system for each set of classes on which d is positive, and larger sets are solved first. Without think times
Σ_k copies_k H_k(m) = (|m| + Σ_k copies_k) G(m) as well, and L may be one less.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost, binomial, multiplication_seconds
from pepaqn.queueing.exact.arithmetic import Constants, Objects, means_of_whole
from pepaqn.queueing.exact.integer_maps import BlockMap, Inverse, SparseMap, Sums, independent_rows
from pepaqn.queueing.exact.perturbation import bits_per_job, distinct_queues, regular_times
from pepaqn.queueing.vectors import Vector, VectorLevels, compositions, levels
from pepaqn.runtime import progress


def solve(core: Core) -> CoreMeans:
    copies = distinct_queues(core)[1]
    systems = _Systems(copies, _level(core, len(copies)))
    times = regular_times(core, systems.solvable)
    population = core.population[times.order].tolist()
    basis = _Recursion(systems, times.demands[:, times.order], times.think[times.order], population).final_basis()
    fewer = basis[1:][np.argsort(times.order)]
    constants = Constants(basis[0, 0], fewer[:, 0], fewer[:, 1 + times.row_of_queue].T)
    return means_of_whole(core, constants, times.denominators)


def cost(core: Core) -> Cost:
    queues = len(distinct_queues(core)[1])
    level, bits = _level(core, queues), bits_per_job(core)
    lengths = (np.cumsum(core.population) - core.population / 2) * (bits + math.log2(core.jobs + 1))
    seconds, memory = FLINT_START_SECONDS, 0.0
    for complete, (jobs, length) in enumerate(zip(core.population.tolist(), lengths, strict=True)):
        vectors = binomial(complete + level, level)
        terms = vectors * (3 * queues + 1) + binomial(complete + level - 1, level - 1) * queues * (complete + 2)
        seconds += 1e-3 + terms * (1e-6 + 2 * jobs * multiplication_seconds(length, bits))
        memory = 200 * terms + vectors * (queues + 1) * (level + complete + 4) * length / 4
        for size in range(min(level, complete) + 1):
            blocks, order = binomial(complete, size), queues * binomial(level, size)
            entry_bits = bits * min(order, 3 * level * size)
            product = multiplication_seconds(length, entry_bits)
            seconds += jobs * (2e-5 + blocks * (3e-6 + order**2 * (product - 1e-7) + 4 * order * product))
            seconds += binomial(complete - 1, size - 1) * (2e-4 + 2e-6 * order**2 + 2e-10 * order**3 * entry_bits)
            memory += blocks * order**2 * (32 + entry_bits / 8)
        if seconds > 1e30:
            break
    return Cost(seconds, memory)


def _level(core: Core, queues: int) -> int:
    return queues if core.think.any() else max(1, queues - 1)


class _Systems:
    """The small systems. That of a set of classes depends only on their demands, given as a tuple of columns.

    Its unknowns are H_k(n − d), by d and then k. Its rows are the convolution equations of the d below the top level,
    then for each d and each class s of the set the population constraint at n − d + 1_s, and last, if L is less
    than the number of queues, the sum of the H_k for each d of the top level.
    """

    def __init__(self, copies: Vector, level: int) -> None:
        self.copies, self.level = np.array(copies, dtype=object), level
        self.inverse, self.is_regular = cache(self._inverse), cache(self._is_regular)

    @property
    def has_sums(self) -> bool:
        return self.level < len(self.copies)

    def solvable(self, demands: Objects) -> bool:
        columns = [tuple(column) for column in demands.T[:-1].tolist()]
        sizes = range(1, self.level + 1)
        return all(self.is_regular(chosen) for size in sizes for chosen in combinations(columns, size))

    def _is_regular(self, columns: tuple[Vector, ...]) -> bool:
        matrix = self._matrix(columns)
        return len(independent_rows(matrix)) == len(matrix)

    def _inverse(self, columns: tuple[Vector, ...]) -> Inverse:
        return Inverse.of(self._matrix(columns))

    def _matrix(self, columns: tuple[Vector, ...]) -> Objects:
        size, queues = len(columns), np.arange(len(self.copies))
        demands = np.array(columns, dtype=object).reshape(size, len(queues))
        vectors, below_top = _positive_vectors(size, self.level)
        place = {tuple(vector): index for index, vector in enumerate(vectors.tolist())}
        identity = np.eye(len(vectors), dtype=int).astype(object)
        convolution = np.zeros((below_top, len(queues), len(vectors), len(queues)), dtype=object)
        for index, vector in enumerate(vectors[:below_top]):
            convolution[index, queues, index, queues] = 1
            for raised, of_class in zip(vector + np.eye(size, dtype=int), demands, strict=True):
                convolution[index, queues, place[tuple(raised)], queues] = -of_class
        rows = [convolution, identity[:, None, :, None] * (demands * self.copies)[:, None]]
        if self.has_sums:
            rows.append(identity[below_top:, :, None] * self.copies)
        return np.vstack([each.reshape(-1, len(vectors) * len(queues)) for each in rows])


@cache
def _positive_vectors(size: int, level: int) -> tuple[Ints, int]:
    """The positive vectors with sums up to `level`, in order of their sums, and how many have a smaller one."""
    vectors = 1 + np.vstack([compositions(extra, size) for extra in range(level - size + 1)])
    return vectors, int((vectors.sum(axis=1) < level).sum())


@dataclass(frozen=True)
class _Recursion:
    """A basis has a row for each d, with G in column 0 and H_k in column k + 1, all multiplied by Π n_r!.

    While a class is added, one vector holds the basis after and before the current job, the job's number times
    G after it and H before it, and the right-hand sides.
    """

    systems: _Systems
    demands: Objects
    think: Objects
    population: list[int]

    def final_basis(self) -> Objects:
        """The rows of d = 0 and of each d = 1_r, at the whole population."""
        from flint import fmpz

        basis = np.full((1, len(self.demands) + 1), fmpz(1), dtype=object)
        level, classes = self.systems.level, len(self.population)
        for r, jobs in enumerate(self.population):
            table = levels(r, level)
            latest = self._add_class(r, table, basis)
            wanted = levels(r + 1, level).vectors if r + 1 < classes else np.eye(classes + 1, classes, -1, dtype=int)
            # Where d takes more jobs than the class has, the falling factorial is 0.
            rows = [math.perm(jobs, d[r]) * latest[min(d[r], jobs)][table.place[tuple(d[:r])]] for d in wanted.tolist()]
            basis = np.array(rows)
        return basis

    def _add_class(self, r: int, table: VectorLevels, basis: Objects) -> deque[Objects]:
        """The bases with all the jobs of class r, with one less, and so on up to L less."""
        new, old, scaled, right = np.arange(4 * basis.size).reshape(4, *basis.shape)
        values = np.tile(basis.ravel(), 4)
        at_queues = self.systems.copies * self.demands[:, r], old[:, 1:]
        constants = SparseMap([Sums.of(new[:, 0], (self.think[r], old[:, 0]), at_queues)])
        maps: list[SparseMap | BlockMap] = []
        for size in range(min(r, self.systems.level), -1, -1):
            maps += self._maps(r, size, table, new, scaled, right.ravel())
        needed, unscaled = scaled[: table.top, 1:].ravel(), old[: table.top, 1:].ravel()
        if self.systems.has_sums:
            needed, unscaled = np.append(needed, scaled[table.top :, 0]), np.append(unscaled, new[table.top :, 0])
        latest = deque([basis], maxlen=self.systems.level + 1)
        for job in range(1, self.population[r] + 1):
            values[old] = latest[0]
            constants.apply(values)
            values[needed] = values[unscaled] * job
            for each_map in maps:
                each_map.apply(values)
            latest.appendleft(values[new])
            progress.report("CoMoM", sum(self.population[:r]) + job, sum(self.population))
        return latest

    def _maps(
        self, r: int, size: int, table: VectorLevels, new: Ints, scaled: Ints, spare: Ints
    ) -> tuple[SparseMap, BlockMap]:
        """The right-hand sides, and then the solutions, for all the sets of `size` complete classes."""
        copies, level, queues = self.systems.copies, self.systems.level, len(self.demands)
        sets = np.array(list(combinations(range(r), size)), dtype=np.int64).reshape(math.comb(r, size), size)
        vectors, below_top = _positive_vectors(size, level)
        rows = np.column_stack([_rows(table, sets, vector) for vector in vectors])
        right = spare[: rows.size * queues].reshape(len(sets), -1)
        convolution, population, sums = np.split(right, np.cumsum([below_top * queues, len(vectors) * size]), axis=1)

        pieces = []
        if below_top:
            lower, outside = rows[:, :below_top], ~(sets[:, :, None] == np.arange(r)).any(axis=1)
            further = outside[:, None, None] * self.demands[:, :r], new[table.with_one_more[lower], 1:].swapaxes(2, 3)
            own = (1, new[lower, :1]), (self.demands[:, r], scaled[lower, 1:])
            pieces.append(Sums.of(convolution.reshape(*lower.shape, queues), *own, further))
        if size:
            lowered = vectors[:, None] - np.eye(size, dtype=int)
            with_job = np.array([[_rows(table, sets, vector) for vector in each] for each in lowered])
            jobs = np.array(self.population)[sets][:, None] - vectors + 1
            thinking = -self.think[sets][:, None], new[rows, :1]
            pieces.append(
                Sums.of(population.reshape(jobs.shape), (jobs, new[with_job.transpose(2, 0, 1), 0]), thinking)
            )
        if sums.size:
            top, others = rows[:, below_top:], sum(self.population[:r]) - level + copies.sum()
            pieces.append(Sums.of(sums, (others, new[top, 0]), (1, scaled[top, 0])))

        columns = [tuple(column) for column in self.demands.T.tolist()]
        inverses = [self.systems.inverse(tuple(columns[s] for s in chosen)) for chosen in sets.tolist()]
        return SparseMap(pieces), BlockMap(list(zip(new[rows, 1:].reshape(right.shape), inverses, right, strict=True)))


def _rows(table: VectorLevels, sets: Ints, vector: Ints) -> Ints:
    """For each set of classes, the row of the d that is `vector` on that set and 0 elsewhere."""
    rows: Ints = np.zeros(len(sets), dtype=np.int64)
    for position in np.repeat(np.arange(len(vector)), vector):
        rows = table.with_one_more[rows, sets[:, position]]
    return rows
