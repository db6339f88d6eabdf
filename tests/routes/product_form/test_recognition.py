import json
import pickle

import pytest
from routes.product_form.against_chain import assert_agrees, system_of

import pepaqn
from pepaqn.routes.product_form import Refusal, recognise, solve_network

USER = "U = (think, 0.5).A; A = (cpu, 3).B; B = (disk, 5).U;"
STATIONS = "station cpu servers 2; station disk;"
BY_HAND = "station cpu; U = (think, 0.5).A; A = (cpu, 3).B; B = (disk, 5 / #B).U;"
WAITER = "U = (think, 0.5).W; W = (serve, T).U;"
RING = """
X(j) = [j > 0] (go, 2).X(j - 1) + [j < 4] (back, T).X(j + 1);
Y(j) = [j > 0] (back, min(j, 2)).Y(j - 1) + [j < 6] (go, T).Y(j + 1);
"""

NETWORKS = {
    "sharing by hand": "U = (think, 1).A; A = (cpu, 3 * min(#A, 2) / #A).U; U[5]",
    "the load as what is not thinking": "U = (think, 1).A; A = (cpu, 3 / (5 - #U)).U; U[5]",
    "a server whose rate follows the queue": f"{WAITER} S = (serve, 2 * min(#W, 3)).S; U[5] <serve> S",
    "unlike servers side by side": f"{WAITER} S = (serve, 2).S; R = (serve, 0.7).R; U[5] <serve> (S[2] || R)",
    "servers that work together": f"{WAITER} S = (serve, 2).S; R = (serve, 1).R; U[4] <serve> (S[2][serve] <serve> R)",
    "a passive observer": f"{BY_HAND} Log = (disk, T).Log; U[4] <disk> Log",
    "a server for each group": f"{WAITER} S = (serve, 2).S; R = (serve, 3).R; (U[3] <serve> S) || (U[2] <serve> R)",
    "one server for two actions": "U = (a, T).V; V = (b, T).W; W = (c, 1).U; S = (a, 2).S + (b, 3).S; U[4] <a, b> S",
    "two ways out at one pace": "U = (t, 1).W; W = (a, T).U + (b, T).V; V = (c, 1).U; S = (a, 2).S + (b, 3).S; "
    "U[4] <a, b> S",
    "a server with work of its own": f"{WAITER} S = (serve, 2).S + (idle, 3 * (#W == 0)).S; U[4] <serve> S",
    "a rival that never leaves": f"{WAITER} H = (serve, 2 * T).H; S = (serve, 2).S; (U[4] || H[2]) <serve> S",
    "batch jobs that never leave": f"{STATIONS} {USER} Batch = (cpu, 2).Batch; U[3] || Batch[2]",
    "self-loops": f"{STATIONS} U = (t, 1).A + (poll, 2).U; A = (cpu, 3).U + (cpu, 1).A + (ask, 4).A + (x, #U).A; U[4]",
    "a station that is left for good": f"{STATIONS} {USER} Boot = (cpu, 1).Load; Load = (disk, 9).U; Boot[3] || U",
    "a class that dies out": f"{STATIONS} {USER} Job = (cpu, 1).Stop; U[3] || Job[2]",
    "unequal weights only at first": f"{WAITER} I = (serve, 5 * T).U; S = (serve, 2).S; I[4] <serve> S",
    "hiding": f"{STATIONS} {USER} (U[3] / <cpu, disk>) || U[2]",
    "composite jobs": "station cpu; P = (t, 1).A; A = (cpu, 2).P; M = (t, T).M; (P <t> M)[4]",
    "one job": f"{STATIONS} {USER} U",
    "counters with room to spare": f"{RING} X(3) <go, back> Y(1)",
    "alike counters": f"{RING} X(4) <go, back> Y(0)[3]",
    "two networks of counters": f"{RING} (X(4) <go, back> Y(0)) || (X(1) <go, back> Y(1))",
    "counters beside jobs": f"{RING} {STATIONS} {USER} (X(3) <go, back> Y(0)) || U[2]",
    "counters with a slow link": f"{RING} L = (back, 1.5).L; (X(4) <go, back> Y(0)) <back> L",
    "counters that pull": "X(j) = [j > 0] (go, T).X(j - 1) + [j < 3] (back, 2).X(j + 1);"
    "Y(j) = [j > 0] (back, T).Y(j - 1) + [j < 3] (go, 1 + j).Y(j + 1); X(3) <go, back> Y(0)",
    "a counter that drains": f"{RING} F(j) = [j > 0] (go, 1).F(j - 1); (X(1) || F(2)) <go, back> Y(0)",
    "a counter of waiting jobs": f"{WAITER} Q(j) = [j < 9] (think, T).Q(j + 1) + [j > 0] (serve, min(j, 2)).Q(j - 1);"
    "U[4] <think, serve> Q(0)",
    "a token for every job": f"{BY_HAND} F = (think, T).H; H = (disk, T).F; U[3] <think, disk> F[4]",
}

