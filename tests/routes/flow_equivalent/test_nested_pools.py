"""Pools aggregated from the inside out, against the whole chain."""

import pytest

import pepaqn
from pepaqn.routes.flow_equivalent import long_run, nested, regions

TIERS = """
users = 9; threads = 4; conns = 2; patience = 0;
station app servers 2; station db;
User = (request, 0.8).WaitThread;
WaitThread = (getThread, 500).AtApp + (giveUp, patience).User;
AtApp = (app, 5).WaitConn + (app, 3).Reply;
WaitConn = (getConn, 500).AtDb;
AtDb = (db, 9).Commit;
Commit = (commit, 40).AtApp;
Reply = (respond, 100).User;
Thread = (getThread, infty).Busy; Busy = (respond, infty).Thread;
Conns(k) = [k < conns] (getConn, infty).Conns(k + 1) + [k > 0] (commit, infty).Conns(k - 1);
measure inside = #AtApp + #WaitConn + #AtDb + #Commit + #Reply;
measure waiting = #WaitThread + #WaitConn;
(User[users] <getThread, respond> Thread[threads]) <getConn, commit> Conns(0)
"""


@pytest.fixture(autouse=True)
def always_nested(monkeypatch):
    monkeypatch.setattr(long_run, "_AFFORDABLE_OUTER_CHAIN", 0)


@pytest.mark.parametrize(("small_chain", "patience"), [(300, 0), (0, 0), (300, 2)])
def test_it_is_close_to_the_chain_and_conserves_jobs_and_tokens(monkeypatch, small_chain, patience):
    monkeypatch.setattr(regions, "_SMALL_CHAIN", small_chain)
    model = pepaqn.parse(TIERS).with_parameters(patience=patience)
    found, exact = model.solve("flow-equivalent"), model.solve("ctmc")
    assert not found.exact and "Conns(0)" in str(model.explain("flow-equivalent")).split("inside out")[1]
    assert found.throughput == pytest.approx(exact.throughput, rel=0.04)
    assert found.population == pytest.approx(exact.population, rel=0.08)
    means = found.population
    assert means["User"] + means["WaitThread"] + found.measures["inside"].mean == pytest.approx(9)
    assert means["Busy"] == pytest.approx(found.measures["inside"].mean) == pytest.approx(4 - means["Thread"])
    assert found.distribution("inside") == pytest.approx(found.distribution("Busy"))
    assert found.throughput["getConn"] == pytest.approx(found.throughput["commit"])


def test_pools_that_never_run_out_lose_nothing():
    model = pepaqn.parse(TIERS).with_parameters(users=4, conns=4)
    found, exact = model.solve("flow-equivalent"), model.solve("ctmc")
    assert found.population == pytest.approx(exact.population, rel=1e-9)
    assert found.distribution("waiting") == pytest.approx(exact.distribution("waiting"), rel=1e-9)


def test_a_long_queue_for_a_full_pool_is_not_solved_for_every_length():
    model = pepaqn.parse(TIERS).with_parameters(users=3000, threads=2)
    found, saturated = model.solve("flow-equivalent"), model.with_parameters(users=60).solve("ctmc")
    assert found.throughput["respond"] == pytest.approx(saturated.throughput["respond"], rel=1e-3)
    assert found.population["User"] + found.population["WaitThread"] + 2 == pytest.approx(3000, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(commit, 40).AtApp", "(commit, 40).AtApp + (leak, 1).AtApp", "fixed number"),
        ("(request, 0.8)", "(request, 0.8 / (1 + #AtDb))", "counts AtDb"),
        ("(User[users] <", "Other = (x, 1).(y, 1).(z, 1 + #AtDb).Other; ((User[users] || Other) <", "Conns(0) can be"),
    ],
)
def test_what_is_not_nested_is_refused_with_the_reason(old, new, words):
    system = pepaqn.parse(TIERS.replace(old, new)).system
    assert words in nested.find_regions(system).reason
