"""Open and mixed networks, against Erlang's and Jackson's formulas and against chains."""

import math

import numpy as np
import pytest

import pepaqn
from pepaqn.errors import NotApplicableError, UnstableError

METHOD = "product-form"
SERVERS = {
    "station": "station serve servers c; Job = (serve, mu).Stop; measure jobs = #Job; open((arrive, lambda).Job)",
    "array": """Job = (serve, mu).Stop; Server = (serve, mu).Server; Source = (arrive, lambda).Source;
        measure jobs = #Job; Source <arrive> open((arrive, infty).Job) <serve> Server[c]""",
    "counter": """Q(j) = (arrive, lambda).Q(j + 1) + [j > 0] (serve, min(j, c) * mu).Q(j - 1);
        measure jobs = sum(j in 1..unbounded: j * #Q(j)); Q(0)""",
    "counter at servers": """Q(j) = (arrive, infty).Q(j + 1) + [j > 0] (serve, j * mu).Q(j - 1);
        Server = (serve, mu).Server; Source = (arrive, lambda).Source;
        measure jobs = total(Q(j): j); Source <arrive> Q(0) <serve> Server[c]""",
}


def values(model, *expressions, method=METHOD):
    solution = (pepaqn.parse(model) if isinstance(model, str) else model).solve(method, show=expressions)
    assert solution.exact
    return [solution.queries[text] for text in expressions]


def erlang_b(servers, offered):
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = offered * blocked / (n + offered * blocked)
    return blocked


@pytest.mark.parametrize("spelling", SERVERS)
@pytest.mark.parametrize("c, offered", [(1, 0.999), (5, 4), (120, 110)])
def test_erlang_c(spelling, c, offered):
    load, blocked = offered / c, erlang_b(c, offered)
    waits = blocked / (1 - load * (1 - blocked))
    text = f"c = {c}; mu = 2; lambda = 2 * {offered};" + SERVERS[spelling]
    found = values(text, "probability(jobs >= c)", "jobs", "throughput(serve)", "throughput(arrive)")
    assert found == pytest.approx([waits, offered + waits * load / (1 - load), 2 * offered, 2 * offered], rel=1e-8)


@pytest.mark.parametrize("spelling", SERVERS)
def test_an_unstable_station_is_named_with_its_load(spelling):
    with pytest.raises(UnstableError, match=r"(serve|Q) is unstable: its load is 1\. ") as error:
        pepaqn.parse("c = 3; mu = 0.1; lambda = 0.3;" + SERVERS[spelling]).solve()
    assert error.value.load == pytest.approx(1)


@pytest.mark.parametrize("spelling", ["station", "counter"])
def test_servers_without_number_hold_a_poisson_count(spelling):
    found = values(
        "c = unbounded; mu = 2; lambda = 7;" + SERVERS[spelling], "jobs", "variance(jobs)", "probability(jobs == 2)"
    )
    assert found == pytest.approx([3.5, 3.5, math.exp(-3.5) * 3.5**2 / 2], rel=1e-12)


def test_erlang_b_from_a_stream_that_is_turned_away():
    text = "Job = (serve, 1).Stop; open((arrive, 70 * (#Job < 80)).Job)"
    assert values(text, "probability(#Job == 80)", method="auto") == pytest.approx([erlang_b(80, 70)], rel=1e-9)


JACKSON = {
    "streams": """station a; station b; station c;
        A = (a, 0.5 * 6).B + (a, 0.5 * 6).C; B = (b, 0.2 * 5).A + (b, 0.8 * 5).Stop;
        C = (c, 0.3 * 4).C + (c, 0.7 * 4).Stop;
        length(k) = if k == 1 then #A else if k == 2 then #B else #C; open((come, 2).A) || open((join, 1).B)""",
    "counters": """Q1(j) = (come, 2).Q1(j + 1) + (back, infty).Q1(j + 1) + [j > 0] (a, 6).Q1(j - 1);
        Q2(j) = (join, 1).Q2(j + 1) + (a, infty).Q2(j + 1) + [j > 0] ((back, 1).Q2(j - 1) + (b, 4).Q2(j - 1));
        Q3(j) = (a, infty).Q3(j + 1) + [j > 0] ((again, 1.2).Q3(j) + (c, 2.8).Q3(j - 1));
        length(k) = if k == 1 then total(Q1(j): j) else if k == 2 then total(Q2(j): j) else total(Q3(j): j);
        Q1(0) <a, back> (Q2(0) || Q3(0))""",
}


