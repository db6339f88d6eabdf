import math

import pytest
from language.front_end import at, compiled, failure, moves

JOBS = "A = (cpu, 2).B + (cpu, 3).A; B = (think, 1).A; C = (cpu, 7).C;"


@pytest.mark.parametrize(
    ("declaration", "speed"),
    [
        ("station cpu;", lambda n: 1),
        ("station cpu servers 3;", lambda n: min(n, 3)),
        ("station cpu speed [1, 1.6, 1.9];", lambda n: [1, 1.6, 1.9][min(n, 3) - 1]),
        ("s = [2, 3]; station cpu speed s;", lambda n: min(n + 1, 3)),
        ("station cpu speed 2.5;", lambda n: 2.5),
        ("f(n) = sqrt(n); station cpu speed f;", math.sqrt),
        ("f(n) = sum(i in 1..n: 1 / i); station cpu speed f;", lambda n: sum(1 / (i + 1) for i in range(n))),
        ("f(n) = if n == 1 then 1 else 2 * f(n - 1); station cpu speed f;", lambda n: 2 ** (n - 1)),
        ("f(n) = g(n, 1); g(n, i) = if i >= n then i else g(n, i + 1); station cpu speed f;", lambda n: n),
    ],
)
def test_jobs_share_the_speed(declaration, speed):
    specification = compiled(declaration + JOBS + "A[4] || (C[2] / {cpu})")
    found = moves(specification)
    for first, second in [(1, 0), (1, 1), (2, 1), (4, 2)]:
        counts, load = {"A": first, "B": 4 - first, "C": second}, first + second
        rates = [at(rate, counts) for _, rate, _ in found["A"] + found["B"] + found["C"]]
        share = speed(load) / load
        assert rates == pytest.approx([2 * share, 3 * share, 1, 7 * share], rel=1e-14)
        assert at(specification.stations[0].load, counts) == load


def test_each_index_is_a_station():
    text = "station cpu(k) servers k; A(k) = (cpu(k), 1).A(3 - k); A(1)[5]"
    shares = {station.action: at(station.share, {"A(1)": 2, "A(2)": 3}) for station in compiled(text).stations}
    assert shares == {"cpu(1)": 1 / 2, "cpu(2)": 2 / 3}


def test_a_job_whose_rate_is_zero_is_not_at_the_station():
    (station,) = compiled("station cpu; A = (cpu, 1).A; B = (cpu, #A > 1).B; A[2] || B").stations
    assert [at(station.load, {"A": count, "B": 1}) for count in (1, 2)] == [1, 3]


def test_a_speed_is_not_tabulated_for_a_large_array():
    (station,) = compiled("f(n) = sqrt(n); station cpu speed f;" + JOBS + "A[1e12]").stations
    assert at(station.share, {"A": 1e12}) == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("declaration", "code"),
    [
        ("station cpu servers 0;", "bad-speed"),
        ("station cpu servers 1.5;", "not-whole"),
        ("station cpu speed [1, 0];", "bad-speed"),
        ("f(n) = 3 - n; station cpu speed f;", "bad-speed"),
        ("s = [1, 2]; f(n) = s(n); station cpu speed f;", "index-range"),
        ("station cpu; station cpu servers 2;", "double-definition"),
        ("station wait;", "passive-station"),
    ],
)
def test_faulty_stations(declaration, code):
    assert failure(declaration + JOBS + "W = (wait, T).W; A[4] || W").diagnostics[0].code == code
