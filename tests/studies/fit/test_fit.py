import json
from pathlib import Path

import numpy as np
import pytest

import pepaqn
from pepaqn.limits import Limits
from pepaqn.markov import steady_state
from pepaqn.statespace import build_chain
from pepaqn.studies.fit.study import fit

EXAMPLES = Path(__file__).parents[3] / "examples"
TRUTH = {"readCpu": 0.6, "readDisk": 0.15, "writeCpu": 0.35, "writeDisk": 0.7}
MODEL = """
z = 2; d = [0.4, 0.3]; p = 0.5; boost = 1.5; n = 4; spare = 1;
station cpu speed [1, boost]; station disk;
U = (think, 1 / z).C; C = (cpu, p / d(1)).D + (cpu, (1 - p) / d(1)).U; D = (disk, 1 / d(2)).C;
U[n]
"""
COUNTERS = """
mu = 2;
Cpu(j) = [j > 0] (go, 3).Cpu(j - 1) + [j < 3] (back, T).Cpu(j + 1);
Disk(j) = [j > 0] (back, mu).Disk(j - 1) + [j < 3] (go, T).Disk(j + 1);
Cpu(3) <go, back> Disk(0)
"""


def states_of(model, names):
    chain = build_chain(model.system, Limits())
    values = np.array([chain.form_values(((name, 1.0),)) for name in names]).T
    return values, steady_state(chain.generator).probability


def sample(model, size, seed=0):
    values, probability = states_of(model, "UCD")
    return dict(zip("UCD", values[np.random.default_rng(seed).choice(len(values), size, p=probability)].T, strict=True))


def chain_log_likelihood(model, data):
    values, probability = states_of(model, "UCD")
    logs = dict(zip(map(tuple, values), np.log(probability), strict=True))
    return sum(logs[row] for row in zip(*data.values(), strict=True))


def means(model, **values):
    return model.with_parameters(values).solve().population


def codes(result):
    return [warning.code for warning in result.warnings]


def test_exact_means_give_back_the_parameters():
    result = fit(pepaqn.load(EXAMPLES / "inference.pepa"), EXAMPLES / "inference.csv", list(TRUTH))
    assert result.parameters == pytest.approx(TRUTH, rel=1e-6)
    data = json.loads(json.dumps(result.to_dict()))
    assert (data["exact"], data["warnings"], data["standard_error"]) == (True, [], dict.fromkeys(TRUTH))


def test_states_give_the_maximum_of_the_chains_likelihood():
    model = pepaqn.parse(MODEL)
    data = sample(model.with_parameters({"d(1)": 0.9, "p": 0.3, "boost": 1.8}), 400)
    result = fit(model, data, {"d( 1 )": None, "p": (0, 1), "boost": None})
    best = result.parameters

    def at(*shifts):
        moved = {name: value + 1e-3 * shift for (name, value), shift in zip(best.items(), sum(shifts), strict=True)}
        return chain_log_likelihood(model.with_parameters(moved), data)

    unit = np.eye(3)
    assert result.log_likelihood == pytest.approx(at(np.zeros(3)), rel=1e-10)
    assert [at(u) - at(-u) for u in unit] == pytest.approx([0] * 3, abs=1e-4)
    hessian = np.array([[at(u, v) - at(u, -v) - at(-u, v) + at(-u, -v) for u in unit] for v in unit]) / 4e-6
    assert list(result.standard_error.values()) == pytest.approx(np.sqrt(np.linalg.inv(-hessian).diagonal()), rel=2e-3)
    assert result.observations == 400


def test_standard_errors_shrink_with_the_observations():
    model = pepaqn.parse(MODEL)
    few, many = (fit(model, means(model, z=3), "z", observations=size).standard_error["z"] for size in (10, 1000))
    assert few == pytest.approx(10 * many)


@pytest.mark.parametrize("guess", [1e-6, 1e-2, 1e3, 1e6])
def test_a_poor_first_guess(guess):
    model = pepaqn.parse(MODEL).with_parameters(n=40)
    result = fit(model.with_parameters({"d(1)": guess}), means(model), ["d(1)", "d(2)"])
    assert result.parameters == pytest.approx({"d(1)": 0.4, "d(2)": 0.3}, rel=1e-5)


@pytest.mark.parametrize(
    ("solver", "tolerance"), [("cubature", 1e-6), ("logistic", 0.15), ("logistic-sampling", 0.15), ("amva", 0.15)]
)
def test_other_solvers(solver, tolerance):
    model = pepaqn.parse("""
        a = 1; b = 1; station s;
        A(k) = [k == 1] (s(1), 1).A(2) + [k == 2] (s(2), a).A(1);
        B(k) = [k == 1] (s(1), 2).B(2) + [k == 2] (s(2), b).B(1);
        A(1)[12] || B(1)[10]""")
    result = fit(model, means(model, a=3, b=0.8), ["a", "b"], solver=solver)
    assert result.parameters == pytest.approx({"a": 3, "b": 0.8}, rel=tolerance)
    assert (result.solver, result.exact) == (solver, solver == "cubature")


