"""A tagged job's passage in open and mixed networks, against closed forms and large closed networks."""

import math

import numpy as np
import pytest

import pepaqn

TIMES = np.array([0.2, 1.0, 3.0, 8.0])


def passage(text, start, end, tag):
    found = pepaqn.parse(text).passage(start, end, tag=tag, times=TIMES)
    assert found.exact
    assert found.parts[0].method == "product-form"
    return found


def test_several_servers_in_order_follow_erlangs_formula():
    found = passage("station s servers 10; fcfs s; Job = (s, 1).Stop; open((in, 8).Job)", "in", "s", "Job")
    busy = 8**10 / math.factorial(10) / 0.2
    waits = busy / (busy + sum(8**n / math.factorial(n) for n in range(10)))
    late = (1 - waits) * np.exp(-TIMES) + waits * (2 * np.exp(-TIMES) - np.exp(-2 * TIMES))
    assert found.cdf == pytest.approx(1 - late, abs=1e-12)
    assert found.mean == pytest.approx(1 + waits / 2)


def test_single_servers_in_a_row_add_exponential_times():
    text = "station a; station b; fcfs a; fcfs b; A = (a, 2).B; B = (b, 4).Stop; open((in, 1).A)"
    late = (3 * np.exp(-TIMES) - np.exp(-3 * TIMES)) / 2
    assert passage(text, "in", "b", "A").cdf == pytest.approx(1 - late, abs=1e-12)


def test_processor_sharing_has_the_known_variance():
    """Coffman, Muntz and Trotter, "Waiting Time Distributions for Processor-Sharing Systems"."""
    model = pepaqn.parse("station s; Job = (s, 1).Stop; open((in, 0.6).Job)")
    assert model.evaluate("variance(passage(in, s, Job))") == pytest.approx(2.6 / 1.4 / 0.4**2, rel=1e-7)


@pytest.mark.parametrize("order", ["", "fcfs cpu;"])
@pytest.mark.parametrize(("start", "end", "tag"), [("in", "done", "Request"), ("wake", "cpu", "Idle")])
def test_a_mixed_network_is_the_limit_of_a_closed_one(order, start, end, tag):
    """The stream is a station with so many jobs that it is never empty."""
    text = f"""station cpu; station disk servers 2; {order}
        Request = (cpu, 6).(done, 30).NEXT + (cpu, 4).Reading; Reading = (disk, 3).Request;
        Idle = (wake, 0.5).Computing; Computing = (cpu, 4).Idle;"""
    found = passage(text.replace("NEXT", "Stop") + "open((in, 0.8).Request) || Idle[2]", start, end, tag)
    closed = text.replace("NEXT", "Pool") + "station in; Pool = (in, 0.8).Request; Pool[60] || Idle[2]"
    true = passage(closed, start, end, tag)
    assert found.cdf == pytest.approx(true.cdf, abs=found.error_bound + true.error_bound)
    assert found.mean == pytest.approx(true.mean)


def test_a_job_that_leaves_without_the_end_never_ends_and_later_stations_do_not_matter():
    text = "station b; A = (ok, 3).B + (no, 1).Stop; B = (b, 2).Stop; open((in, 1).A)"
    found = passage(text, "in", "ok", "A")
    assert (found.probability, found.mean, found.conditional_mean) == pytest.approx((0.75, math.inf, 0.25))
    assert found.cdf == pytest.approx(0.75 * (1 - np.exp(-4 * TIMES)))
    assert found.parts[0].states == 1


def test_an_unstable_network_has_no_passage():
    with pytest.raises(pepaqn.SolveError, match="unstable"):
        pepaqn.parse("station s; Job = (s, 1).Stop; open((in, 1).Job)").passage("in", "s", tag="Job")


def test_sizing_by_a_percentile_reads_only_the_answer():
    model = pepaqn.parse("""c = 1; station s servers c; User = (ask, 0.1).Waits; Waits = (s, 1).User;
        query late = quantile(passage(ask, s, User), 0.95); User[60]""")
    late = {c: model.with_parameters({"c": c}).evaluate("late") for c in range(5, 10)}
    best = pepaqn.optimize(model, minimize="c", over={"c": (1, 20)}, subject_to="late <= 3.4")
    assert best.parameters["c"] == min(c for c in late if late[c] <= 3.4) > 5
    assert best.exhaustive
    assert best.evaluations == 1
    with pytest.raises(pepaqn.SolveError, match="no point in the ranges"):
        pepaqn.optimize(model, minimize="c", over={"c": (1, 20)}, subject_to="late <= 2")
