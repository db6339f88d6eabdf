from random import Random

import pytest
from against_plain import agrees, random_measures, rate, reason, side_by_side
from plain_pepa import PlainChain, Step, model_text
from scipy.linalg import expm

import pepaqn

CLIENTS = """n = 40; mu(k) = 9;
Think(k) = (think(k), 0.2).Wait(k); Wait(k) = (serve(k), infty).Think(k);
Server = sum(k in 1..n: (serve(k), mu(k)).Logging); Logging = (log, 10).Server;
measure waiting = sum(k in 1..n: #Wait(k));
par(k in 1..n: Think(k)) <serve> Server"""
COUNTED = """Think = (think, 0.2).Wait; Wait = (serve, 9).Think;
Server = (serve, infty).Logging; Logging = (log, 10).Server; measure waiting = #Wait; Think[40] <serve> Server"""


def test_named_clients_are_counted():
    model, counted = pepaqn.parse(CLIENTS).with_limits(states=1000), pepaqn.parse(COUNTED)
    solution, expected = model.solve(variance=True), counted.solve(variance=True)
    assert vars(solution.measures["waiting"]) == pytest.approx(vars(expected.measures["waiting"]))
    assert solution.throughput["serve(7)"] == pytest.approx(expected.throughput["serve"] / 40)
    assert solution.distribution("Wait(7)")[1] == pytest.approx(expected.population["Wait"] / 40)
    for question in ("mean(time_to(waiting > 9))", "mean(accumulated(waiting > 2, 5))", "variance(at(1, waiting))"):
        assert model.evaluate(question) == pytest.approx(counted.evaluate(question))
    assert "counted as 40 copies of Think(*)" in str(model.explain())


def test_one_client_with_another_rate_stays_apart():
    model = pepaqn.parse(CLIENTS).with_parameters({"n": 9, "mu(3)": 8})
    assert [part.states for part in model.solve().parts] == [9 * 2 * 2]
    assert model.solve().population == pytest.approx(model.solve("ctmc").population)


def test_clients_that_the_server_tells_apart_go_to_the_chain():
    assert "tell them apart" in reason(pepaqn.parse(CLIENTS.replace("mu(k) = 9", "mu(k) = k")), "symmetry")


def test_a_measure_that_undoes_the_saving_goes_to_the_chain():
    model = pepaqn.parse("""Q(k, j) = [j < 40] (in(k), 1).Q(k, j + 1) + [j > 0] (out(k), 1).Q(k, j - 1);
    Server = sum(k in 1..2: (out(k), 3).Resting); Resting = (rest, 9).Server;
    length(k) = sum(j in 0..40: j * #Q(k, j)); measure gap = max(length(1) - 2 * length(2), 0);
    par(k in 1..2: Q(k, 0)) <out> Server""")
    assert "gap tells them apart" in reason(model, "symmetry")


def random_clients(random, flaw):
    """Clients with their own actions, which meet one or two partners, either side being the active one."""
    n, passive = 2 if flaw else 3, random.choice(["client", "server", None])
    think, first, second, up, slow = (rate(random) for _ in range(5))
    if random.random() < 0.3:
        think = f"{think} / (1 + {' + '.join(f'#W{k}' for k in range(n))})"
    processes = {"S": [], "L": [Step("log", rate(random), "S")], "M": [], "N": [Step("rest", 1, "M")]}
    reset, is_slow = random.random() < 0.4, random.random() < 0.5
    for k in range(n):
        processes[f"T{k}"] = [Step(f"think{k}", think, f"W{k}"), Step("tick", 1, f"T{k}")]
        processes[f"W{k}"] = [
            Step(f"s{k}", w, to, passive == "client") for w, to in ((first, f"T{k}"), (second, f"W{k}"))
        ]
        processes["S"] += [Step(f"s{k}", up, to, passive == "server") for to in "SL"]
        processes["L"] += [Step(f"s{k}", slow, "L", passive == "server")] if is_slow else []
        processes["M"].append(Step(f"s{k}", 2.5, "N"))
        for name in (f"T{k}", f"W{k}") if reset else ():
            processes[name].append(Step("reset", 0.4, f"T{k}"))
    if flaw == "client":
        processes["W0"][0] = processes["W0"][0]._replace(rate=7)
    elif flaw == "server":
        processes["S"][0] = processes["S"][0]._replace(rate=7)
    elif flaw == "count":
        processes["L"][0] = Step("log", "1 + #W0", "S")
    own, server = {f"s{k}" for k in range(n)}, random.choice(["S", ("array", "S", 2, set())])
    system = ("coop", side_by_side([f"T{k}" for k in range(n)], {"reset"}), server, own)
    if flaw == "partner" or random.random() < 0.4:
        system = ("coop", system, "M", own - {"s0"} if flaw == "partner" else own)
    if flaw == "hidden" or random.random() < 0.3:
        system = ("hide", system, {"s0"} if flaw == "hidden" else own)
    return processes, system


@pytest.mark.parametrize("flaw", [None, "client", "server", "count", "partner", "hidden"])
def test_random_clients_agree_with_the_plain_chain(flaw):
    random = Random(str(flaw))
    for _ in range(2 if flaw else 16):
        processes, system = random_clients(random, flaw)
        assert agrees(processes, system, random_measures(random, processes), "symmetry") == (flaw is None)


def test_results_over_time_that_tell_the_clients_apart():
    processes, system = random_clients(Random(1), None)
    plain, measures = PlainChain(processes, system), {"sum": "#W0 + 3 * #W1 - #T2 + #S", "product": "#W0 * #T1"}
    course = pepaqn.parse(model_text(processes, system, measures)).transient([0, 0.7], "symmetry", variance=True)
    for name, text in measures.items():
        values, probability = plain.values(text), expm(plain.generator * 0.7)[0]
        assert course.measures[name] == pytest.approx([values[0], values @ probability])
        assert course.variances[name] == pytest.approx([0, (values - values @ probability) ** 2 @ probability])


def test_clients_and_servers_are_counted_in_turn():
    model = pepaqn.parse("""n = 3; m = 2;
        Think(k) = (think(k), 1).Wait(k); Wait(k) = sum(j in 1..m: (serve(k, j), infty).Think(k));
        Free(j) = sum(k in 1..n: (serve(k, j), 2).Busy(j)); Busy(j) = (log(j), 3).Free(j);
        par(k in 1..n: Think(k)) <serve> par(j in 1..m: Free(j))""")
    assert model.solve("symmetry").throughput == pytest.approx(model.solve("ctmc").throughput)
    assert [part.states for part in model.with_parameters(n=30, m=12).solve().parts] == [31 * 13]


def test_the_chain_answers_what_the_counted_law_has_no_room_for(monkeypatch):
    model, question = pepaqn.parse(CLIENTS).with_parameters(n=10), "mean(max(waiting, 3 * #Wait(1)))"
    expected = model.evaluate(question)
    assert "counted as 10 copies" in str(model.explain(show=question))
    monkeypatch.setattr("pepaqn.routes.independence.convolution._MOST_NUMBERS", 10)
    found = model.solve(show=question)
    assert found.exact and found.queries[question] == pytest.approx(expected, rel=1e-9)
    assert max(part.states for part in found.parts) == 2**11
