import re
import shlex
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest

import pepaqn
from pepaqn.importing.jmva import read_jmva
from pepaqn.importing.model_text import ModelText
from pepaqn.queueing import ClosedNetwork, solve


def jmva(classes, stations, rest=""):
    """`classes` maps names to populations, or to rates as floats. A station is (tag, name, servers, times, visits)."""
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n<model><parameters><classes number="{len(classes)}">'
    for name, load in classes.items():
        kind = f'openclass rate="{load}"' if isinstance(load, float) else f'closedclass population="{load}"'
        text += f"\n<{kind} name={quoteattr(name)}/>"
    text += f'</classes><stations number="{len(stations)}">'
    for tag, name, servers, times, visits in stations:
        text += f'\n<{tag} name={quoteattr(name)} servers="{servers}">'
        time_tag = "servicetimes" if tag == "ldstation" else "servicetime"
        for outer, inner, values in (("servicetimes", time_tag, times), ("visits", "visit", visits)):
            entries = (
                f"<{inner} customerclass={quoteattr(c)}>{v}</{inner}>" for c, v in zip(classes, values, strict=True)
            )
            text += f"<{outer}>{''.join(entries)}</{outer}>"
        text += f"</{tag}>"
    return f"{text}</stations></parameters>{rest}</model>"


def imported(text):
    return ModelText(read_jmva(text, "net.jmva")).text()


TWO = {"A": 4, "B": 6}
STATIONS = [("listation", "cpu", 2, [0.5, 0.25], [3, 1]), ("delaystation", "users", 1, [2, 1], [1, 1])]


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_agree_with_the_library_there_and_back(seed):
    random = np.random.default_rng(seed)
    population = random.integers(1, 4, 2).tolist()
    times, visits = random.uniform(0.1, 2, (4, 2)).round(2), random.choice([0, 0.3, 1, 1, 2.5], (4, 2))
    visits[1] += 0.5
    slowdown = np.array([1, 0.8, 0.9, 1.5, 1.5, 1.5])
    lists = [";".join(map(str, time * slowdown)) for time in times[3]]
    kinds = [("delaystation", "d", 1), ("listation", "one", 1), ("listation", "two", 2), ("ldstation", "ld", 1)]
    stations = [(*kind, *row) for kind, *row in zip(kinds, [*times[:3], lists], visits, strict=True)]
    demands = times * visits
    want = solve(ClosedNetwork(demands[1:], population, demands[0], [[1], [1, 2], 1 / slowdown]))

    model = pepaqn.parse(imported(jmva(dict(zip("AB", population, strict=True)), stations)))
    got, again = model.solve(), pepaqn.parse(imported(pepaqn.export(model, "jmva"))).solve()
    assert [got.measures[f"throughput_{c}"].mean for c in "AB"] == pytest.approx(want.throughput, rel=1e-9)
    for k, name in enumerate(["one", "two", "ld"]):
        assert [got.population.get(f"{c}_{name}", 0) for c in "AB"] == pytest.approx(want.queue_length[k], rel=1e-9)
        for solution in (got, again):
            assert solution.throughput.get(name, 0) == pytest.approx(visits[k + 1] @ want.throughput, rel=1e-9)
    assert not got.warnings


@pytest.mark.parametrize("visits", [[2.5, 0.4, 1], [0.2, 0.5, 0.5], [1, 1, 1]])
def test_an_open_class_has_its_visits(visits):
    """Sending each finished job round again makes a closed cycle, whose throughputs count the visits of one job."""
    stations = [("listation", name, 1, [1], [count]) for name, count in zip("abc", visits, strict=True)]
    text = imported(jmva({"Web": 0.1}, stations))
    rate, start = re.search(r"open\(\(arrive_Web, (.*)\)\.(\w+)\)", text).groups()
    cycle = text.partition("open(")[0].replace("Stop", "Again") + f"Again = (again, 1).{start}; share = {rate}; Again"
    model = pepaqn.parse(cycle)
    flows = model.solve().throughput
    got = [flows[name] / flows["again"] * model.parameter("share") for name in "abc"]
    assert got == pytest.approx(0.1 * np.array(visits))


@pytest.mark.parametrize(
    ("what_if", "grid", "expected"),
    [
        ('type="Customer Numbers" className="B" values="1.0;2.0;3.0;4.0"', "1:4:1", {"jobs_A": 4, "jobs_B": 4}),
        ('type="Customer Numbers" values="1.0;1.5000000000000002"', "1,1.5", {"jobs_A": 6, "jobs_B": 9}),
        ('type="Population Mix" className="B" values="0.1;0.30000000000000004"', "0.1,0.3", {"jobs_A": 7, "jobs_B": 3}),
        ('type="Service Demands" className="A" stationName="cpu" values="6"', "6", {"service_A_cpu": 2}),
        ('type="Service Demands" stationName="cpu" values="2"', "2", {"service_A_cpu": 1, "demand_B_cpu": 0.5}),
    ],
)
def test_a_what_if_becomes_a_sweep(what_if, grid, expected):
    text = imported(jmva(TWO, STATIONS, f"<whatIf {what_if}/>"))
    name, values = shlex.split(re.search(r"\$ pepaqn sweep model.pepa --vary (.*)", text)[1])[0].split("=")
    model = pepaqn.parse(text)
    last = model.with_parameters({name: float(re.split("[,:]", values)[:2][-1])})
    assert values == grid and {key: last.parameter(key) for key in expected} == expected
    assert model.solve().population == pytest.approx(pepaqn.parse(imported(jmva(TWO, STATIONS))).solve().population)


