from random import Random

import numpy as np
import pytest
from against_plain import agrees, random_measures, rate, reason, side_by_side
from plain_pepa import Step
from scipy.special import gammaln, softmax
from scipy.stats import binom

import pepaqn

HABITS = """station cpu; station disk;
Reader = (read, 0.05).ReadCpu; ReadCpu = (cpu, 12).Reader;
Writer = (write, 0.02).WriteCpu; WriteCpu = (cpu, 8).WriteDisk; WriteDisk = (disk, 1.5).Writer;
measure busy = #ReadCpu + #WriteCpu;"""
CALLERS = """Idle(k) = (seize, 1 + k).Talking(k); Talking(k) = (release, 1).Idle(k);
Line = (seize, infty).Held; Held = (release, infty).Line; measure blocked = #Line == 0;"""


def limited(text):
    return pepaqn.parse(text).with_limits(states=1000)


def test_a_class_by_chance_is_a_binomial_mixture():
    solution = limited(HABITS + "New = (pick, 0.7).Reader + (pick, 0.3).Writer; New[9]").solve(variance=True)
    fixed = limited(HABITS + "r = 1; Reader[r] || Writer[9 - r]")
    each = [fixed.with_parameters(r=r).solve(variance=True).measures["busy"] for r in range(10)]
    means, chances = np.array([one.mean for one in each]), binom.pmf(range(10), 9, 0.7)
    variance = chances @ ([one.variance for one in each] + (means - chances @ means) ** 2)
    assert vars(solution.measures["busy"]) == pytest.approx({"mean": chances @ means, "variance": variance})
    assert [part.method for part in solution.parts] == ["product-form"]
    assert [warning.code for warning in solution.warnings] == ["closed-classes"]


def test_odds_that_depend_on_the_load_go_to_the_chain():
    model = pepaqn.parse(HABITS + "New = (cpu, 0.7).Reader + (pick, 0.3).Writer; New[9]")
    assert "the odds of the choice in New depend on the load" in reason(model, "product-form")
    assert {part.method for part in model.explain().parts} == {"ctmc"}


def random_habits(random, flaw):
    """The choice is made at a server or while thinking, and perhaps after a round that does not change its odds."""
    at_server = random.random() < 0.5
    pick = [Step("serve", weight, to, True) for weight, to in ((1, "A"), (2, "B"), (1, random.choice(["New", "C"])))]
    processes = {
        "New": [Step("look", rate(random), "Pick"), Step("serve", 4, "New", True)],
        "Pick": pick if at_server else [Step(f"pick{to}", rate(random), to) for to in "ABC"],
        "A": [Step("think", rate(random), "A1")],
        "A1": [Step("serve", 3, "A", True), Step("serve", 1, "A1", True)],
        "B": [Step("serve", 4, "B", True)],
        "C": random.choice([[], [Step("idle", "1 + #A", "C")]]),
        "S": [Step("serve", rate(random), "S")],
    }
    if flaw:
        processes["Pick"] = [*pick, Step("quit", 1, "A")]
    jobs = side_by_side([("array", "New", 2, set()), random.choice(["New", "A", "Pick"])])
    return processes, ("coop", jobs, "S", {"serve"})


@pytest.mark.parametrize("flaw", [False, True])
def test_random_habits_agree_with_the_plain_chain(flaw):
    random = Random(flaw)
    for _ in range(2 if flaw else 8):
        processes, system = random_habits(random, flaw)
        assert agrees(processes, system, random_measures(random, processes), "product-form") != flaw


@pytest.mark.parametrize("callers", [40, 30_000])
def test_a_loss_system_follows_engset_however_heavy_its_load(callers):
    text = CALLERS.replace("1 + k", "2") + f"par(k in 1..3: Idle(k)[{callers}]) <seize, release> Line[100]"
    solution, held = limited(text).solve(), np.arange(101)
    engset = softmax(held * np.log(2) - gammaln(held + 1) - gammaln(3 * callers - held + 1))
    found = solution.distribution("Held")
    assert [found[n] for n in (60, 99, 100)] == pytest.approx(engset[[60, 99, 100]], rel=1e-8, abs=0)
    assert solution.population["Line"] == pytest.approx(engset @ (100 - held), rel=1e-8)
    assert [solution.throughput[name] for name in ("seize", "release")] == pytest.approx([engset @ held] * 2)


def test_admission_control_in_front_of_stations():
    model = pepaqn.parse("""station cpu servers 2; station disk; cap = 5;
        inside = #Cpu(1) + #Disk(1) + 2 * (#Cpu(2) + #Disk(2));
        User(k) = if inside + k <= cap and (k == 2 or #Cpu(1) + #Disk(1) < 4) then (enter, 0.3 * k).Cpu(k);
        Cpu(k) = (cpu, 2).Disk(k) + (cpu, k).User(k); Disk(k) = (disk, 3).Cpu(k) + (disk, 1).User(k);
        User(1)[9] || User(2)[6]""")
    solution, chain = model.solve(), model.solve("ctmc")
    assert [part.method for part in solution.parts] == ["product-form"]
    assert solution.throughput == pytest.approx(chain.throughput)
    for station in solution.stations:
        columns = [f"{column}({station.name})" for column in ("utilisation", "queue_length", "response_time")]
        expected = model.solve("ctmc", show=columns).queries
        assert [station.utilisation, station.queue_length, station.response_time] == pytest.approx([*expected.values()])


def test_a_pool_over_an_irreversible_cycle_goes_to_the_chain(example):
    model = example("thread_pool")
    assert "the route is not reversible" in reason(model, "product-form")
    assert {part.method for part in model.solve().parts} == {"ctmc"}


