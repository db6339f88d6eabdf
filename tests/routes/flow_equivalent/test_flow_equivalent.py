import numpy as np
import pytest
from routes.product_form.against_chain import assert_agrees, assert_close, system_of

import pepaqn
from pepaqn.limits import Limits
from pepaqn.routes.flow_equivalent import solution
from pepaqn.routes.flow_equivalent.solution import find_subnetworks, solve_reduction

STATIONS = "station cpu servers 2; station disk;"
POOL = "Free = (admit, T).Held; Held = (release, T).Free;"
USER = """
User = (think, 0.4).Waiting; Waiting = (admit, 200).AtCpu;
AtCpu = (cpu, 6).AtDisk + (cpu, 3).Leaving; AtDisk = (disk, 8).AtCpu; Leaving = (release, 200).User;
"""
THREAD_POOL = f"{STATIONS} {POOL} {USER} User[6] <admit, release> Free[3]"

APPROXIMATE = {
    "thread pool": (THREAD_POOL, 1),
    "two classes": (
        f"""{STATIONS} {POOL} {USER} B = (rest, 1).BW; BW = (admit, 200).BD; BD = (disk, 5).BC;
        BC = (cpu, 4).BL; BL = (release, 200).B; (User[3] || B[2]) <admit, release> Free[3]""",
        1,
    ),
    "resident batch jobs": (
        f"{STATIONS} {POOL} {USER} B = (cpu, 9).BD; BD = (disk, 30).B; (User[4] <admit, release> Free[3]) || B",
        1,
    ),
    "release on the way out of a station": (
        """station cpu; U = (think, 1).W; W = (admit, 99).C; C = (cpu, 4).D; D = (disk, 6 / #D).U;
        F = (admit, T).H; H = (disk, T).F; U[5] <admit, disk> F[3]""",
        1,
    ),
    "release on the way out of a server": (
        """U = (think, 1).W; W = (admit, 99).C; C = (cpu, T).D; D = (disk, T).U; F = (admit, T).H; H = (disk, T).F;
        Cpu = (cpu, 4).Cpu; Disk = (disk, 6).Disk; F[3] <admit, disk> U[5] <cpu, disk> (Cpu || Disk)""",
        1,
    ),
    "admission by a count": (
        f"""{STATIONS} U = (think, 1).W; W = (admit, 99 * (#C + #D < 3) / #W).C; C = (cpu, 4).D; D = (disk, 6).U;
        U[5]""",
        1,
    ),
    "servers, a delay inside and two exits": (
        f"""{POOL} U = (think, 1).W; W = (admit, 99).C; C = (cpu, 3 * T).N + (cpu, T).Bad; N = (wire, 9).D;
        D = (disk, T).C + (disk, 2 * T).Good; Good = (release, 99).U; Bad = (release, 9).U;
        Cpu = (cpu, 9).Cpu; Disk = (disk, 7).Disk; (U[4] <admit, release> Free[3]) <cpu, disk> (Cpu || Disk)""",
        1,
    ),
    "two subnetworks": (
        f"""{STATIONS} {POOL} station s; U = (think, 1).E(1); E(k) = [k == 1] (s(1), 7).E(2) + [k == 2] (s(2), 8).W;
        W = (admit, 99).C; C = (cpu, 4).D; D = (disk, 6).L; L = (release, 99).U; U[4] <admit, release> Free[3]""",
        2,
    ),
}

EXACT = {
    "one class": f"{STATIONS} U = (t, 1).C; C = (cpu, 3).D; D = (disk, 4).C + (disk, 2).U; U[5]",
    "no think time": f"{STATIONS} station net; N = (net, 2).C; C = (cpu, 3).D; D = (disk, 4).N; N[5]",
    "two entries and two exits": f"""{STATIONS} U = (t, 1).C + (t, 2).D; V = (r, 2).U;
        C = (cpu, 3).E + (cpu, 1).V; E = (cpu, 2).D; D = (disk, 4).C + (disk, 2).U; U[3]""",
    "enough threads": f"{STATIONS} {POOL} {USER} User[3] <admit, release> Free[3]",
}


@pytest.mark.parametrize("name", APPROXIMATE)
def test_close_to_the_chain_and_labelled(name):
    text, subnetworks = APPROXIMATE[name]
    model = pepaqn.parse(text)
    reduction = find_subnetworks(model.system)
    found, expected = solve_reduction(reduction, Limits()), model.solve("ctmc")
    assert len(reduction.describe()) == subnetworks
    assert not found.exact
    assert found.states <= reduction.state_bound
    assert found.states < expected.parts[0].states
    assert found.throughput == pytest.approx(expected.throughput, rel=0.03)
    assert found.population == pytest.approx(expected.population, abs=0.1)
    forms = [((name, 1.0),) for name in found.population]
    values, probability = found.distribution(forms)
    assert probability @ values == pytest.approx(list(found.population.values()))


@pytest.mark.parametrize("name", EXACT)
def test_exact_in_a_network(name):
    system = system_of(EXACT[name])
    found = solve_reduction(find_subnetworks(system), Limits())
    assert_agrees(system, found)
    assert len(found.stations) == len(system.stations)
    assert (found.solver == "cmva") == (found.states is None) == (name != "two entries and two exits")


def test_variance_is_close_to_the_chain():
    model = pepaqn.parse(f"measure inside = #AtCpu + 2 * #AtDisk + #Waiting; {THREAD_POOL}")
    found, expected = (model.solve(how, variance=True).measures["inside"] for how in ("flow-equivalent", "ctmc"))
    assert found.variance == pytest.approx(expected.variance, rel=0.05)


def test_tables_cover_only_the_jobs_that_can_be_inside(monkeypatch):
    reduction = find_subnetworks(system_of(APPROXIMATE["two classes"][0].replace("Free[3]", "Free[2]")))
    expected = solve_reduction(reduction, Limits())
    monkeypatch.setattr(solution, "_SMALL_TABLE", 1)
    assert np.array_equal(solution._most_inside(reduction, Limits()), [[2, 2]])
    assert_close(solve_reduction(reduction, Limits()).population, expected.population)


def test_a_way_out_that_can_block_stays_outside():
    text = f"""{STATIONS} U = (t, 1).C; C = (cpu, 4).D; D = (disk, 6).N; N = (net, 5 / #N).U;
        Open = (net, T).Shut; Shut = (open, 2).Open; U[4] <net> Open"""
    found = solve_reduction(find_subnetworks(system_of(text)), Limits())
    assert [station.name for station in found.stations] == ["cpu", "disk"]
    assert found.throughput == pytest.approx(pepaqn.parse(text).solve("ctmc").throughput, rel=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P = (a, 1).Q; Q = (b, 1).P; P[2] <a> P", "no jobs share a station"),
        ("station cpu; U = (t, 1).A; A = (cpu, 1).U; U[3]", "would save nothing"),
        (f"{STATIONS} U = (t, 1).C; C = (cpu, 4).D + (quit, 1).U; D = (disk, 6).U; U[3]", "time-out"),
        (f"{STATIONS} U = (t, 1).C; C = (cpu, 4).D; D = (disk, 6).U; M = (m, #D).M; U[3] || M", "depends on #D"),
    ],
)
def test_refusal_names_the_cause(text, words):
    assert words in find_subnetworks(system_of(text)).reason
