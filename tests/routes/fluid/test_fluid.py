"""The fluid equations against closed forms, and against the same equations written out by hand."""

from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import poisson

import pepaqn
from pepaqn.resources import shipped_folder
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.mean_field import fluid

CROWD = (shipped_folder("examples") / "crowd.pepa").read_text()
CLIENTS = "Client = (think, 1).Waiting; Waiting = (serve, infty).Client; Server = (serve, 2).Server;"


def solved(text, times=None, **parameters):
    model = pepaqn.parse(text).with_parameters(parameters)
    return fluid(model.system, model.specification.measures, times)


def codes(estimate):
    return {warning.code for warning in estimate.warnings}


def test_cost_and_accuracy_do_not_depend_on_the_populations():
    small, large = solved(CROWD), solved(CROWD, scale=1e9)
    servers = 4 / (1 + 1.5 / 4 + 0.01 / 0.1)
    assert small.throughput["request"] == pytest.approx(1.5 * servers, rel=1e-12)
    assert large.population["Waiting"] == pytest.approx(1e9 * 1.5 * servers / 0.3, rel=1e-12)
    assert large.details["evaluations"] < 1.2 * small.details["evaluations"]
    assert codes(small) == {"few-copies"} and not codes(large)


def test_transient_through_a_change_of_bottleneck():
    times = [0, 0.1, 1, 1, 5, 30]
    text = CROWD.replace("(think, 0.3)", "(think, 0.1)")

    def drift(_, x):
        client, server, logging = x
        request, broken = min(2 * client, 1.5 * server), 4 - server - logging
        return [
            0.1 * (20 - client) - request,
            4 * logging + 0.1 * broken - request - 0.01 * server,
            request - 4 * logging,
        ]

    want = solve_ivp(drift, (0, 30), [20, 4, 0], "DOP853", rtol=1e-12, atol=1e-12, dense_output=True).sol(times)
    got = solved(text, times)
    assert got.population["Client"] == pytest.approx(want[0], rel=1e-6)
    assert got.throughput["request"] == pytest.approx(np.minimum(2 * want[0], 1.5 * want[1]), rel=1e-6)
    assert 2 * want[0, -1] < 1.5 * want[1, -1]


@pytest.mark.parametrize(("servers", "waiting"), [(100, 800), (500, 0), (800, 0), (10**9, 0)])
def test_a_passive_side_passes_on_no_more_than_reaches_it(servers, waiting):
    estimate = solved(f"{CLIENTS} Client[1000] <serve> Server[{servers}]")
    assert estimate.population["Waiting"] == pytest.approx(waiting, rel=1e-9)
    assert estimate.throughput["serve"] == pytest.approx(1000 - waiting, rel=1e-9)


def test_a_passive_side_drains_and_stays_empty():
    times = np.array([0, 0.2, 0.5, 0.9, 1, 2, 1e30])
    estimate = solved(f"{CLIENTS} Waiting[1000] <serve> Server[800]", times)
    clients = np.minimum(1600 * (1 - np.exp(-times)), 1000)
    assert estimate.population["Waiting"] == pytest.approx(1000 - clients, rel=1e-6)
    assert estimate.throughput["serve"] == pytest.approx(np.where(clients < 1000, 1600, 1000), rel=1e-7)


def test_an_empty_passive_state_splits_its_inflow_by_the_partners_rates_and_not_by_weights():
    estimate = solved("""C = (think, 1).W; W = (a, infty).C + (b, 7 * infty).C; S = (a, 2).S; R = (b, 6).R;
                         C[1000] <a, b> (S[1000] || R[1000])""")
    assert (estimate.throughput["a"], estimate.throughput["b"]) == pytest.approx((250, 750), rel=1e-8)


@pytest.mark.parametrize("clients", [100, 10**9])
def test_a_single_passive_server(clients):
    estimate = solved(f"""C = (think, 1).W; W = (take, 5).B; B = (done, 2).C; S = (take, infty).H; H = (done, infty).S;
                          C[{clients}] <take, done> S""")
    assert estimate.throughput["done"] == pytest.approx(2, rel=1e-7)
    assert estimate.population["B"] == pytest.approx(estimate.population["H"], rel=1e-7)
    assert "few-copies" in codes(estimate)


