"""A tagged job's passage in a closed product-form network, against the whole chain and closed forms."""

import math
import random

import numpy as np
import pytest
from scipy.stats import gamma

import pepaqn
from pepaqn.routes.response_time import bounded_time, network_passage, plan

TIMES = [0.2, 1.0, 3.0, 30.0]


def random_network(seed):
    """The text, and a passage of the first class. A class visits each station in one state."""
    draw = random.Random(seed)
    stations = [f"s{k}" for k in range(draw.randint(1, 3))]
    lines = [f"station {s} {draw.choice(['', 'servers 2', 'speed [1, 1.7, 0.9]'])};" for s in stations]
    lines += [f"fcfs {s};" for s in stations if draw.random() < 0.4]
    sizes = [draw.randint(1, 7)] if draw.random() < 0.5 else [draw.randint(1, 3), draw.randint(1, 2)]
    for name in "AB"[: len(sizes)]:
        places = [name, *(f"{name}{s}" for s in stations)]
        for number, (place, action) in enumerate(zip(places, [f"go{name}", *stations], strict=True)):
            targets = {places[(number + 1) % len(places)], draw.choice(places[number == 0 :])}
            scale = 4 if number else 0.3
            ways = (f"({action}, {scale * draw.uniform(0.3, 1):.3f}).{target}" for target in sorted(targets))
            lines.append(f"{place} = {' + '.join(ways)};")
    lines.append(" || ".join(f"{name}[{size}]" for name, size in zip("AB", sizes, strict=False)))
    ends = draw.sample(stations, draw.randint(1, min(2, len(stations))))
    return "\n".join(lines), draw.choice(["goA", "goA", *stations]), ends


def keep_few_states(monkeypatch):
    for name, value in {"_ALL_KEPT": 0, "_FIRST_THRESHOLD": 1e-3, "_MOST_ROUNDS": 1}.items():
        monkeypatch.setattr(network_passage, name, value)
    monkeypatch.setattr(plan, "_LOOSEST", 1.0)


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_covers_the_error_against_the_whole_chain(seed, monkeypatch):
    text, start, ends = random_network(seed)
    model = pepaqn.parse(text)
    true = model.passage(start, ends, tag="A", times=TIMES, quantiles=[0.9], method="ctmc")
    found = model.passage(start, ends, tag="A", times=TIMES, quantiles=[0.9])
    assert found.exact
    assert found.cdf == pytest.approx(true.cdf, abs=1e-10)
    assert found.quantiles == pytest.approx(true.quantiles)
    assert found.mean == pytest.approx(true.mean, rel=1e-9)  # the first is by Little's law
    for name, outcome in true.outcomes.items():
        assert found.outcomes[name].cdf == pytest.approx(outcome.cdf, abs=1e-10)
        assert found.outcomes[name].probability == pytest.approx(outcome.probability, abs=1e-12)
        assert found.outcomes[name].conditional_mean == pytest.approx(outcome.conditional_mean)

    keep_few_states(monkeypatch)
    monkeypatch.setattr(bounded_time.BoundedTime, "quantile", lambda self, level: 1.0)
    if found.parts[0].method == "product-form":
        rough = model.passage(start, ends, tag="A", times=TIMES, method="product-form")
        assert rough.exact == (rough.error_bound <= 1e-8)
        assert np.abs(rough.cdf - true.cdf).max() <= rough.error_bound + 1e-12


def test_the_random_networks_are_recognised_and_some_lose_states(monkeypatch):
    keep_few_states(monkeypatch)
    bounds = []
    for text, start, ends in map(random_network, range(10)):
        found = pepaqn.parse(text).passage(start, ends, tag="A", times=[1], quantiles=[], approximate=True)
        bounds += [found.error_bound] if found.parts[0].method == "product-form" else []
    assert len(bounds) >= 8
    assert sum(bound > 1e-4 for bound in bounds) >= 3


ONE_SERVER = "station serve; {} User = (ask, 0.01).Waits; Waits = (serve, 1.9).User; User[200]"


