"""How a passage with outcomes and confidence intervals shows itself."""

import json
from dataclasses import replace

import pytest

import pepaqn

pytest.importorskip("matplotlib").use("Agg")


@pytest.fixture
def estimated(example):
    model = example("help_desk_in_order")
    found = model.passage("call", ["answer", "hangUp"], tag="Working", times=[1, 5], quantiles=[0.5])
    widths = {name: replace(way, probability=0.03125, cdf=way.cdf / 100) for name, way in found.outcomes.items()}
    return replace(found, exact=False, half_width=replace(found, mean=0.0625, cdf=found.cdf / 100, outcomes=widths))


def test_text_json_and_csv_have_the_intervals(estimated):
    rows = [line.split() for line in str(estimated).splitlines()]
    assert ["mean", "3.076593", "0.0625"] in rows
    assert ["probability", "0.6923407", "0.03125", "0.3076593", "0.03125"] in rows
    widths = json.loads(json.dumps(estimated.to_dict()))["half_width"]
    assert (widths["mean"], widths["outcomes"]["answer"]["probability"]) == (0.0625, 0.03125)
    assert "cdf(hangUp) +/-" in estimated.to_csv().splitlines()[0]


def test_the_plot_has_a_curve_for_each_outcome_and_says_that_it_is_approximate(estimated):
    axes = pepaqn.plot(estimated)
    curves = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert curves["cdf(answer)"] == pytest.approx(estimated.outcomes["answer"].cdf)
    assert curves["cdf(answer)"] + curves["cdf(hangUp)"] == pytest.approx(curves["cdf"])
    assert "APPROXIMATE" in axes.get_title(loc="left")
