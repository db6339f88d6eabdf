from random import Random

import pytest
from against_plain import agrees, random_measures, rate, side_by_side
from plain_pepa import FaultyModelError, Step, TooLargeError
from random_models import tangled_model

import pepaqn

USERS = (
    """Think = (think, 1).Page; Page = (get, 5).Think + (last, 1).Pay; Pay = (pay, 5).Done; Done = (idle, 1).Done;"""
)
JOBS = "station disk; User = (think, 0.01).Wait; Wait = (serve, T).Disk; Disk = (disk, 7).User;"


def limited(text):
    return pepaqn.parse(text).with_limits(states=1000)


def test_users_who_all_finish():
    model = limited(USERS + "S = (get, 30).S + (pay, 3).Log; Log = (log, 1).S; S <get, pay> Think[1000]")
    solution = model.solve()
    assert {name: mean for name, mean in solution.population.items() if mean} == {"S": 1, "Done": 1000}
    assert {name: flow for name, flow in solution.throughput.items() if flow} == {"idle": 1000}
    assert "Every copy leaves Log, Think, Page and Pay for good" in str(model.explain())


def test_jobs_that_all_stop_are_a_deadlock():
    solution = limited("station cpu; A = (cpu, 1).B; B = (b, 1).A + (c, 1).Stop; A[500]").solve()
    assert (solution.population["Stop"], [warning.code for warning in solution.warnings]) == (500, ["deadlock"])


@pytest.mark.parametrize("method", ["auto", "product-form"])
def test_a_network_whose_server_boots_once(method):
    server = "Cold = (serve, 1).Cold + (warm, 0.1).Hot; Hot = (serve, 9).Hot;"
    booting, running = (limited(f"{JOBS} {server} User[800] <serve> {start}") for start in ("Cold", "Hot"))
    solution, expected = booting.solve(method), running.solve()
    assert [part.method for part in solution.parts] == ["product-form"]
    assert solution.population == pytest.approx(expected.population | {"Cold": 0})
    assert solution.stations == expected.stations


def test_a_counter_that_boots_once(example):
    text = example("counters").text.replace("Cpu(n) <*>", "Boot = (boot, 1).Cpu(n); Boot <*>")
    solution = limited(text).with_parameters(n=60).solve()
    assert solution.measures["atDisk"].mean == pytest.approx(example("counters", n=60).solve().measures["atDisk"].mean)


def test_a_server_whose_speed_is_left_to_chance():
    servers = "Cold = (a, 1).Slow + (b, 3).Fast; Slow = (serve, 2).Slow; Fast = (serve, 9).Fast;"
    mixed, slow, fast = (limited(f"{JOBS} {servers} User[800] <serve> {s}").solve() for s in ("Cold", "Slow", "Fast"))
    assert mixed.throughput["serve"] == pytest.approx((slow.throughput["serve"] + 3 * fast.throughput["serve"]) / 4)
    assert [warning.code for warning in mixed.warnings] == ["closed-classes"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            USERS + "S = (get, 3).S + (pay, 3).S + (quit, 1).Stop; S <get, pay> Think[30]",
            "where Think.30. ends up depends on its partners",
        ),
        (USERS.replace("(pay, 5)", "(pay, #Done < 9)") + "Think[30]", "way out of Think, Page and Pay"),
        ("N = (a, 1 + #A).A + (b, 1).B; A = (c, 1).A; B = (d, 1).B; N[60]", "odds of the choice in N depend"),
        ("N = (a, 1).A + (b, 1).B; A = (c, 1).A; B = (d, 1).B; S = (a, 2).S; N[60] <a> S", "choice in N depend"),
    ],
)
def test_look_alikes_go_to_the_chain(text, cause):
    with pytest.raises(pepaqn.NotApplicableError, match=cause):
        pepaqn.parse(text).solve("absorption")


def random_start(random, flaw):
    """Jobs that pick one of two habits for good, at a server that boots and then logs each service."""
    picks = [Step("pick", rate(random), "A"), Step("pick", rate(random), "B"), Step("pick", 1, "Old")]
    processes = {
        "Old": [Step("serve", 1, "New", True)],
        "New": picks,
        "A": [Step("think", rate(random), "A1")],
        "A1": [Step("serve", 2, "A", True)],
        "B": random.choice([[], [Step("idle", 1, "B")], [Step("serve", 1, "B", True)]]),
        "Boot": [Step("boot", rate(random), "Up"), *random.choice([[], [Step("serve", 1, "Boot")]])],
        "Up": [Step("serve", rate(random), "Log")],
        "Log": [Step("log", rate(random), "Up")],
    }
    if flaw == "odds":
        picks[0] = picks[0]._replace(rate="1 + #A")
    elif flaw == "race":
        picks[0] = Step("serve", 1, "A", True)
    elif flaw == "blocked":
        processes["Log"].append(Step("crash", 1, "Dead"))
        processes["Dead"] = []
    elif flaw == "guard":
        processes["Old"] = [Step("serve", "#B < 1", "New", True)]
    return processes, ("coop", ("array", "Old", random.randint(2, 3), set()), "Boot", {"serve"})


@pytest.mark.parametrize("flaw", [None, "odds", "race", "blocked", "guard"])
def test_random_starts_agree_with_the_plain_chain(flaw):
    random = Random(str(flaw))
    for _ in range(2 if flaw else 6):
        processes, system = random_start(random, flaw)
        assert agrees(processes, system, random_measures(random, processes), "absorption") == (flaw is None)


def test_a_start_that_shifts_the_phase_of_two_components_is_kept():
    ticks = {f"{letter}{k}": [Step("tick", 1, f"{letter}{1 - k}")] for letter in "PQ" for k in (0, 1)}
    processes = ticks | {"Boot": [Step("tick", 1, "Boot"), Step("boot", 2, "P0")]}
    assert not agrees(processes, side_by_side(["Boot", "Q0"], {"tick"}), {"both": "#P0 * #Q0"}, "absorption")


def test_whatever_is_proved_of_tangled_models_is_true():
    random, proved = Random(5), 0
    for _ in range(40):
        try:
            proved += agrees(*tangled_model(random), "absorption", most=60)
        except (FaultyModelError, TooLargeError, pepaqn.ModelError):
            continue
    assert proved >= 3
