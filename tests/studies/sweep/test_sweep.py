import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import pepaqn
from pepaqn.analysis.inquiry import Inquiry
from pepaqn.cli import run

EXAMPLES = Path(__file__).parents[3] / "examples"
QUEUE = """
lambda = 1; mu(k) = 2; cap = 3;
Queue(j) = [j < cap] (arrive, lambda).Queue(j + 1) + [j > 0] (serve, mu(j)).Queue(j - 1);
measure jobs = sum(j in 1..cap: j * #Queue(j));
Queue(0)
"""


def jobs(arrival, cap, second=2.0):
    weights = np.cumprod([1, *(arrival / (second if j == 2 else 2) for j in range(1, int(cap) + 1))])
    return weights @ np.arange(len(weights)) / weights.sum()


@pytest.fixture
def queue():
    return pepaqn.parse(QUEUE)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "queue.pepa").write_text(QUEUE)
    return str(tmp_path / "queue.pepa")


def test_grid_agrees_with_closed_form(queue):
    result = pepaqn.sweep(queue, {"lambda": "0.5:2:0.5", "cap": [2, 5], "mu( 2 )": [1, 7]})
    assert list(result.parameters) == ["lambda", "cap", "mu(2)"]
    assert result.parameters["lambda"][:5].tolist() == [0.5, 1, 1.5, 2, 0.5]
    assert result.values["jobs"] == pytest.approx(list(map(jobs, *result.parameters.values())), rel=1e-10)
    assert result.exact and not result.failures and not result.warnings


def test_default_is_throughputs_without_measures():
    model = pepaqn.parse("r = 1; P = (a(1), r).Q + (a(2), r).Q; Q = (b, 2).P; P")
    values = pepaqn.sweep(model, {"r": [1, 3]}).values
    assert list(values) == ["throughput(a)", "throughput(b)"]
    assert values["throughput(a)"] == pytest.approx([1, 1.5])


def test_state_space_is_reused(queue, monkeypatch):
    seen, start = [], Inquiry.__init__
    monkeypatch.setattr(Inquiry, "__init__", lambda *given: seen.append(given[-1]) or start(*given))
    pepaqn.sweep(queue, {"lambda": [0.3, 0.7, 1.1, 1.3]}, method="ctmc")
    assert seen[-1].hits == 3


def test_failed_points_lose_no_others(queue):
    result = pepaqn.sweep(queue, {"lambda": [-2, -1, 0, 1]}, ["jobs", "jobs / throughput(serve)"])
    assert list(result.failures) == [0, 1, 2]
    assert result.values["jobs"][2:] == pytest.approx([0, jobs(1, 3)])
    negative, undefined = result.failure_report()
    assert "lambda=-2 and 1 other point" in negative and "division by zero" in undefined
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["values"]["jobs"][0] is None


def test_all_failing_alike_is_the_models_error(queue):
    with pytest.raises(pepaqn.ModelError, match="-2"):
        pepaqn.sweep(queue, {"lambda": [-2, -1.5]})


@pytest.mark.parametrize(
    ("vary", "show", "message"),
    [
        ({"lamda": [1]}, (), "lambda, mu and cap"),
        ({}, (), "at least one parameter"),
        ({"lambda": []}, (), "at least one value"),
        ({"lambda": [1, float("nan")]}, (), "finite"),
        ({"lambda": "1:x"}, (), "`vary=` lambda"),
        ({"mu(2)": [1], "mu( 2)": [2]}, (), "twice"),
        ({"lambda": [1]}, "job", "jobs"),
        ({"lambda": [1]}, "throughput(serv)", "did you mean `serve`"),
        ({"lambda": [1]}, [3], "string"),
    ],
)
def test_bad_input_is_refused_before_solving(queue, monkeypatch, vary, show, message):
    monkeypatch.delattr(Inquiry, "ask")
    with pytest.raises(pepaqn.UsageError, match=message):
        pepaqn.sweep(queue, vary, show)


def test_grid_size_is_limited(queue):
    with pytest.raises(pepaqn.LimitError, match=r"40,000 points.*sweep_points"):
        pepaqn.sweep(queue, {"lambda": "1:200", "cap": "1:200"})


def test_warnings_come_once_and_say_where(queue):
    (warning,) = pepaqn.sweep(queue, {"lambda": [1, 2], "cap": [2, 3]}, "#Queue(3)").warnings
    assert warning.code == "absent-name" and warning.details == ("at lambda=1, cap=2 and 1 other point",)


def test_a_price_that_only_a_query_reads_is_not_idle():
    model = pepaqn.parse("price = 1; cost = 2 * price;" + QUEUE)
    assert not pepaqn.sweep(model, {"price": [1, 2]}, "cost * jobs").warnings
    assert "ineffective-set" in [warning.code for warning in pepaqn.sweep(model, {"price": [1, 2]}).warnings]


def test_simulation_is_labelled_and_has_intervals(queue):
    result = pepaqn.sweep(queue, {"lambda": [1]}, ["jobs", "3 * jobs"], method="simulate", seed=1, precision=0.3)
    assert not result.exact and "APPROXIMATE" in str(result) and "simulate" in result.to_csv()
    assert result.half_width["3 * jobs"] == pytest.approx(3 * result.half_width["jobs"])
    assert abs(result.values["jobs"][0] - jobs(1, 3)) < 3 * result.half_width["jobs"][0]


def test_variance_grid_agrees_with_single_studies():
    model = pepaqn.load(EXAMPLES / "unreliable.pepa").with_parameters(n=2, cap=2)
    result = pepaqn.sweep_variance(model, {"xi": "log:0.1:10:3"})
    for row in range(3):
        study = pepaqn.variance(model.with_parameters(result.setting(row)), distributions=False)
        expected = {"mean": study.mean, "estimate": study.variance["exact"], **study.found}
        expected |= {f"{method}_error": error for method, error in study.relative_error.items()}
        assert {name: values[row] for name, values in result.values.items()} == pytest.approx(expected, rel=1e-8)
    with pytest.raises(pepaqn.UsageError, match="the measures are jobs"):
        pepaqn.sweep_variance(model, {"xi": [1]}, "job")


def test_command_prints_the_rest_and_exits_3(file, capsys):
    assert run(["sweep", file, "--vary", "lambda=-1,1", "--set", "mu(2)=4", "--csv", "--workers", "1"]) == 3
    out, err = capsys.readouterr()
    failed, solved = csv.DictReader(io.StringIO(out))
    assert failed["error"] and not failed["jobs"] and "failed at lambda=-1" in err
    assert float(solved["jobs"]) == pytest.approx(jobs(1, 3, 4))
    assert run(["sweep", file, "--vary", "cap=1", "--vary", "cap=2"]) == 2


@pytest.mark.parametrize("workers", [[], ["--workers", "1"]])
def test_interrupt_prints_the_finished_points(file, capsys, monkeypatch, workers):
    ask = Inquiry.ask

    def until_three(inquiry, questions):
        if inquiry.instance.overrides["lambda"] == 3:
            raise KeyboardInterrupt
        return ask(inquiry, questions)

    monkeypatch.setattr(Inquiry, "ask", until_three)
    assert run(["sweep", file, "--vary", "lambda=1:5", "--json", *workers]) == 130
    result = json.loads(capsys.readouterr().out)
    assert result["unfinished"] == 3 and result["values"]["jobs"] == pytest.approx([jobs(1, 3), jobs(2, 3)])