@pytest.mark.parametrize("spelling", JACKSON)
def test_jackson(spelling):
    routing = np.array([[0, 0.5, 0.5], [0.2, 0, 0], [0, 0, 0.3]])
    loads = np.linalg.solve(np.eye(3) - routing.T, [2, 1, 0]) / [6, 5, 4]
    model = pepaqn.parse("measure jobs = sum(k in 1..3: length(k));" + JACKSON[spelling])
    solution = model.solve(variance=True)
    assert [station.utilisation for station in solution.stations] == pytest.approx(loads)
    assert vars(solution.measures["jobs"]) == pytest.approx(
        {"mean": sum(loads / (1 - loads)), "variance": sum(loads / (1 - loads) ** 2)}
    )
    total = np.ones(1)
    for load in loads:
        total = np.convolve(total, (1 - load) * load ** np.arange(60))
    assert [solution.distribution("jobs")[n] for n in range(40)] == pytest.approx(total[:40], rel=1e-6)
    found = values(model, "probability(length(1) > 2 and length(3) == 0)", "mean(length(2) ^ 2)")
    assert found == pytest.approx([loads[0] ** 3 * (1 - loads[2]), loads[1] * (1 + loads[1]) / (1 - loads[1]) ** 2])


def test_a_mixed_network_agrees_with_the_chain_of_a_large_closed_one():
    text = """station cpu servers 2; station disk;
    Request = (cpu, 6).Stop + (cpu, 4).Reading + (cpu, 1).Waiting;
    Reading = (disk, 9).Request; Waiting = (wake, 5).Request;
    Idle = (start, 1).Computing; Computing = (cpu, 4).Writing; Writing = (disk, 8).Idle;
    measure at_cpu = #Request + 2 * #Computing; measure longest = max(#Request + #Waiting, #Writing);
    open((arrive, 1).Request) || Idle[2]"""
    closed = text.replace("Stop", "Pool").replace(
        "open((arrive, 1).Request)", "Pool = (arrive, 1 / #Pool).Request; Pool[18]"
    )
    found, finite = pepaqn.parse(text).solve(METHOD, variance=True), pepaqn.parse(closed).solve("ctmc", variance=True)
    assert found.throughput == pytest.approx(finite.throughput, rel=1e-8)
    assert found.population == pytest.approx({name: finite.population[name] for name in found.population}, rel=1e-8)
    for name, measure in finite.measures.items():
        assert vars(found.measures[name]) == pytest.approx(vars(measure), rel=1e-7)


def test_each_use_of_a_stream_is_a_source():
    text = """station serve; Job = (serve, 10).Done; Done = Stop;
    In = open((arrive, 1).Job); In || In[2] || open((b, 0).Job)"""
    assert values(text, "throughput(arrive)", "#Job", "variance(#Job)") == pytest.approx([3, 0.3 / 0.7, 0.3 / 0.49])


COUNTER = "Q(j) = (in1, infty).Q(j + 1) + [j > 0] (out, 3).Q(j - 1);"


@pytest.mark.parametrize(
    "text",
    [
        "station serve; Job = (serve, 2).Stop + (leave, 1).Stop; open((arrive, 1).Job)",
        "station serve; Job = (serve, 2).Stop; open((arrive, if #Job < 5000 then 1 else 0.5).Job)",
        "f(n) = sum(i in 1..n: 1 / i ^ 2); station serve speed f; Job = (serve, 2).Stop; open((arrive, 1).Job)",
        "A = (s, infty).Stop; B = (s, 2 * infty).Stop; S = (s, 9).S; (open((a, 1).A) || open((b, 1).B)) <s> S",
        "Job = (serve, 2).Stuck; Stuck = (idle, 1).Stuck; open((arrive, 1).Job)",
        "Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, 2).Q(j - 1) + [j > 700] (c, 1).Q(j - 1); Q(0)",
        "Q(j) = (a, if j < 700 then 1 else 0.5).Q(j + 1) + [j > 0] (b, 2).Q(j - 1); Q(0)",
        "Q(j) = (a, 1).Q(j + 2) + [j > 0] (b, 3).Q(j - 1); Q(0)",
        COUNTER + "R(j) = (in1, 1).R(j + 1) + [j > 0] (b, 2).R(j - 1); Q(0) <in1> R(0)",
        COUNTER + "R(j) = (a, 1).R(j + 1) + [j > 0] (out, 2).R(j - 1); S = (in1, 1).S; S <in1> Q(0) <out> R(0)",
        COUNTER
        + "R(j) = [j < 5] (out, infty).R(j + 1) + [j > 0] (b, 2).R(j - 1); S = (in1, 1).S; S <in1> Q(0) <out> R(0)",
    ],
    ids=[
        "time-out",
        "balking",
        "unsettled speed",
        "weights",
        "no exit",
        "late exit",
        "late balking",
        "batches",
        "fork",
        "join",
        "blocking",
    ],
)
def test_look_alikes_are_refused(text):
    with pytest.raises(NotApplicableError):
        pepaqn.parse(text).solve(METHOD)
