import pytest

import pepaqn
from pepaqn.cli import run

MM10 = """lambda = 11;
Q(j) = [j < 100] (arrive, lambda).Q(j + 1) + [j > 0] (serve, min(j, 10)).Q(j - 1);
measure jobs = total(Q(j): j); Q(0)"""


def test_the_answer_comes_first_and_the_rest_fits_a_screen(example):
    solution = example("unreliable", n=8, cap=50).solve()
    lines = str(solution).splitlines()
    assert lines[0] == "Measures" and len(lines) <= 30 and max(map(len, lines)) <= 80
    assert any(line.split()[:5] == ["Queue(k,*)", "1", "each", "of", "8;"] for line in lines)
    assert all(name in solution.to_text(all=True) for name in solution.population)


def test_members_that_differ_are_not_called_identical(example):
    text = str(example("unreliable", n=5, cap=4, **{"mu(2)": 3}).solve())
    assert "arrive(*)" in text and "Queue(*,*)" in text and "Queue(k,*)" not in text


def test_a_queue_that_is_often_full_is_shown():
    solution = pepaqn.parse(MM10).solve()
    assert solution.full == {"Q(100)": pytest.approx(1 - solution.throughput["serve"] / 11)}
    assert "Queues at capacity" in str(solution) and solution.to_dict()["full"] == solution.full
    assert not pepaqn.parse(MM10).with_parameters({"lambda": 5}).solve().full


@pytest.mark.parametrize(
    "text",
    [
        "P(k) = (next, 1).P(mod(k, 5) + 1); P(1)",
        "F(k) = [k < 4] (fail, 4 - k).F(k + 1) + [k > 0] (mend, 1).F(k - 1); F(0)",
        "W(k) = [k > 0] (fail, k).W(k - 1) + [k < 4] (mend, 9).W(k + 1); W(4)",
        "Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, 4 * #U).Q(j - 1); U = (t, 1).V; V = (r, 1).U; Q(0) || U",
    ],
)
def test_a_ring_a_count_of_parts_or_an_unbounded_queue_is_never_full(text):
    assert not pepaqn.parse(text).solve().full


def test_a_class_has_its_end_to_end_response_time(example):
    model = example("web_shop", shoppers=3, reports=1)
    shopper, report = model.solve().classes
    assert shopper.response_time == pytest.approx(model.evaluate("mean(passage(think, link, Shopper))"))
    assert report.response_time == pytest.approx(model.evaluate("mean(passage(disk, disk, Report))"))


def test_all_and_a_report_with_a_further_question(tmp_path, capsys):
    (tmp_path / "m.pepa").write_text(MM10)
    assert run(["solve", str(tmp_path / "m.pepa")]) == 0 and "--all" in capsys.readouterr().out
    assert run(["solve", str(tmp_path / "m.pepa"), "--all"]) == 0 and "Q(73)" in capsys.readouterr().out
    assert run(["report", str(tmp_path / "m.pepa"), "--show", "quantile(jobs, 0.5)"]) == 0
    assert "<dt>quantile(jobs, 0.5)</dt><dd>93</dd>" in capsys.readouterr().out


def test_a_plot_draws_a_family_as_a_distribution_apart_from_counts():
    model = pepaqn.parse(MM10.replace("Q(0)", "C = (a, 1).D; D = (b, 1).C; Q(0) || C[40]"))
    families, counts = pepaqn.plot(model.solve()).figure.axes
    assert (families.get_ylabel(), counts.get_xlabel()) == ("probability", "mean population")
    over_time = pepaqn.plot(model.transient([0, 1]), show=["#Q(0)", "#C"]).figure.axes
    assert [axes.get_ylabel() for axes in over_time] == ["probability", "mean population"]
