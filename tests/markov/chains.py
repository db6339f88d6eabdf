"""Chains with known answers, and a reference solver in exact arithmetic."""

from functools import reduce

import flint
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pepaqn.markov import Generator, HittingTime
from pepaqn.markov.generator import row_starts


def from_transitions(size, source, target, rate):
    """The chain with these transitions, in any order. Transition k has rate index k."""
    order = np.argsort(source, kind="stable")
    return Generator(row_starts(np.bincount(source, minlength=size)), np.asarray(target)[order], order, rate)


def from_matrix(matrix):
    """The chain whose rates are the positive entries of a sparse or dense matrix, off its diagonal."""
    entries = sparse.coo_array(matrix)
    kept = (entries.row != entries.col) & (entries.data > 0)
    return from_transitions(entries.shape[0], entries.row[kept], entries.col[kept], entries.data[kept])


def queue(size, up, down):
    """A birth-death chain, as its rates up and down."""
    return np.full(size - 1, float(up)), np.full(size - 1, float(down))


def population(count, up, down):
    return up * np.arange(count, 0, -1.0), down * np.arange(1.0, count + 1)


def two_wells(size, slope):
    """Both ends are likely, and the middle is not, though no rate is small."""
    left = np.arange(size - 1) < size // 2
    return np.where(left, 1.0, 1.01 * slope), np.where(left, slope, 1.0)


def rates_of(factor):
    return sparse.diags_array(factor, offsets=[1, -1], format="csr")


def independent(*factors):
    """Birth-death chains side by side, and where each state of the breadth-first order is in their product."""
    matrix = sparse.csr_array(reduce(lambda whole, part: sparse.kronsum(part, whole), map(rates_of, factors)))
    matrix.eliminate_zeros()
    order = breadth_first_order(matrix, 0, return_predecessors=False)
    labelled = from_matrix(matrix[order][:, order])
    table, index = np.unique(labelled.rate_table, return_inverse=True)
    return Generator(labelled.row_start, labelled.target, index[labelled.rate_index], table), order


def product_form(*factors):
    """The independent chains and their stationary distribution."""
    generator, order = independent(*factors)
    marginals = []
    for up, down in factors:
        weights = [flint.arb(1)]
        for ratio in (up / down).tolist():
            weights.append((weights[-1] * ratio).mid())
        total = sum(weights)
        marginals.append(np.array([float(weight / total) for weight in weights]))
    return generator, reduce(np.kron, marginals)[order]


def random_chain(random, size, transitions, decades, *, irreducible=False):
    """It has self-loops and repeated transitions."""
    source, target = random.integers(size, size=(2, transitions))
    if irreducible:
        source, target = np.append(source, np.arange(size)), np.append(target, np.roll(np.arange(size), -1))
    return from_transitions(size, source, target, 10 ** (decades * (random.random(len(source)) - 0.5)))


def weakly_linked(random, clusters, members):
    """Random clusters, joined by a few slow transitions."""
    size = clusters * members
    source = np.tile(np.arange(size), 3)
    target = (
        source // members * members + np.append(np.arange(1, size + 1), random.integers(size, size=2 * size)) % members
    )
    ring = np.arange(clusters)
    links = np.hstack([[ring, np.roll(ring, -1)], random.integers(clusters, size=(2, clusters))])
    links = links * members + random.integers(members, size=links.shape)
    rate = np.append(random.uniform(0.5, 2, len(source)), 10 ** -random.uniform(3, 15, 2 * clusters))
    return from_transitions(size, np.append(source, links[0]), np.append(target, links[1]), rate)


def _exact_matrix(generator):
    matrix = flint.fmpq_mat(generator.size, generator.size)
    for source, target, rate in zip(*(array.tolist() for array in generator.moves()), strict=True):
        matrix[source, target] += flint.fmpq(*rate.as_integer_ratio())
        matrix[source, source] -= flint.fmpq(*rate.as_integer_ratio())
    return matrix


def exact_long_run(generator, initial=0):
    """The distribution at an exponential time of mean 1e300, in rational numbers."""
    identity = flint.fmpq_mat(np.eye(generator.size, dtype=int).tolist())
    start = flint.fmpq_mat([[int(state == initial)] for state in range(generator.size)])
    solution = (identity - _exact_matrix(generator).transpose() * 10**300).solve(start)
    return np.array([int(value.p) / int(value.q) for value in solution.entries()])


def exact_course(generator, times):
    """The distribution from state 0 at each time, in 400-bit arithmetic."""
    with flint.ctx.workprec(400):
        matrix = flint.arb_mat(_exact_matrix(generator))
        return np.array([[float(value) for value in (matrix * time).exp().tolist()[0]] for time in times])


def first_state(generator):
    return np.eye(1, generator.size)[0]


def assert_close(found, expected, relative, absolute=1e-100):
    np.testing.assert_allclose(found, expected, rtol=relative, atol=absolute)


def until_transitions(generator, start, *ends):
    """The time to a transition whose rate index is marked in one of the `ends`, the first that marks it."""
    size, count = generator.size, len(ends)
    marked = np.array(ends)[:, generator.rate_index]
    target = np.where(marked.any(axis=0), size + marked.argmax(axis=0), generator.target)
    stopped = Generator(
        np.pad(generator.row_start, (0, count), "edge"), target, generator.rate_index, generator.rate_table
    )
    return HittingTime.of_states(
        stopped, np.pad(np.asarray(start, float), (0, count)), *np.eye(count, size + count, size, bool)
    )