def test_one_server_in_order_is_a_mixture_of_erlang_times():
    found = pepaqn.parse(ONE_SERVER.format("fcfs serve;")).passage("ask", "serve", tag="User", times=[2, 10, 25])
    weights = np.cumprod([1, *((199 - n) * 0.01 / 1.9 for n in range(199))])
    expected = [weights @ gamma.cdf(time * 1.9, np.arange(1, 201)) / weights.sum() for time in found.times]
    assert found.parts[0].solver == "closed form"
    assert found.cdf == pytest.approx(expected, abs=1e-12)
    shared = pepaqn.parse(ONE_SERVER.format("")).passage("ask", "serve", tag="User")
    assert shared.mean == pytest.approx(found.mean)
    assert shared.quantiles[0.99] > 1.3 * found.quantiles[0.99]


TWO_TIERS = """users = 100000; station web servers 2; station db;
    User = (request, 10 / users).AtWeb; AtWeb = (web, 15).AtDb; AtDb = (db, 20).User; User[users]"""


def test_many_users_need_few_states_and_keep_littles_law():
    model = pepaqn.parse(TWO_TIERS)
    found = model.passage("request", "db", tag="User", times=np.linspace(0, 12, 601))
    assert found.exact
    assert 0 < found.error_bound < 1e-8
    assert found.parts[0].states < 5000
    solution = model.solve()
    jobs = solution.population["AtWeb"] + solution.population["AtDb"]
    assert found.mean == pytest.approx(jobs / solution.throughput["request"], rel=1e-10)
    assert np.trapezoid(1 - found.cdf, found.times) == pytest.approx(found.mean, rel=1e-4)


def test_counting_the_events_gives_what_following_the_chain_does(monkeypatch):
    text = TWO_TIERS.replace("(db, 20).User", "(db, 50).(reply, 80).User + (db, 5).(fail, 60).User")
    text = text.replace("web, 15", "web, 40")
    found = []
    for states_per_event in (0, 1e9):
        monkeypatch.setattr(bounded_time, "_STATES_PER_EVENT", states_per_event)
        found.append(
            pepaqn.parse(text).passage("request", ["reply", "fail"], tag="User", times=[0.05, 0.5], quantiles=[0.9])
        )
    counted, followed = found
    assert counted.quantiles == pytest.approx(followed.quantiles, rel=1e-9)
    for name, curve in followed.curves().items():
        assert counted.curves()[name] == pytest.approx(curve, abs=1e-11)
    late = followed.outcomes["fail"].conditional_quantiles
    assert counted.outcomes["fail"].conditional_quantiles == pytest.approx(late, rel=1e-8)


def test_a_quantile_beyond_the_bound_is_refused_and_one_near_it_is_an_interval():
    model = pepaqn.parse(TWO_TIERS)
    with pytest.raises(pepaqn.LimitError, match="not resolved"):
        model.evaluate("quantile(passage(request, db, User), 1 - 1e-12)")
    near = model.evaluate("quantile(passage(request, db, User), 1 - 1e-6)")
    assert any("only between" in warning.message for warning in near.warnings)
    tail = model.evaluate("probability(passage(request, db, User) > 30)")
    assert [warning.code for warning in tail.warnings] == ["unresolved"]


def test_too_few_states_give_an_error_or_a_labelled_approximation():
    model = pepaqn.parse(TWO_TIERS, limits=pepaqn.Limits(states=450))
    with pytest.raises(pepaqn.LimitError, match="to bound its error"):
        model.passage("request", "db", tag="User")
    rough = model.passage("request", "db", tag="User", times=TIMES, method="product-form")
    true = pepaqn.parse(TWO_TIERS).passage("request", "db", tag="User", times=TIMES)
    assert not rough.exact
    assert 1e-8 < np.abs(rough.cdf - true.cdf).max() <= rough.error_bound


def test_rounding_is_part_of_the_bound():
    model = pepaqn.parse(TWO_TIERS).with_parameters({"users": 600_000})
    with pytest.raises(pepaqn.LimitError, match="rounding"):
        model.passage("request", "db", tag="User")


def test_a_passage_that_meets_no_other_job():
    model = pepaqn.parse("station s; A = (a, 2).B; B = (b, 3).C; C = (s, 1).A; A[5000]")
    assert model.evaluate("quantile(passage(a, b, A), 0.9)") == pytest.approx(math.log(10) / 3)


def test_the_variance():
    text = ONE_SERVER.format("").replace("200", "12").replace("0.01", "0.2")
    found, true = (
        pepaqn.parse(text).evaluate("variance(passage(ask, serve, User))", method=m) for m in ("auto", "ctmc")
    )
    assert found == pytest.approx(true, rel=1e-9)