REFUSED = {
    "U = (t, 1).A; A = (c, exp(#A)).U; U[705]": "too many orders of magnitude",
    f"{USER} U[3]": "no fixed set of jobs shares a station",
    "Q(j) = [j < 5] (in, 1).Q(j + 1) + [j > 0] (out, 2).Q(j - 1); Q(0)": "arrivals from outside",
    "station cpu; Job = (cpu, 1).Done; Done = (idle, 1).Done; Job[3]": "the jobs leave Job for good",
    "X(j) = [j > 0] (go, 1).X(j - 1); Y(j) = [j < 3] (go, T).Y(j + 1); X(3) <go> Y(0)": "the jobs leave X for good",
    f"{WAITER} V = (t, 1).Z; Z = (serve, 3 * T).V; S = (serve, 2).S; (U[2] || V[2]) <serve> S": "unequal weights",
    "U = (t, 1).A; A = (w, 2).B; B = (w, 3).U; S = (w, 4).S; U[4] <w> S[2]": "2 for A and 3 for B",
    "station cpu; U = (t, 1).A; A = (cpu, 2).U + (quit, 1).U; U[3]": "by quit, which the queue does not slow",
    f"{STATIONS} U = (t, 1).A; A = (cpu, 2).U + (disk, 1).U; U[3]": "load-dependent",
    f"{STATIONS} U = (t, 1).A; A = (cpu, 2).B + (disk, 1).U; B = (disk, 1).U; U[3]": "two stations at once",
    "station cpu; U = (t, 1 / (1 + #A)).A; A = (cpu, 2).B; B = (b, 1).U; U[3]": "time-out",
    "U = (t, 1).A; A = (cpu, #A < 3).U; U[4]": "in A is 3, which is blocking",
    f"{STATIONS} {USER} I = (l, 1).U + (r, 1).Stop; I[3]": "left to chance",
    f"{BY_HAND} F = (think, T).H; H = (disk, T).F; U[3] <*> F[2]": "3 jobs, so there is blocking on think",
    f"{STATIONS} {USER} U[3][think]": "must wait for each other in think",
    f"{RING} X(4) <go, back> Y(1)": "X is full with 4 of the 5 jobs",
    f"{RING} X(0) <go, back> Y(0)": "hold no jobs",
    f"{WAITER} S = (serve, 2).S; R = (serve, T).R; U[3] <serve> (S || R)": "active in S but passive in R",
    f"{WAITER} S = (serve, T).S; U[3] <serve> S": "no partner gives it a rate",
    f"{WAITER} S = (serve, 1 / #W).S; U[3] <serve> S": "is inf when the number of jobs in W is 0",
    "station cpu; I = (b, 1).U; U = (t, 1).A + (x, 1 - #I).U; A = (cpu, 1).U; I[3]": "the rate of x in U is -1",
}


@pytest.mark.parametrize("name", NETWORKS)
def test_agrees_with_the_chain(name):
    system = system_of(NETWORKS[name])
    found = recognise(system)
    assert not isinstance(found, Refusal), found
    assert_agrees(system, solve_network(pickle.loads(pickle.dumps(found))))


@pytest.mark.parametrize("text", REFUSED)
def test_refusal_names_the_cause(text):
    assert REFUSED[text] in recognise(system_of(text)).reason


def test_description():
    text = """
        station cpu servers 4; station disk speed [2, 3];
        U = (think, 0.5).A; A = (cpu, 3).B + (cpu, 1).U; B = (disk, 5).A;
        A[1] || U[2]
    """
    data = json.loads(json.dumps(recognise(system_of(text)).to_dict()))
    assert data["classes"] == [{"name": "A", "population": 3, "think_time": 2.0}]
    assert data["stations"] == [
        {"name": "cpu", "speeds": "4 servers", "visits": {"A": 4.0}, "demands": {"A": 1.0}},
        {
            "name": "disk",
            "speeds": "speeds 2, 3",
            "visits": {"A": pytest.approx(3)},
            "demands": {"A": pytest.approx(0.6)},
        },
    ]
    routes = {(data["places"][way["target"]]["name"], way["probability"]) for way in data["places"][1]["routes"]}
    assert routes == {("B", 0.75), ("U", 0.25)}


