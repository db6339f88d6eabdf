import math
import pickle

import numpy as np
import pytest
from markov.chains import assert_close, from_matrix, from_transitions, rates_of
from scipy import sparse
from scipy.stats import poisson

from pepaqn.errors import ConvergenceError, NotApplicableError, UnstableError, UsageError
from pepaqn.markov import LevelFunction, LevelRates, solve_qbd, steady_state


def homogeneous(rates):
    """Level 0 is the whole boundary. Returns the solution, and the level as a function."""
    phases = rates.phases
    found = solve_qbd(from_matrix(rates.local), np.arange(phases), rates)
    return found, LevelFunction(np.zeros(phases), [np.zeros(phases), np.ones(phases)])


def single_server(arrival, service=1.0):
    return homogeneous(LevelRates([[service]], [[0]], [[arrival]]))


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.99999, 1 - 1e-8])
def test_a_single_server(load):
    found, length = single_server(load)
    assert found.load == load
    assert_close(found.mean(length), load / (1 - load), found.error_estimate)
    assert_close(found.variance(length), load / (1 - load) ** 2, 2 * found.error_estimate)
    assert_close(found.level(20), (1 - load) * load**20, found.error_estimate, 0)
    assert_close(found.survival(length, 25), load**26, 1e-12, 0)
    expected = math.ceil(math.log(0.01) / math.log(load)) - 1
    assert found.quantile(length, 0.99) == pytest.approx(expected, rel=found.error_estimate)
    assert found.survival(length, 1e300) == found.survival(length, math.inf) == 0


def test_a_quantile_that_is_met_exactly():
    found, length = single_server(0.5)
    assert [found.quantile(length, chance) for chance in (0.1, 0.5, 0.75, 0.76)] == [0, 0, 1, 2]


@pytest.mark.parametrize(("servers", "offered"), [(3, 2.5), (4000, 3950.0)])
def test_erlang_c(servers, offered):
    boundary = from_matrix(rates_of((np.full(servers, offered), np.arange(1.0, servers + 1))))
    found = solve_qbd(boundary, [servers], LevelRates([[servers]], [[0]], [[offered]]))
    load = offered / servers
    busy = poisson.pmf(servers, offered) / (1 - load)
    waits = busy / (busy + poisson.cdf(servers - 1, offered))
    jobs = LevelFunction(np.arange(servers + 1), [[servers], [1]])
    assert_close(found.survival(jobs, servers - 1), waits, 1e-9)
    assert_close(found.mean(jobs), offered + waits * load / (1 - load), 1e-10)


@pytest.mark.parametrize("load", [0.3, 0.99999])
@pytest.mark.parametrize("seed", range(6))
def test_pollaczek_khinchine_for_phase_type_service(seed, load):
    """The boundary is one idle state and a level of another size. Phases' rates span eight decades."""
    random = np.random.default_rng(seed)
    phases = int(random.integers(2, 9))
    speed = 10 ** random.uniform(-4, 4, (phases, 1))
    moves, done = np.triu(random.random((phases, phases)), 1) * speed, random.random(phases) * speed[:, 0]
    start = random.dirichlet(np.ones(phases))
    times = np.linalg.inv(np.diag(moves.sum(axis=1) + done) - moves)
    arrival = load / (start @ times).sum()
    boundary = from_matrix(np.block([[np.zeros((1, 1)), arrival * start[None]], [done[:, None], moves]]))
    rates = LevelRates(np.outer(done, start), moves, arrival * np.eye(phases))
    found = solve_qbd(boundary, np.arange(1, phases + 1), rates)
    jobs = LevelFunction(np.append(0, np.ones(phases)), np.ones((2, phases)))
    assert_close([found.load, found.boundary[0]], [load, 1 - load], found.error_estimate)
    assert_close(found.mean(jobs), load + arrival**2 * (start @ times @ times).sum() / (1 - load), found.error_estimate)


@pytest.mark.parametrize("switch", [1, 1e-7, 1e-14])
def test_rare_and_long_breakdowns(switch):
    """At a load of a half, R has an eigenvalue within `switch` of 1."""
    found, length = homogeneous(LevelRates(np.diag([4.0, 0]), [[0, switch], [switch, 0]], np.eye(2)))
    assert_close(found.mean(length), 1 + 1 / switch, 1e-12)


