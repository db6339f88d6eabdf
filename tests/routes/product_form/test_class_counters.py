from random import Random

import pytest
from against_plain import agrees, random_measures, rate, reason, side_by_side
from plain_pepa import Step

import pepaqn

GRID = """a = 12; b = 9; mu(s, r) = s + 2 * r; share(i, j) = min(i + j, 2) / (i + j);
before(s) = 1 + mod(s + 1, 3);
Q(s, i, j) = [i > 0] (a(s), mu(s, 1) * i * share(i, j)).Q(s, i - 1, j) + [i < a] (a(before(s)), T).Q(s, i + 1, j)
           + [j > 0] (b(s), mu(s, 2) * j * share(i, j)).Q(s, i, j - 1) + [j < b] (b(before(s)), T).Q(s, i, j + 1);
measure first = total(Q(s, i, j): (s == 1) * (i + 2 * j));
Q(1, a, b) <*> Q(2, 0, 0) <*> Q(3, 0, 0)"""
JOBS = """station serve(s) servers 2; Job(r, s) = (serve(s), s + 2 * r).Job(r, 1 + mod(s, 3));
measure first = #Job(1, 1) + 2 * #Job(2, 1); Job(1, 1)[12] || Job(2, 1)[9]"""


def test_counters_of_two_classes_are_the_network_of_their_jobs():
    solution, expected = (pepaqn.parse(text).with_limits(states=1).solve(variance=True) for text in (GRID, JOBS))
    assert vars(solution.measures["first"]) == pytest.approx(vars(expected.measures["first"]))
    assert solution.distribution("first") == pytest.approx(expected.distribution("first"))


def test_a_station_that_favours_one_class_goes_to_the_chain():
    model = pepaqn.parse(GRID.replace("min(i + j, 2) / (i + j)", "1 / (i + 2 * j)"))
    assert "is not an equal share" in reason(model, "product-form")


def random_counters(random, apart, flaw):
    """Two classes go round two stations. A station is one counter for both, or with `apart` one for each."""
    sizes, processes, starts = (2, random.randint(1, 2)), {}, []
    for station, other in ("PQ", "QP"):
        servers, rates = random.choice([1, 2, 9]) if station == "Q" else 1, (rate(random), rate(random))
        for kinds in ([0], [1]) if apart else ([0, 1],):
            prefix = station + "xy"[kinds[0]] * apart
            states = [(i, j) for i in range(1 + sizes[0] * (0 in kinds)) for j in range(1 + sizes[1] * (1 in kinds))]

            def name(jobs, kind=0, step=0, prefix=prefix):
                return f"{prefix}{jobs[0] + step * (kind == 0)}{jobs[1] + step * (kind == 1)}"

            for jobs in states:
                elsewhere = [f"{n} * #{station}{'y0' if kinds == [0] else 'x'}{n}{'0' * kinds[0]}" for n in (1, 2)]
                load = " + ".join([str(sum(jobs)), *elsewhere[: sizes[1 - kinds[0]] * apart]])
                steps = processes[name(jobs)] = []
                for kind in kinds:
                    share = f"min({load}, {servers}) / ({load} + {int(flaw == 'weights' and kind == 0)})"
                    if jobs[kind]:
                        speed = f"{rates[kind]} * {1 if flaw == 'turns' else jobs[kind]} * {share}"
                        steps.append(Step(f"from{station}{kind}", speed, name(jobs, kind, -1)))
                    if jobs[kind] < sizes[kind] and not (flaw == "full" and station == "Q" and sum(jobs) == 1):
                        steps.append(Step(f"from{other}{kind}", 1, name(jobs, kind, 1), True))
            starts.append(name(states[-1 if station == "P" else 0]))
    here, there = (side_by_side([name for name in starts if name[0] == station]) for station in "PQ")
    return processes, ("coop", here, there, {f"from{station}{kind}" for station in "PQ" for kind in (0, 1)})


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("flaw", [None, "weights", "turns", "full"])
def test_random_counters_agree_with_the_plain_chain(apart, flaw):
    random = Random(f"{apart}{flaw}")
    for _ in range(1 if flaw else 4):
        processes, system = random_counters(random, apart, flaw)
        measures = random_measures(random, processes)
        if flaw == "full":
            measures = {"first": f"#{next(iter(processes))}"}
        assert agrees(processes, system, measures, "product-form") == (flaw is None)