def test_a_pool_whose_free_tokens_set_the_rate_is_refused_for_that(example):
    expected = "the rate of answer in Waiting depends on the jobs in Talking and in Waiting apart"
    assert expected in reason(example("help_desk"), "product-form")


def random_caps(random, spelling, flaw):
    """Two classes enter a subnetwork from one think state, and may share its server. Something caps those inside."""
    shared, second = random.random() < 0.5, random.random() < 0.5
    processes = {"S": [Step("serve", rate(random), "S")]}
    inside = {"gate": "#A1 + #A2 + 2 * (#B1 + #B2)"}.get(spelling, "#A1 + #A2 + #B1 + #B2")
    for letter, size in (("A", 1), ("B", 2)):
        enter, leave = rate(random), rate(random)
        if spelling == "gate":
            enter = f"{enter} * ({inside} + {size} <= {3 + (flaw == 'reserve' and size == 1)})"
        queues = letter == "A" or shared
        processes[f"{letter}0"] = [Step("enter", enter, f"{letter}1"), Step("stroll", rate(random), f"{letter}3")]
        processes[f"{letter}1"] = [Step("serve" if queues else "work", 1 if queues else 2, f"{letter}2", queues)]
        processes[f"{letter}2"] = [
            Step("leave", leave, f"{letter}{3 * (flaw == 'cycle')}"),
            Step("again", 1, f"{letter}1"),
        ]
        processes[f"{letter}3"] = [Step("back", rate(random), f"{letter}0")]
    system = ("coop", side_by_side([("array", "A0", 2, set()), "B0"]), "S", {"serve"})
    if spelling == "pool":
        processes |= {"Free": [Step("enter", 1, "Held", True)], "Held": [Step("leave", 1, "Free", True)]}
        system = ("coop", system, ("array", "Free", random.randint(1, 2), set()), {"enter", "leave"})
    elif spelling == "counter":
        for j in range(3):
            processes[f"N{j}"] = [Step("enter", 1, f"N{j + 1}", True)] * (j < 2) + [Step("tick", 1 + j, f"N{j}")]
            processes[f"N{j}"] += [Step("leave", 2, f"N{j - 1}", True)] * (j > 0)
        system = ("coop", system, "N0", {"enter", "leave"})
    elif spelling == "controller":
        processes["Door"] = [Step("enter", f"{inside} < 2", "Door", True)]
        system = ("coop", system, "Door", {"enter"})
    if second and spelling != "counter":
        processes |= {"Key": [Step("stroll", 1, "Out", True)], "Out": [Step("back", 1, "Key", True)]}
        system = ("coop", system, "Key", {"stroll", "back"})
    return processes, system


@pytest.mark.parametrize(
    ("spelling", "flaw"),
    [
        *((spelling, flaw) for spelling in ("pool", "counter", "gate", "controller") for flaw in (None, "cycle")),
        ("gate", "reserve"),
    ],
)
def test_random_caps_agree_with_the_plain_chain(spelling, flaw):
    random = Random(spelling)
    for _ in range(1 if flaw else 5):
        processes, system = random_caps(random, spelling, flaw)
        assert agrees(processes, system, random_measures(random, processes), "product-form") == (flaw is None)


@pytest.mark.parametrize("start", ["Q(0)", "Room(4)"])
def test_a_finite_buffer_that_serves_passive_jobs(start):
    model = pepaqn.parse(f"""Think = (in, 0.3).Wait; Wait = (out, infty).Think;
        Q(j) = [j < 4] (in, infty).Q(j + 1) + [j > 0] (out, min(j, 2)).Q(j - 1);
        Room(j) = [j < 4] (out, 5 - j).Room(j + 1) + [j > 0] (in, infty).Room(j - 1);
        Think[9] <in, out> {start}""")
    solution, chain = model.solve("product-form"), model.solve("ctmc")
    assert solution.population | solution.throughput == pytest.approx(chain.population | chain.throughput)


LINKS = """n = 3; lines = 2; callers = 3;
Idle(k) = (seize(k), k).Talking(k); Talking(k) = (release(k), 1).Idle(k);
Line(k) = (seize(k), T).Held(k) + (seize(1 + mod(k, n)), T).Held(k);
Held(k) = (release(k), T).Line(k) + (release(1 + mod(k, n)), T).Line(k);
measure tight = #Line(1) + #Line(2) < 2; measure talk = #Talking(1) * #Held(2);
par(k in 1..n: Idle(k)[callers]) <seize, release> (Line(1)[lines] <*> Line(2)[lines] <*> Line(3)[lines])"""


def test_calls_that_each_hold_two_pools():
    model = pepaqn.parse(LINKS)
    solution, chain = (model.solve(method, variance=True) for method in ("product-form", "ctmc"))
    assert solution.population | solution.throughput == pytest.approx(chain.population | chain.throughput)
    for name, measure in chain.measures.items():
        assert vars(solution.measures[name]) == pytest.approx(vars(measure))


def test_many_classes_under_a_small_cap_are_left_to_the_chain():
    model = pepaqn.parse("""station cpu; Out(k) = if sum(j in 1..30: #In(j)) < 1 then (enter, k).In(k);
        In(k) = (cpu, 3).Out(k); par(k in 1..30: Out(k))""")
    assert [(part.method, part.states) for part in model.solve().parts] == [("ctmc", 31)]


def test_a_counter_that_is_full_for_good_goes_to_the_chain():
    model = pepaqn.parse("""A = (in, 1).B; B = (out, 1).A + (on, 1).C; C = (back, 1).B;
        N(j) = [j < 2] (in, T).N(j + 1) + [j > 0] (out, T).N(j - 1); A[50] <in, out> N(2)""")
    assert model.solve().population["A"] == 50
