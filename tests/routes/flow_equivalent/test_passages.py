"""A tagged job's passage through flow-equivalent servers, against the whole chain and Little's law."""

import pytest
from routes.flow_equivalent.test_flow_equivalent import APPROXIMATE, EXACT, THREAD_POOL
from routes.flow_equivalent.test_nested_pools import TIERS

import pepaqn
from pepaqn.errors import NotApplicableError
from pepaqn.routes.flow_equivalent import long_run

METHOD = "flow-equivalent"
SMALL_TIERS = TIERS.replace("users = 9; threads = 4", "users = 6; threads = 3")


def both(text, start, end, tag):
    model = pepaqn.parse(text)
    return (model.passage(start, end, tag=tag, method=method, times=[0.5, 1, 2]) for method in (METHOD, "ctmc"))


@pytest.mark.parametrize(
    ("text", "start", "end", "tag"),
    [
        (THREAD_POOL, "think", "release", "User"),
        (THREAD_POOL, "disk", "disk", "User"),
        (THREAD_POOL, "release", "admit", "Free"),
        (f"fcfs admit; {THREAD_POOL}", "think", "release", "User"),
        (THREAD_POOL.replace("(disk, 8).AtCpu", "(disk, 8).AtCpu + (disk, 3).AtDisk"), "think", "disk", "User"),
        (APPROXIMATE["two classes"][0], "rest", "release", "B"),
        (APPROXIMATE["release on the way out of a server"][0], "think", "disk", "U"),
        (APPROXIMATE["servers, a delay inside and two exits"][0], "think", "release", "U"),
        (APPROXIMATE["two subnetworks"][0], "think", "release", "U"),
    ],
)
def test_it_is_close_to_the_chain_and_labelled(text, start, end, tag):
    found, exact = both(text, start, end, tag)
    assert not found.exact and found.parts[0].states < exact.parts[0].states
    assert found.mean == pytest.approx(exact.mean, rel=0.01)
    assert found.quantiles == pytest.approx(exact.quantiles, rel=0.035)


@pytest.mark.parametrize(
    ("name", "start", "end", "tag"),
    [
        ("one class", "t", "disk", "U"),
        ("no think time", "net", "disk", "N"),
        ("two entries and two exits", "t", "r", "U"),
    ],
)
def test_the_mean_in_a_product_form_network_is_exact_but_the_label_stays(name, start, end, tag):
    found, exact = both(EXACT[name], start, end, tag)
    assert found.mean == pytest.approx(exact.mean, rel=1e-8) and not found.exact


def test_a_lone_job_loses_nothing():
    found, exact = both(THREAD_POOL.replace("User[6]", "User"), "think", "release", "User")
    assert found.cdf == pytest.approx(exact.cdf, rel=1e-8)


@pytest.mark.parametrize("nested", [False, True])
def test_the_mean_obeys_littles_law(monkeypatch, nested):
    if nested:
        monkeypatch.setattr(long_run, "_AFFORDABLE_OUTER_CHAIN", 0)
    mean, by_little = "mean(passage(request, respond, User))", "(users - mean(#User)) / throughput(respond)"
    found = pepaqn.parse(SMALL_TIERS).solve(METHOD, show=[mean, by_little])
    assert not found.exact
    assert found.queries[mean] == pytest.approx(found.queries[by_little], rel=2e-3)


@pytest.mark.parametrize("patience", [0, 2])
def test_nested_pools_are_close_to_the_chain(monkeypatch, patience):
    monkeypatch.setattr(long_run, "_AFFORDABLE_OUTER_CHAIN", 0)
    found, exact = both(SMALL_TIERS.replace("patience = 0", f"patience = {patience}"), "request", "respond", "User")
    assert 10 * found.parts[0].states < exact.parts[0].states
    assert found.quantiles == pytest.approx(exact.quantiles, rel=0.035)


@pytest.mark.parametrize(
    ("text", "start", "end", "tag", "words"),
    [
        (f"fcfs disk; {THREAD_POOL}", "think", "release", "User", "keeps no order"),
        (SMALL_TIERS, "getThread", "respond", "Thread", "is a token"),
        (THREAD_POOL, "think", "release", None, "a tagged job's passage"),
    ],
)
def test_a_refusal_gives_its_reason(monkeypatch, text, start, end, tag, words):
    monkeypatch.setattr(long_run, "_AFFORDABLE_OUTER_CHAIN", 0)
    with pytest.raises(NotApplicableError, match=words):
        pepaqn.parse(text).passage(start, end, tag=tag, method=METHOD)
