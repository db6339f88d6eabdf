"""Tagged passages in order of arrival, against a chain that names every job and lists every line."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import pepaqn

TIMES = [0.3, 1.0, 2.5]


def in_order(steps, servers, fcfs, jobs, start, ends):
    """The joint distribution of job 0's passage and its end. A state is each job's local state, and each line."""

    def moves(state):
        places, lines = state[0], dict(state[1])
        for job, place in enumerate(places):
            for action, rate, target in steps[place]:
                there = sum(any(step[0] == action for step in steps[other]) for other in places)
                rate *= min(there, servers.get(action, there)) / there
                after = dict(lines)
                if fcfs.get(place) == action:
                    served = lines[place][: servers.get(action, 1)]
                    rate *= (job in served) * len(lines[place]) / len(served)
                if target != place or fcfs.get(place) == action:
                    if place in fcfs:
                        after[place] = tuple(other for other in after[place] if other != job)
                    if target in fcfs:
                        after[target] += (job,)
                if rate:
                    yield job, action, rate, ((*places[:job], target, *places[job + 1 :]), tuple(after.items()))

    states = [((next(iter(steps)),) * jobs, tuple((place, ()) for place in fcfs))]
    numbers, edges = {states[0]: 0}, []
    for state in states:
        for job, action, rate, target in moves(state):
            if numbers.setdefault(target, len(states)) == len(states):
                states.append(target)
            edges.append((numbers[state], action if job == 0 else None, rate, numbers[target]))
    size = len(states)
    whole, stopped = np.zeros((size, size)), np.zeros((size + len(ends),) * 2)
    for source, action, rate, target in edges:
        whole[source, target] += rate
        stopped[source, size + ends.index(action) if action in ends else target] += rate
    whole -= np.diag(whole.sum(axis=1))
    stopped -= np.diag(stopped.sum(axis=1))
    steady = np.linalg.solve(np.vstack([whole.T[1:], np.ones(size)]), np.eye(size)[-1])
    begin = np.zeros(len(stopped))
    for source, action, rate, target in edges:
        begin[target] += steady[source] * rate * (action == start)
    return np.array([(begin / begin.sum() @ expm(stopped * time))[size:] for time in TIMES])


def text_of(steps, servers, fcfs, jobs):
    lines = [f"station {action} servers {count};" for action, count in servers.items()]
    lines += [f"fcfs {action};" for action in fcfs.values()]
    lines += [f"{name} = {' + '.join(f'({a}, {r}).{t}' for a, r, t in row)};" for name, row in steps.items()]
    return "\n".join([*lines, f"{next(iter(steps))}[{jobs}]"])


THINK = {"T": [("go", 1.1, "A")]}
CASES = {
    "two servers": (THINK | {"A": [("a", 1.3, "T")]}, {"a": 2}, {"A": "a"}, 4, ["a"]),
    "a time-out": (THINK | {"A": [("a", 1.3, "T"), ("quit", 0.4, "T")]}, {"a": 2}, {"A": "a"}, 4, ["a", "quit"]),
    "no station": (THINK | {"A": [("a", 0.6, "T")]}, {}, {"A": "a"}, 4, ["a"]),
    "feedback goes to the back": (
        THINK | {"A": [("a", 2, "A"), ("a", 1.5, "B")], "B": [("b", 3, "T")]}, {"a": 1}, {"A": "a"}, 3, ["b"]
    ),
    "a tick keeps its place": (
        THINK | {"A": [("tick", 2, "A"), ("a", 1.5, "T")]}, {"a": 1}, {"A": "a"}, 4, ["a"]
    ),
    "two lines": (
        THINK | {"A": [("a", 2, "B")], "B": [("b", 1.5, "T"), ("b", 0.7, "A")]},
        {"a": 2, "b": 1}, {"A": "a", "B": "b"}, 3, ["b"],
    ),
    "three in tandem": (
        THINK | {"A": [("a", 1, "B")], "B": [("b", 2.5, "C")], "C": [("c", 1.2, "T")]},
        {"a": 2, "b": 1, "c": 2}, {"A": "a", "B": "b", "C": "c"}, 3, ["c"],
    ),
}  # fmt: skip


@pytest.mark.parametrize("method", ["auto", "ctmc"])
@pytest.mark.parametrize("case", CASES)
def test_against_named_jobs(case, method):
    steps, servers, fcfs, jobs, ends = CASES[case]
    expected = in_order(steps, servers, fcfs, jobs, "go", ends)
    found = pepaqn.parse(text_of(steps, servers, fcfs, jobs)).passage("go", ends, tag="T", times=TIMES, method=method)
    assert found.cdf == pytest.approx(expected.sum(axis=1), abs=1e-10)
    assert list(found.outcomes) == (ends if len(ends) > 1 else [])
    for column, outcome in enumerate(found.outcomes.values()):
        assert outcome.cdf == pytest.approx(expected[:, column], abs=1e-10)


def test_copies_that_start_in_line_are_in_random_order():
    model = pepaqn.parse("station a; fcfs a; Job = (a, 1).Stop; Job[3]")
    time = 1.7
    erlang = 1 - np.exp(-time) * np.cumsum([1, time, time**2 / 2])
    assert model.passage(None, "a", tag="Job", times=[time]).cdf[0] == pytest.approx(erlang.mean())


def test_an_immediate_action_is_served_in_order():
    """Waiting in line for the one lock, and then holding it, is one server in order of arrival."""
    locked = """fcfs get; T = (go, 1).W; W = (get, immediate).A; A = (a, 2).T;
        Lock = (get, infty).(a, infty).Lock; T[4] <get, a> Lock"""
    plain = "station a; fcfs a; T = (go, 1).A; A = (a, 2).T; T[4]"
    first, second = (pepaqn.parse(text).passage("go", "a", tag="T", times=TIMES).cdf for text in (locked, plain))
    assert first == pytest.approx(second, abs=1e-10)


def test_only_the_named_index_is_ordered():
    text = "station a; {} T = (go, 1).A; A = (a(1), 2).B; B = (a(2), 2).T; T[3]"

    def late(declaration, start, end):
        return pepaqn.parse(text.format(declaration)).passage(start, end, tag="T").quantiles[0.99]

    assert late("fcfs a(1);", "go", "a(1)") < 0.9 * late("", "go", "a(1)")
    assert late("fcfs a(1);", "a(1)", "a(2)") == pytest.approx(late("", "a(1)", "a(2)"))
    assert late("fcfs a(k);", "go", "a(2)") == pytest.approx(late("fcfs a;", "go", "a(2)"))


def test_several_waiting_states_are_refused_by_name():
    model = "station a; fcfs a; T = (go, 1).Short + (go, 1).Long; Short = (a, 5).T; Long = (a, 1).T; T[3]"
    with pytest.raises(pepaqn.NotApplicableError, match="Short and Long"):
        pepaqn.parse(model).solve()


def test_one_line_of_copies_with_different_futures_is_refused():
    model = "fcfs a; T = (go, 1).A; A = (a, infty).T; S = (a, 1).S; G = (go, 1).G; ((T[2] <go> G) || T[2]) <a> S"
    with pytest.raises(pepaqn.NotApplicableError, match="different partners in go"):
        pepaqn.parse(model).solve()


def test_the_output_states_the_discipline_and_the_outcomes():
    steps, servers, fcfs, jobs, ends = CASES["a time-out"]
    model = pepaqn.parse(text_of(steps, servers, fcfs, jobs))
    found = model.passage("go", ends, tag="T", times=TIMES)
    assert "first come, first served for a in A (2 servers)" in str(found)
    data = json.loads(json.dumps(found.to_dict()))
    assert data["discipline"] == found.discipline
    assert sum(way["probability"] for way in data["outcomes"].values()) == pytest.approx(1)
    assert sum(way.probability * way.conditional_mean for way in found.outcomes.values()) == pytest.approx(found.mean)
    assert found.to_csv().startswith("time,cdf,pdf,cdf(a),pdf(a),cdf(quit),pdf(quit)\n")
    median = found.outcomes["quit"].conditional_quantiles[0.5]
    at_median = model.passage("go", ends, tag="T", times=[median]).outcomes["quit"]
    assert at_median.cdf[0] == pytest.approx(at_median.probability / 2)
    untagged = model.passage("go", "a")
    assert untagged.discipline is None
    assert "No job is followed" in str(untagged)
    assert pepaqn.parse(text_of(steps, servers, {}, jobs)).passage("go", "a", tag="T").discipline == "processor sharing"


def test_queries_state_the_discipline():
    model = pepaqn.parse("station a; fcfs a; U = (go, 1).A; A = (a, 2).U; U[3]")
    solution = model.solve(show=["mean(passage(go, a, U))", "mean(passage(go, a))"])
    tagged, untagged = solution.to_dict()["disciplines"].values()
    assert tagged.startswith("first come, first served for a in A")
    assert untagged is None
    assert tagged in str(solution)
    assert "follows no job" in str(solution)
