"""Submodels with one unbounded index, against closed forms and against the same models with a large capacity."""

import math
import random

import pytest

import pepaqn
from pepaqn.errors import ConvergenceError, NotApplicableError, UnstableError

METHOD = "matrix-geometric"
QUEUE = """lambda = 1; mu = 2; cap = unbounded;
Q(j) = [j < cap] (arrive, lambda).Q(j + 1) + [j > 0] (serve, mu).Q(j - 1);
measure jobs = total(Q(j): j); Q(0)"""


def values(model, *expressions, method=METHOD):
    solution = (pepaqn.parse(model) if isinstance(model, str) else model).solve(method, show=expressions)
    return [solution.queries[text] for text in expressions]


@pytest.mark.parametrize("load", [0.5, 0.99999])
def test_a_single_server_queue(load):
    model = pepaqn.parse(QUEUE).with_parameters({"lambda": load, "mu": 1})
    found = values(model, "jobs", "variance(jobs)", "probability(jobs >= 300)", "quantile(jobs, 0.99)", "#Q(40)")
    quantile = math.ceil(math.log(0.01) / math.log(load)) - 1
    assert found == pytest.approx(
        [load / (1 - load), load / (1 - load) ** 2, load**300, quantile, (1 - load) * load**40], rel=1e-8, abs=0
    )


@pytest.mark.parametrize("phases", [1, 3])
def test_pollaczek_khinchine_for_phase_type_service(phases):
    """Service is Erlang, and then with probability 0.3 a slow further stage."""
    text = f"""k = {phases};
    Q(j) = (arrive, 0.4).Q(j + 1) + [j > 0] (begin, infty).Q(j) + [j > 0] (done, infty).Q(j - 1);
    Stage(i) = [i < k] (begin, k).Stage(i + 1) + [i == k] ((done, 0.7 * k).Stage(1) + (begin, 0.3 * k).Slow);
    Slow = (done, 0.5).Stage(1);
    Q(0) <begin, done> Stage(1)"""
    mean, second = 1 + 0.3 * 2, 1 + 1 / phases + 2 * 0.3 * 2 + 0.3 * 8
    expected = 0.4 * mean + 0.4**2 * second / (2 * (1 - 0.4 * mean))
    assert values(text, "total(Q(j): j)", "throughput(done)") == pytest.approx([expected, 0.4], rel=1e-10)


def test_a_rate_that_changes_at_a_high_level():
    text = "Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, if j <= 600 then 1 else 2).Q(j - 1); Q(0)"
    weights = [1.0] * 601 + [0.5**k for k in range(1, 100)]
    expected = sum(j * w for j, w in enumerate(weights)) / sum(weights)
    assert values(text, "total(Q(j): j)") == pytest.approx([expected], rel=1e-9)
    with pytest.raises(UnstableError, match=r"its load is 1\.25"):
        values(text.replace("then 1 else 2", "then 2 else 0.8"), "total(Q(j): j)")


def test_a_change_that_only_a_count_in_another_component_makes():
    text = """Q(j) = (a, infty).Q(j + 1) + [j > 0] (b, 1).Q(j - 1);
    Source = (a, if total(Q(j): j) < 200 then 1 else 0.5).Source; Source <a> Q(0)"""
    weights = [1.0] * 201 + [0.5**k for k in range(1, 100)]
    assert values(text, "total(Q(j): j)") == pytest.approx([sum(j * w for j, w in enumerate(weights)) / sum(weights)])


def test_a_stream_at_servers_that_break_down_is_the_same_as_a_counter():
    servers = "Up = (serve, 1).Up + (fail, 0.1).Down; Down = (repair, 0.5).Up;"
    stream = f"{servers} Job = (serve, 1).Stop; measure jobs = #Job; open((arrive, 2).Job) <serve> Up[3]"
    counter = f"""{servers} Q(j) = [j < 400] (arrive, 2).Q(j + 1) + [j > 0] (serve, j).Q(j - 1);
    measure jobs = total(Q(j): j); Q(0) <serve> Up[3]"""
    asked = "jobs", "variance(jobs)", "probability(jobs > #Up)", "throughput(serve)", "quantile(jobs, 0.9)", "#Down"
    assert values(stream, *asked) == pytest.approx(values(counter, *asked, method="ctmc"), rel=1e-8)