def test_stations_obey_the_operational_laws():
    solution = solve_network(recognise(system_of(f"{STATIONS} {USER} U[6]")))
    cpu, disk = solution.stations
    flow = solution.throughput["think"]
    assert (cpu.utilisation, disk.utilisation) == pytest.approx((flow / 3 / 2, flow / 5))
    assert (cpu.queue_length, cpu.response_time * flow) == pytest.approx((solution.population["A"],) * 2)
    assert solution.bottleneck == "disk"


def test_batch_jobs_are_a_class_at_their_station():
    solution = solve_network(recognise(system_of(NETWORKS["batch jobs that never leave"])))
    assert solution.stations[0].utilisation == pytest.approx(1)
    assert solution.stations[0].queue_length == pytest.approx(2 + solution.population["A"])


@pytest.mark.parametrize(
    ("text", "speeds"),
    [
        (f"{STATIONS} {USER} U[1e9]", [[1, 2], [1]]),
        ("U = (t, 1).A; A = (w, 2).U; S = (w, 3).S; U[1e9] <w> S[2]", [[1, 2, 3]]),
        ("station w speed f; f(n) = if n < 3 then n else 2.5; U = (t, 1).A; A = (w, 2).U; U[1e9]", [[1, 2, 2.5]]),
    ],
)
def test_a_billion_jobs(text, speeds):
    assert [station.speeds.tolist() for station in recognise(system_of(text)).stations] == speeds


def test_a_fault_at_a_large_load_is_seen():
    text = "U = (t, 1).A; A = (w, (#A != 70000) / #A).U; U[1e9]"
    assert "70,000" in recognise(system_of(text)).reason


def test_distribution_of_many_jobs_matches_the_open_network():
    """With the cpu saturated, the disk is an M/M/1 queue at a load of 0.6."""
    solution = solve_network(recognise(system_of(f"station cpu; station disk; {USER} U[5000]")))
    values, probability = solution.distribution([(("B", 1.0),)])
    assert probability[:200] == pytest.approx(0.4 * 0.6 ** values[:200, 0], rel=1e-9)
    assert solution.variance((("B", 1.0),)) == pytest.approx(0.6 / 0.4**2)


def test_a_distribution_that_is_too_large_is_refused():
    text = "station s; A(k) = (s(k), 1).A(mod(k, 4) + 1); A(1)[2000]"
    with pytest.raises(pepaqn.LimitError, match="terms"):
        solve_network(recognise(system_of(text))).distribution([((f"A({k})", 1.0),) for k in (1, 2, 3)])


FOUR_CLASSES = """
n = 300; station cpu servers 2; station disk;
Think(r) = (think, 1 / (r * n)).Cpu(r); Cpu(r) = (cpu, 10 + r).Disk(r); Disk(r) = (disk, 9 - r).Think(r);
par(r in 1..4: Think(r)[n])
"""


def test_an_approximation_is_preferred_to_a_long_wait_only_if_allowed():
    model = pepaqn.parse(FOUR_CLASSES).with_parameters(n=1000)
    assert model.explain().parts[0].solver == "recal"
    solution = model.solve(approximate=True)
    assert not solution.exact
    assert solution.parts[0].solver == model.explain(approximate=True).parts[0].solver == "laplace"
    assert model.with_parameters(n=5).solve(approximate=True).exact


def test_a_distribution_that_is_too_large_is_named_as_the_cause():
    model = pepaqn.parse("measure crowded = #Cpu(1) > 2;" + FOUR_CLASSES).with_parameters(n=3000)
    with pytest.raises(pepaqn.LimitError, match=r"distribution of these counts ranges over 8\.1e\+13"):
        model.solve(solver="amva")


@pytest.mark.parametrize("method", ["auto", "flow-equivalent"])
@pytest.mark.parametrize(("speeds", "name"), [("1, 0.5, 0.1", "cpu"), ("1, " * 19 + "0.1", "disk")])
def test_a_station_that_thrashes_is_the_bottleneck(method, speeds, name):
    text = f"U = (think, 1).A; A = (cpu, 10).B; B = (disk, 4).U; station cpu speed [{speeds}]; station disk; U[20]"
    solution = pepaqn.parse(text).solve(method)
    assert solution.bottlenecks == (name,) == (max(solution.stations, key=lambda each: each.queue_length).name,)