@pytest.mark.parametrize(
    ("up", "down", "busy"),
    [
        ("if #B < 300 then 2 else 0", "1", 300),
        ("if #B >= 300 or #A == 0 then 0.1 else 2", "1", 300),
        ("3 - floor(#B / 100)", "0.1", 300),
        ("1", "2000 / #B", 0),
        ("1", "400 / #B", 600),
        ("max(0, 300 - #B) / #A", "1", 150),
    ],
)
def test_rates_that_jump(up, down, busy):
    estimate = solved(f"A = (up, {up}).B; B = (down, {down}).A; A[1000]")
    assert estimate.population["B"] == pytest.approx(busy, rel=2e-6, abs=1e-6)
    assert estimate.throughput["up"] == pytest.approx(estimate.throughput["down"], rel=1e-8)


@pytest.mark.parametrize("cap", [20, 10**9])
@pytest.mark.parametrize(
    "rate",
    [
        "if #A == cap then 0 else 1",
        "#A != cap",
        "#U != 3 * cap",
        "3 * #A != #U",
        "if 0.1 * #A >= 0.1 * cap and #A <= cap then 0 else 1",
        "if #A > cap - 1 and #A < cap + 1 then 0 else 1",
        "if mod(#A + 1, cap + 1) == 0 then 0 else 1",
        "if floor(#A / 2) == cap / 2 then 0 else 1",
        "min(1, abs(#A - cap))",
    ],
)
def test_whole_counts_cannot_jump_over_a_barrier(rate, cap):
    estimate = solved(f"cap = {cap}; U = (enter, {rate}).A; A = (leave, 1).U; U[4 * cap]")
    assert estimate.population["A"] == pytest.approx(cap, rel=1e-5, abs=1)
    assert "neutral-fixed-point" not in codes(estimate)


PAIRS = "U = (enter, #A + #B != {}).A; A = (leave, 1).U; V = (enter, T).B; B = (leave, T).V; U[40000] <*> V[40000]"


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("U = (enter, if #A == 10000 then 0.1 else 1).A; A = (leave, 1).U; U[40000]", 20000),
        ("U = (enter, #A != 10000).A + (slip, 1).A; A = (leave, 2).U; U[40000]", 20000),
        ("U = (enter, if abs(#A - 10020) <= 20 then 0.1 else 1).A; A = (leave, 1).U; U[40000]", 10000),
        ("U = (enter, #A != 10000).A; A = Stop; U[40000]", 10000),
        (PAIRS.format(20000), 10000),
        (PAIRS.format(20001), 20000),
    ],
)
def test_what_is_a_barrier_and_what_is_not(text, level):
    assert solved(text).population["A"] == pytest.approx(level, rel=1e-5)


def test_a_barrier_that_opens():
    text = "U = (enter, #A != 1000 or #Y > 500).A; A = (leave, 1).U; X = (go, 0.1).Y; Y = Stop; U[4000] || X[1000]"
    opens = 10 * np.log(2)
    expected = [2000 * (1 - np.exp(-0.2)), 1000, 2000 - 1000 * np.exp(-2 * (8 - opens))]
    assert solved(text, [0.1, 5, 8]).population["A"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "warned"),
    [
        ("if #Down > 0 then 0.1 else 1", True),
        ("if #Up == 1000 then 1 else 0.1", True),
        ("1 / (1 + 5 * #Down)", True),
        ("1 + #Down", False),
        ("if #Down > 50 then 0.1 else 1", False),
    ],
)
def test_a_rate_that_tests_a_nearly_empty_state(rate, warned):
    text = f"U = (think, {rate}).A; A = (serve, 1).U; Up = (fail, 1e-4).Down; Down = (fix, 1).Up; U[1000] || Up[1000]"
    for times in (None, [1, 5]):
        assert codes(solved(text, times)) == ({"nearly-empty"} if warned else set())


def test_stations():
    text = "n = 1; station cpu servers 40; User = (think, 1).Job; Job = (cpu, 2).User; User[n]"
    assert solved(text, n=10**6).throughput["cpu"] == pytest.approx(80, rel=1e-9)
    assert solved(text, n=15).throughput["cpu"] == pytest.approx(10, rel=1e-9)
    assert not codes(solved(text, n=15))
    assert "short-queue" in codes(solved("station cpu; U = (think, 1e-6).J; J = (cpu, 2).U; U[1000000]"))


def test_does_not_stop_on_a_plateau():
    estimate = solved("""C = (ask, 1e5).W; W = (answer, infty).C;
                         S = (ask, 2e5).H + (fail, 1e-7).D; H = (answer, 3e5).S; D = (mend, 3e-7).S;
                         C[1000] <ask, answer> S[500]""")
    assert estimate.population["D"] == pytest.approx(250 / 3, rel=1e-7)
    assert estimate.population["W"] == pytest.approx(estimate.population["H"], rel=1e-9)