def test_what_the_data_cannot_identify():
    model = pepaqn.parse(MODEL)
    data = means(model, z=5)
    result = fit(model, data, ["z", "d(1)", "d(2)", "spare"], observations=50)
    assert set(result.standard_error.values()) == {None}
    assert "spare: it has no effect" in result.warnings[0].message
    assert "z, d(1) and d(2) separately" in result.warnings[1].message
    assert model.with_parameters(result.parameters).solve().population == pytest.approx(data)


def test_an_identified_parameter_keeps_its_error():
    model = pepaqn.parse(MODEL)
    result = fit(model, means(model, z=5), ["z", "spare"], observations=50)
    assert result.standard_error["z"] > 0
    assert result.standard_error["spare"] is None


def test_a_state_that_is_never_seen():
    result = fit(pepaqn.parse(MODEL), {"U": [4, 3, 2], "C": [0, 1, 2], "D": [0, 0, 0]}, ["d(1)", "d(2)"])
    assert result.parameters["d(2)"] < 1e-9
    assert "d(2): the likelihood keeps rising" in result.warnings[0].message
    assert result.standard_error["d(1)"] > 0


def test_bounds_hold():
    model = pepaqn.parse(MODEL)
    result = fit(model, means(model, z=5), {"z": (1, 3), "d(2)": (-1, 7)}, observations=9)
    assert result.parameters["z"] == pytest.approx(3)
    assert codes(result) == ["at-bound"]
    fixed = fit(model.with_parameters(z=3), means(model, z=5), ["d(2)"])
    assert result.parameters["d(2)"] == pytest.approx(fixed.parameters["d(2)"], rel=1e-5)


def test_counters_by_state_or_by_count():
    model = pepaqn.parse(COUNTERS)
    data = means(model, mu=5)
    counts = {name: sum(j * data[f"{name}({j})"] for j in range(4)) for name in ("Cpu", "Disk")}
    assert [fit(model, columns, ["mu"]).parameters["mu"] for columns in (data, counts)] == pytest.approx([5, 5])


def test_a_network_beside_another_part():
    model = pepaqn.parse(MODEL.replace("U[n]", "On = (off, 1).Off; Off = (on, 1).On; U[n] || On"))
    result = fit(model, means(model, z=5), ["z"])
    assert result.parameters["z"] == pytest.approx(5)
    assert codes(result) == ["unused-column"]


@pytest.mark.parametrize(
    ("over", "options", "error", "words"),
    [
        (["zz"], {}, pepaqn.UsageError, "no parameter"),
        ([], {}, pepaqn.UsageError, "at least one parameter"),
        (["n"], {}, pepaqn.UsageError, "n cannot be fitted"),
        ({"z": (3, 1)}, {}, pepaqn.UsageError, "lower bound of z"),
        ({"z": 3}, {}, pepaqn.UsageError, "pair of numbers"),
        (["z"], {"observations": 0}, pepaqn.UsageError, "at least 1"),
        (["z"], {"solver": "magic"}, pepaqn.UsageError, "magic"),
        (["boost"], {}, pepaqn.DataError, "means cannot show"),
    ],
)
def test_wrong_requests(over, options, error, words):
    model = pepaqn.parse(MODEL)
    with pytest.raises(error, match=words):
        fit(model, means(model), over, **options)


def test_a_model_without_product_form():
    with pytest.raises(pepaqn.NotApplicableError, match="unequal weights"):
        fit(pepaqn.parse("r = 1;" + (EXAMPLES / "weighted_sharing.pepa").read_text()), {"Gold": 1}, ["r"])


def test_cubature_of_a_low_degree_is_labelled_approximate():
    model = pepaqn.parse("""
        a = 1; station s;
        A(k) = [k == 1] (s(1), 1).A(2) + [k == 2] (s(2), a).A(1);
        B(k) = [k == 1] (s(1), 2).B(2) + [k == 2] (s(2), 1).B(1);
        A(1)[5] || B(1)[4]""")
    result = fit(model, means(model, a=1.5), ["a"], solver="cubature", degree=5)
    assert not result.exact and result.parameters["a"] == pytest.approx(1.5, rel=0.02)
    with pytest.raises(pepaqn.UsageError, match="degree="):
        fit(model, means(model, a=1.5), ["a"], degree=5)


TIED = "mu = 1.8; r = 2.4; U = (think, 1).A; A = (s, r).U; S = (s, mu).S; U[6] <s> S[2]"


@pytest.mark.parametrize("guess", [{}, {"mu": 1, "r": 1}, {"mu": 3, "r": 2}])
def test_a_maximum_on_a_kink(guess):
    waiting = np.repeat(np.arange(7), [7, 52, 69, 85, 87, 82, 18])
    result = fit(pepaqn.parse(TIED).with_parameters(guess), {"A": waiting, "U": 6 - waiting}, ["mu", "r"])
    assert result.parameters == pytest.approx({"mu": 1.47457, "r": 1.47457}, rel=1e-5)
    assert codes(result) == ["at-kink"] and result.standard_error == {"mu": None, "r": None}
