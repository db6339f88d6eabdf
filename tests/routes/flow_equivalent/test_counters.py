import pytest

import pepaqn

COUNTERS = """n = 8; room = 8;
Cpu(j) = [j < room] (enter, T).Cpu(j + 1) + [j < room] (back, T).Cpu(j + 1)
       + [j > 0] (read, 3 * min(j, 2)).Cpu(j - 1) + [j > 0] (leave, 2 * min(j, 2)).Cpu(j - 1);
Disk(j) = [j < room] (read, T).Disk(j + 1) + [j > 0] (back, 5).Disk(j - 1);
Home(j) = [j < n] (leave, T).Home(j + 1) + [j > 0] (enter, 0.4 * j).Home(j - 1);
User = (think, 0.4).Ready; Ready = (enter, 9).Busy; Busy = (leave, T).User;
Open = (enter, T).Open + (shut, 0.1).Shut; Shut = (reopen, 1).Open;
measure atDisk = total(Disk(j): j); measure both = #Cpu(0) * #Disk(1);
"""


def results(solution):
    moments = {f"{kind} {name}": x for name, each in solution.measures.items() for kind, x in vars(each).items()}
    return solution.population | solution.throughput | moments


def test_counters_in_a_whole_network_are_exact():
    model = pepaqn.parse(COUNTERS + "Home(n) <*> Cpu(0) <*> Disk(0)")
    solution = model.solve("flow-equivalent", variance=True)
    assert solution.exact
    assert results(solution) == pytest.approx(results(model.solve("ctmc", variance=True)))


@pytest.mark.parametrize("outside", ["Home(n)", "User[n]"])
def test_counters_behind_a_door_that_shuts(outside):
    model = pepaqn.parse(COUNTERS + f"({outside} <enter> Open) <enter, leave> (Cpu(0) <read, back> Disk(0))")
    solution = model.solve("flow-equivalent", variance=True)
    assert not solution.exact
    assert solution.parts[0].states < model.solve("ctmc").parts[0].states / 3
    assert results(solution) == pytest.approx(results(model.solve("ctmc", variance=True)), rel=0.03, abs=0.003)


def test_counters_that_can_fill_up_are_refused():
    model = pepaqn.parse(COUNTERS + "User[n] <enter, leave> (Cpu(0) <read, back> Disk(0))").with_parameters(room=3)
    with pytest.raises(pepaqn.NotApplicableError, match="they may block"):
        model.solve("flow-equivalent")