def test_the_fixed_point_is_the_one_reached():
    epidemic = "S = (catch, 2 * #I / 1000).I; I = (recover, 1).R; R = Stop;"
    spared = brentq(lambda s: s - 990 * np.exp(-2 * (1000 - s) / 1000), 1, 500)
    assert solved(f"{epidemic} S[990] || I[10]").population["S"] == pytest.approx(spared, rel=1e-6)
    assert solved(f"{epidemic} Z = (join, 1).S; Z[1000]").population["S"] == pytest.approx(1000, rel=1e-12)
    neutral = solved("A = (a, #B / 1000).B; B = (b, #A / 1000).A; A[300] || B[700]")
    assert neutral.population["A"] == pytest.approx(300) and "neutral-fixed-point" in codes(neutral)


def test_a_damped_oscillation_settles():
    estimate = solved("P(k) = (next, 1).P(mod(k + 1, 16)); P(0)[1600]")
    assert list(estimate.population.values()) == pytest.approx([100] * 16, rel=1e-9)


def test_a_cycle_is_reported_with_its_period():
    text = "R = (a, #P / 3000).P; P = (b, #S / 3000).S; S = (c, #R / 3000).R; R[1010] || P[1000] || S[990]"
    with pytest.raises(pepaqn.ConvergenceError, match=r"oscillates with a period of 10\.88"):  # 2π√3
        solved(text)
    assert sum(solved(text, [25]).population.values()) == pytest.approx([3000])


def test_an_unstable_fixed_point_is_refused():
    with pytest.raises(pepaqn.ConvergenceError, match="unstable"):
        solved("Z = (z, 1).A + (z, 1).B; A = (a, 0.01 + (#B / 1000)^2).B; B = (b, 0.01 + (#A / 1000)^2).A; Z[1000]")


def test_many_local_states_that_share_a_passive_action():
    estimate = solved(
        "P(j) = [j < 300] (a, infty).P(j + 1) + [j > 0] (b, j).P(j - 1); S = (a, 3).S; P(0)[100] <a> S[100]"
    )
    assert [estimate.population[f"P({j})"] for j in range(12)] == pytest.approx(100 * poisson.pmf(range(12), 3))


def test_measures():
    estimate = solved("A = (a, 1).B; B = (b, 3).A; measure share = #B / 4; measure square = #B^2; measure c = 2; A[4]")
    assert estimate.measures == pytest.approx({"share": 0.25, "square": 1, "c": 2})
    (warning,) = estimate.warnings
    assert warning.code == "nonlinear-measure" and "square" in warning.message and "share" not in warning.message


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("A = (a, 1).B; B = (b, 1).A; A[100][b]", pepaqn.NotApplicableError, r"A\[100\]` all perform `b`"),
        ("A = (a, 1).B; B = (a, infty).A; S = (a, 1).S; A <a> S", pepaqn.NotApplicableError, "`A` can offer `a` both"),
        ("A = (a, 1).B; B = (b, infty).A; A[100]", pepaqn.ModelError, "still passive"),
        (
            "A = (a, 1).B; B = (b, 1 - #C / 50).A; Z = (z, 1).C; C = Stop; A[100] || Z[100]",
            pepaqn.ModelError,
            "rate of `b`",
        ),
    ],
)
def test_refusals(text, error, words):
    with pytest.raises(error, match=words):
        solved(text)


def test_jacobian_against_differences():
    random, numbers, compared = Random(1), np.random.default_rng(1), 0
    for _ in range(60):
        try:
            equations = Equations(pepaqn.parse(model_text(*tangled_model(random))).system)
            counts = numbers.uniform(0.1, 1, equations.slots.size)
            with np.errstate(all="ignore"):
                solve = equations.jacobian(counts).solver(50.0)
        except pepaqn.PepaqnError:
            continue
        if any(part.copies > 1 and part.shared for part in equations.slots.system.components):
            continue
        change = 1e-6 * numbers.normal(size=len(counts))
        slope = (equations.drift(counts + change) - equations.drift(counts - change)) / 2
        assert solve(50 * change - slope) == pytest.approx(change, abs=1e-12)
        compared += 1
    assert compared >= 20


@pytest.mark.parametrize(("second", "tied"), [(1, True), (1.01, False), (0.99, False)])
def test_equally_fast_bottlenecks_leave_the_queue_to_chance(second, tied):
    text = f"U = (t, 1).W; W = (a, T).X; X = (b, T).U; A = (a, 1).A; B = (b, {second}).B;"
    assert ("neutral-fixed-point" in codes(solved(text + "U[2000] <a, b> (A[500] || B[500])"))) == tied
