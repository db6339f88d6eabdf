import doctest
import math
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import pepaqn.queueing
from pepaqn.errors import DataError, LimitError, NotApplicableError, UsageError
from pepaqn.queueing import SOLVERS, ClosedNetwork, choose_solver, estimate_seconds, queue_covariance, solve

PUBLIC = [getattr(pepaqn.queueing, name) for name in pepaqn.queueing.__all__]
GOOD = {"demands": [[1, 2], [3, 4]], "population": [2, 1]}
HUGE = ClosedNetwork(np.random.default_rng(0).random((20, 20)), [50] * 20)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"demands": [[1, 2], [3, -4]]}, "demands[1][1] is -4.0"),
        ({"demands": [[1, math.nan], [3, 4]]}, "demands[0][1] is nan"),
        ({"demands": [[1, 2], [3]]}, "demands[1] has 1 entries, but needs 2"),
        ({"demands": [1, 2]}, "demands[0] is 1, but must be a list"),
        ({"demands": [[1, "2"], [3, 4]]}, "demands[0][1] is '2'"),
        ({"demands": [[1, 0], [3, 0]]}, "population[1] is 1, but class 1 has no demand"),
        ({"population": [2, 1.5]}, "population[1] is 1.5"),
        ({"population": [-1, 1]}, "population[0] is -1"),
        ({"think": [1, math.inf]}, "think[1] is inf"),
        ({"speeds": [[1]]}, "speeds has 1 entries, but needs 2"),
        ({"speeds": [[1], [1, 0]]}, "speeds[1][1] is 0.0"),
        ({"speeds": [[], [1]]}, "speeds[0] is empty"),
        ({"class_speeds": [None, [[1], [1, -2]]]}, "class_speeds[1][1][1] is -2.0"),
        ({"copies": [1, 0]}, "copies[1] is 0"),
        ({"queue_names": ["cpu"]}, "queue_names has 1 entries"),
    ],
)
def test_faulty_input_names_the_entry(fault, message):
    with pytest.raises(DataError, match=re.escape(message)):
        ClosedNetwork(**GOOD | fault)


def test_a_network_is_a_frozen_value():
    demands = np.array(GOOD["demands"], dtype=float)
    network = ClosedNetwork(demands, [2, 1])
    demands[0, 0] = 9
    assert network == ClosedNetwork(**GOOD) == pickle.loads(pickle.dumps(network))
    with pytest.raises(ValueError, match="read-only"):
        network.demands[0, 0] = 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "nva"}, "convolution, mva, mva-ld"),
        ({"solver": "mva", "degree": 3}, "belongs to cubature"),
        ({"solver": "cubature", "degree": -1}, "degree is -1"),
        ({"solver": "branched-mom", "branching": 0}, "branching is 0"),
        ({"solver": "logistic-sampling", "samples": 3}, "samples is 3"),
        ({"max_seconds": 0}, "max_seconds is 0"),
    ],
)
def test_wrong_usage(arguments, message):
    with pytest.raises(UsageError, match=message):
        solve(ClosedNetwork(**GOOD), **arguments)


def test_a_solver_names_what_it_does_not_cover():
    network = ClosedNetwork(**GOOD, speeds=[[1], [1, 2]], queue_names=["cpu", "disk"])
    with pytest.raises(NotApplicableError, match=r"load-dependent speeds, as at disk.*cmva"):
        solve(network, "mva")


@pytest.mark.parametrize("solver", ["auto", *SOLVERS[: SOLVERS.index("logistic")]])
def test_hopeless_work_is_refused(solver):
    with pytest.raises(LimitError, match="would need about"):
        solve(HUGE, solver)


def test_auto_approximates_only_when_it_may_and_must():
    assert solve(ClosedNetwork(**GOOD), approximate=True).exact
    result = solve(HUGE, approximate=True)
    assert not result.exact and result.solver == choose_solver(HUGE, approximate=True)
    with pytest.raises(LimitError, match="marginal"):
        solve(HUGE, approximate=True, marginals=True)
    with pytest.raises(LimitError, match="covariances"):
        queue_covariance(HUGE)


def test_auto_follows_the_shape():
    many_classes = ClosedNetwork(np.random.default_rng(0).random((3, 60)), [1] * 60, [1] * 60)
    many_queues = ClosedNetwork(np.random.default_rng(0).random((60, 2)), [200, 200])
    assert (choose_solver(many_classes), choose_solver(many_queues)) == ("recal", "mva")
    assert choose_solver(ClosedNetwork(np.random.default_rng(0).random((6, 3)), [5000] * 3, [50] * 3)) == "branched-mom"
    assert choose_solver(ClosedNetwork(np.random.default_rng(0).random((3, 12)), [50] * 12, [50] * 12)) == "comom"
    assert estimate_seconds(many_classes) < estimate_seconds(many_classes, "mva")


def test_moderate_networks_need_only_numpy():
    script = """
import sys
from pepaqn.queueing import ClosedNetwork, solve
speeds = [[1, 2, 3, 4], [1, 1.6, 1.9], [1]]
solve(ClosedNetwork([[0.7], [0.1], [0.05]], [5000], [2], speeds))
solve(ClosedNetwork([[0.7, 1.5], [0.1, 0.9], [0.05, 0]], [300, 30], [2, 0], speeds))
print([name for name in ("numba", "flint", "scipy") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.parametrize("module", sorted({getattr(value, "__module__", "") for value in PUBLIC} - {""}))
def test_the_examples_in_the_docstrings_run(module):
    assert not doctest.testmod(sys.modules[module]).failed
