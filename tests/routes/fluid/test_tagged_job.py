"""A tagged job in the fluid limit, against exact passages in large populations."""

import math

import pytest

import pepaqn

LEVELS = [0.5, 0.95]


@pytest.mark.parametrize("order", ["", "fcfs serve;"])
def test_a_saturated_station_is_close_to_the_exact_passage(order):
    model = pepaqn.parse(f"station serve servers 200; {order} U = (ask, 1).W; W = (serve, 1).U; U[1000]")
    exact, fluid = (model.passage("ask", "serve", tag="U", quantiles=LEVELS, method=m) for m in ("auto", "fluid"))
    assert fluid.quantiles == pytest.approx(exact.quantiles, rel=0.005)
    assert fluid.mean == pytest.approx(4, rel=1e-6)
    assert not fluid.exact
    assert "approximated" in [warning.code for warning in fluid.warnings]


def test_callers_who_hang_up_in_line():
    """Those who stay wait for the time t at which e^-t of them are left, and that is the share that is served."""
    text = """fcfs answer; U = (call, 1).W; W = (answer, infty).U + (quit, 1).U; Desk = (answer, 400).Desk;
        U[2000] <answer> Desk"""
    found = pepaqn.parse(text).passage("call", ["answer", "quit"], tag="U", method="fluid", quantiles=[0.5])
    assert found.outcomes["answer"].probability == pytest.approx(1 / 3, rel=0.002)
    assert found.outcomes["answer"].conditional_quantiles[0.5] == pytest.approx(math.log(3), rel=0.005)


def test_a_job_of_a_stream_that_finds_idle_servers_does_not_wait():
    text = "station s servers 500; Job = (s, 2).Stop + (quit, 2).Stop; open((in, 400).Job)"
    found = pepaqn.parse(text).passage("in", "s", tag="Job", method="fluid", times=[1])
    assert (found.probability, found.cdf[0]) == pytest.approx((0.5, 0.5 * (1 - math.exp(-4))))


def test_an_untagged_passage_is_refused():
    with pytest.raises(pepaqn.NotApplicableError, match="only a tagged job"):
        pepaqn.parse("U = (a, 1).W; W = (b, 1).U; U[9]").passage("a", "b", method="fluid")


def test_a_namesake_outside_a_composite_is_not_taken_for_the_tagged_copy():
    model = pepaqn.parse(
        """A = (ask, 1).W; W = (serve, 2).A; B = (serve, infty).C; C = (rest, 1).B; (A <serve> B)[300] || A[300]"""
    )
    with pytest.raises(pepaqn.SolveError, match="not a copy in one array"):
        model.evaluate("mean(passage(ask, serve, A))", method="fluid")