@pytest.mark.parametrize("seed", range(4, 10))
def test_random_queues_agree_with_a_large_capacity(seed):
    pick = random.Random(seed)
    up, down, servers = pick.randint(1, 3), pick.randint(1, 3), pick.randint(1, 12)
    text = f"""cap = unbounded;
    Q(j) = [j < cap] (arrive, infty).Q(j + {up}) + [j > 0] (serve, min(j, {servers})).Q(max(j - {down}, 0))
         + [j > {pick.randint(1, 9)}] (pause, 0.2).(resume, {pick.randint(2, 5)}).Q(j - 1);
    Calm = (arrive, {0.1 / up}).Calm + (flip, 1 + (total(Q(j): j) > {pick.randint(1, 15)})).Busy;
    Busy = (arrive, {pick.uniform(0.3, 0.6) / up:.3f}).Busy + (flip, 2).Calm;
    Server = (serve, {pick.uniform(1, 3):.2f}).Server + (fail, 0.1).(repair, 1).Server;
    measure jobs = sum(j in 1..cap + 3: j * #Q(j)); measure odd = total(Q(j): mod(j, 2)); measure both = jobs * #Busy;
    measure square = total(Q(j): j ^ 2) / 10; measure tail = jobs > 20;
    Calm <arrive> Q(0) <serve> Server"""
    model = pepaqn.parse(text)
    found, finite = model.solve(METHOD, variance=True), model.with_parameters(cap=200).solve("ctmc", variance=True)
    assert found.exact
    assert found.throughput == pytest.approx(finite.throughput, rel=1e-8)
    assert found.population == pytest.approx({n: p for n, p in finite.population.items() if p >= 1e-12}, rel=1e-6)
    for name, measure in finite.measures.items():
        assert vars(found.measures[name]) == pytest.approx(vars(measure), rel=1e-7, abs=1e-18)


def test_queues_with_unreliable_servers_are_solved_apart():
    model = pepaqn.load("examples/unreliable.pepa").with_parameters({"cap": math.inf, "lambda": 3, "n": 2})
    found, finite = model.solve(variance=True), model.with_parameters(cap=60).solve(variance=True)
    assert vars(found.measures["jobs"]) == pytest.approx(vars(finite.measures["jobs"]), rel=1e-9)
    assert [(part.method, part.alike) for part in found.parts] == [(METHOD, 2)]
    assert model.solve().exact and not found.exact
    studies = [pepaqn.variance(each, distributions=False) for each in (model, model.with_parameters(cap=60))]
    for method in ("component_state", "system_state", "exact"):
        assert studies[0].variance[method] == pytest.approx(studies[1].variance[method], rel=1e-8)


def test_an_array_of_queues_in_one_environment():
    text = """cap = unbounded; On = (off, 1).Off; Off = (on, 2).On;
    Q(j) = [j < cap] (a, 0.3).Q(j + 1) + [j > 0] (b, 2 * #On).Q(j - 1); measure jobs = total(Q(j): j); Q(0)[3] || On"""
    model = pepaqn.parse(text)
    asked = "jobs", "#Q(1)", "throughput(b)", "variance(jobs)"
    assert values(model, *asked) == pytest.approx(values(model.with_parameters(cap=40), *asked, method="auto"))


def test_phases_that_alternate_with_the_level():
    text = """cap = unbounded; Even(j) = [j < cap] (a, 1).Odd(j + 1) + [j > 0] (b, 2).Odd(j - 1);
    Odd(j) = (a, 1.5).Even(j + 1) + (b, 3).Even(j - 1); measure jobs = total(Even(j): j) + total(Odd(j): j); Even(0)"""
    model = pepaqn.parse(text)
    assert values(model, "jobs") == pytest.approx(values(model.with_parameters(cap=100), "jobs", method="ctmc"))


def test_a_counter_that_its_partners_keep_bounded():
    text = """cap = unbounded; Think = (a, 0.1).Wait; Wait = (b, infty).Think;
    Q(j) = [j < cap] (a, infty).Q(j + 1) + [j > 0] (b, 2).Q(j - 1); Think[30] <a, b> Q(0)"""
    model = pepaqn.parse(text)
    asked = "total(Q(j): j)", "#Wait"
    assert values(model, *asked) == pytest.approx(values(model.with_parameters(cap=30), *asked, method="ctmc"))


@pytest.mark.parametrize("rate, load", [(2, "1"), (3, "1.5")])
def test_an_unstable_queue_is_named_with_its_load(rate, load):
    with pytest.raises(UnstableError, match=rf"Q\(0\) is unstable: its load is {load}\. "):
        pepaqn.parse(QUEUE).with_parameters({"lambda": rate}).solve(METHOD)


def test_a_mean_that_diverges_is_no_number():
    with pytest.raises(ConvergenceError, match="infinite"):
        values(QUEUE, "total(Q(j): 2 ^ j)")


@pytest.mark.parametrize(
    "text, reason",
    [
        ("Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, 2 + j / 1e9).Q(j - 1); Q(0)", "keeps changing"),
        ("Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, 2 + floor(j / 900)).Q(j - 1); Q(0)", "never settles"),
        ("Q(j) = (a, 1).Q(j + 1) + (b, 2).Q(0); Q(0)", "fixed step"),
        (
            "Q(i, j) = (a, 1).Q(i + 1, j) + [i > 0] (b, 2).Q(i - 1, j + 1) + [j > 0] (c, 2).Q(i, j - 1); Q(0, 0)",
            "several",
        ),
        ("A = (a, 2).B; B = (a, 3).Stop; S = (a, 1).S; open((come, 0.1).A) <a> S", "several"),
    ],
)
def test_what_does_not_repeat_is_refused(text, reason):
    with pytest.raises(NotApplicableError, match=reason):
        pepaqn.parse(text).solve(METHOD)