def test_a_what_if_of_arrival_rates():
    text = imported(jmva({"A": 0.1, "B": 6}, STATIONS, '<whatIf type="Arrival Rates" values="1;2"/>'))
    assert "--vary scale=1,2" in text and "arrivals_A = scale * 0.1;" in text and "jobs_B = 6;" in text


def test_names_stay_names():
    names = ['x", 1).Stop; P = (y', "a\nb */ //", "tau", "infty", "T", "if", "sum", "speed", "servers", "station", "in"]
    names += [
        "a b",
        "a_b",
        "a’",
        "a'",
        "ﬁle",
        "file",
        "é",
        "e\u0301",
        "磁盘",
        "1st",
        "“",
        "open",
        "total",
        "jobs_Stop",
        "%",
    ]
    stations = [("listation", name, 2, [1, 1], [1, 0]) for name in names] + [("listation", "own", 1, [1, 1], [0, 1])]
    text = jmva({"Stop": 1, "1; */\n": 1}, stations, "<description>*/\nEvil = (a, 1).Evil;&#x2028;Evil</description>")
    model = pepaqn.parse(imported(text))
    solution = model.solve()
    assert len(solution.stations) == len(names) and "Evil" not in solution.population
    assert sorted(solution.population.values()) == pytest.approx([1 / len(names)] * len(names) + [1])
    assert {"a b", "磁盘", "sum", "1st", "%"} <= solution.throughput.keys()


BOMB = '<!DOCTYPE m [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><model>&b;</model>'
GOOD = jmva(TWO, STATIONS)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (BOMB, "declares XML entities"),
        (GOOD[:-30], "not well-formed XML: .*line"),
        ("<archive><sim/></archive>", "JSIM"),
        (GOOD.replace(">0.5<", ">0,5<"), "station 'cpu': the service time of 'A' must be a number"),
        (GOOD.replace(">0.5<", ">NaN<"), "not 'NaN'"),
        (GOOD.replace('"4"', '"4.5"'), "population of 'A' must be a whole number"),
        (GOOD.replace('"users"', '"cpu"'), "2 stations are named 'cpu'"),
        (GOOD.replace('stations number="2"', 'stations number="3"'), "declares '3' stations, but lists 2"),
        (GOOD.replace('<visit customerclass="B"', '<visit customerclass="C"'), "<visits> for 'A' and 'C'"),
        (GOOD.replace("listation", "holstation"), "no priorities"),
        (jmva(TWO, [("ldstation", "s", 1, ["1;2", "1;3"], [1, 1])]), "no product form"),
        (jmva({"A": 3}, [("ldstation", "s", 1, ["1;2;0"], [1])]), "at a load of 3 is 0"),
        (jmva({"A": 2}, [("ldstation", "s", 2, ["1;1"], [1])]), "has 2 servers, and service times"),
        (jmva(TWO, [("listation", "s", 1, [1, 1], [1, 0])]), "'B' has no demand"),
    ],
    ids=lambda value: value[-40:],
)
def test_faults(text, fault):
    with pytest.raises((pepaqn.DataError, pepaqn.NotApplicableError), match=fault):
        imported(text)


@pytest.mark.parametrize("name", ["web_shop", "clients_servers", "counters"])
def test_exports_keep_their_stations(example, name):
    want = example(name).solve()
    got = pepaqn.parse(imported(pepaqn.export(example(name), "jmva"))).solve()
    rows = [
        {row["name"]: [row["throughput"], row["queue_length"]] for row in solution.to_dict()["stations"]}
        for solution in (got, want)
    ]
    assert rows[0] == {name: pytest.approx(row, rel=1e-10) for name, row in rows[1].items()}


STREAM = "Job = (cpu, 5).Disk + (cpu, 3).Wire; Disk = (disk, 9).Job; Wire = (send, 2).Stop; station disk;"


@pytest.mark.parametrize(
    "text",
    [
        f"{STREAM} station cpu servers 2; open((come, 1.5).Job)",
        f"{STREAM} station cpu; U = (think, 1).C; C = (cpu, 4).U; open((come, 1.5).Job) || U[3]",
        "A(n) = (come, 1).A(n + 1) + [n > 0] (pass, 3).A(n - 1);"
        "B(n) = (pass, T).B(n + 1) + [n > 0] (go, 2).B(n - 1); A(0) <pass> B(0)",
    ],
)
def test_open_and_mixed_networks_are_exported(text):
    model = pepaqn.parse(text)
    got, want = (
        [(row.throughput, row.queue_length) for row in each.solve().stations]
        for each in (pepaqn.parse(imported(pepaqn.export(model, "jmva"))), model)
    )
    assert len(want) == 2 and np.array(sorted(got)) == pytest.approx(np.array(sorted(want)), rel=1e-10)


def test_open_classes_have_no_list_of_service_times():
    with pytest.raises(pepaqn.NotApplicableError, match="cpu is load-dependent"):
        pepaqn.export(pepaqn.parse(f"{STREAM} station cpu speed [1, 1.5]; open((come, 1).Job)"), "jmva")


def test_only_networks_are_exported(example):
    with pytest.raises(pepaqn.NotApplicableError, match="only product-form networks"):
        pepaqn.export(example("thread_pool"), "jmva")