@pytest.mark.parametrize("seed", range(15))
def test_random_processes_against_a_truncated_chain(seed):
    """Jumps of up to three levels, among sparse phases that may be transient or out of reach."""
    random = np.random.default_rng(seed)
    phases, reach, levels = int(random.integers(1, 5)), int(random.integers(1, 4)), 150
    jumps = {
        jump: random.random((phases, phases)) * (random.random((phases, phases)) < 0.3) * (0.3 if jump > 0 else 1)
        for jump in range(-reach, reach + 1)
    }
    jumps[-1] += 3 * np.eye(phases)
    jumps[1] += 0.2 * np.eye(phases)
    whole = sparse.csr_array(sum(sparse.kron(sparse.eye_array(levels, k=jump), rates) for jump, rates in jumps.items()))
    expected = steady_state(from_matrix(whole)).probability
    size = reach * phases
    grouped = LevelRates(*(whole[size : 2 * size, k * size : (k + 1) * size].toarray() for k in range(3)))
    found = solve_qbd(from_matrix(whole[:size, :size]), np.arange(size), grouped)
    assert_close([found.level(k) for k in range(20)], expected[: 20 * size].reshape(20, size), 1e-10)

    offset, slope = random.normal(size=phases), random.choice([0, 0.1, 1], phases)
    values = (offset + slope * np.arange(levels)[:, None]).ravel()
    function = LevelFunction(values[:size], [values[:size], np.tile(reach * slope, reach)])
    mean = expected @ values
    assert_close([found.mean(function), found.variance(function)], [mean, expected @ (values - mean) ** 2], 1e-9, 1e-20)
    assert_close(found.mean(function * function * function), expected @ values**3, 1e-9)
    assert_close(found.survival(function, 2.5), expected[values > 2.5].sum(), 1e-9)
    order = np.argsort(values)
    for chance in (0.01, 0.5, 0.999999):
        assert_close(found.quantile(function, chance), values[order][expected[order].cumsum() >= chance][0], 1e-12)


def test_closed_classes_keep_their_chances():
    """State 0 chooses between two queues. A third would be unstable, but is out of reach."""
    boundary = from_transitions(4, np.array([0, 0]), np.array([1, 2]), np.array([1.0, 3.0]))
    found = solve_qbd(boundary, [1, 2, 3], LevelRates(np.eye(3), np.zeros((3, 3)), np.diag([0.5, 0.9, 2])))
    assert_close(found.sums(1, 0), [[0.25, 0.75, 0], [0.25, 0.75 * 9, 0]], 1e-12)
    assert found.load == 0.9


def test_an_overload_that_passes():
    found, length = homogeneous(LevelRates(np.eye(2), [[0, 1e-3], [0, 0]], np.diag([5, 0.5])))
    assert_close(found.mean(length), 1, 1e-12)


def test_levels_that_are_never_reached():
    found, length = single_server(0)
    assert (found.mean(length), found.quantile(length, 0.9), found.load) == (0, 0, 0)


@pytest.mark.parametrize(
    ("arrival", "service", "load"), [(1, 1, 1), (0.3, 0.1 + 0.2, 1), (3, 2, 1.5), (1, 0, math.inf)]
)
def test_unstable_queues(arrival, service, load):
    with pytest.raises(UnstableError, match="unstable") as caught:
        single_server(arrival, service)
    assert pickle.loads(pickle.dumps(caught.value)).load == pytest.approx(load)


def test_refusals():
    with pytest.raises(ConvergenceError, match="rounding"):
        single_server(1 - 1e-11)
    with pytest.raises(NotApplicableError, match="for ever"):
        homogeneous(LevelRates(np.diag([2, 0]), [[0, 1], [0, 0]], np.diag([1, 0])))
    with pytest.raises(NotApplicableError, match="for ever"):
        homogeneous(LevelRates([[0, 0], [1, 0]], np.zeros((2, 2)), [[0, 1], [0, 0]]))
    found, length = single_server(0.5)
    with pytest.raises(NotApplicableError, match="rises"):
        found.quantile(length * length, 0.5)
    with pytest.raises(UsageError, match="shape"):
        LevelRates(np.eye(2), np.eye(3), np.eye(3))
    with pytest.raises(UsageError, match="negative"):
        single_server(-1)
    with pytest.raises(UsageError, match="level 0"):
        solve_qbd(from_matrix(np.ones((2, 2))), [0, 0], LevelRates(np.eye(2), np.eye(2), np.eye(2)))
