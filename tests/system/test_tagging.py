import pytest
from language.front_end import compiled

from pepaqn.system.symmetry.tagging import tag_warnings

MODEL = """
U = (think, 1).A; A = (serve, T).U + (give_up, 1).U; Slow = (serve, 3).Slow; Fast = (serve, 30).Fast; Pair = U || U;
Q(j) = [j < 3] (think, 1).Q(j + 1) + [j > 0] (serve, 2).Q(j - 1);
"""


def codes(equation, tag, start="think", end="serve"):
    return [warning.code for warning in tag_warnings(compiled(MODEL + equation).root, tag, {start}, {end})]


@pytest.mark.parametrize("tag", ["Pair", "U", "A"])
@pytest.mark.parametrize(
    ("equation", "is_ambiguous"),
    [
        ("(Pair <serve> Slow) || (Pair <serve> Fast)", True),
        ("((Pair <serve> Slow) || (Pair <serve> Fast))[2]", True),
        ("((Pair <serve> Slow) || (Pair[2] <serve> Slow))", True),
        ("(Pair[2][think] || Pair) <serve> Slow", True),
        ("(Pair <serve> Slow) || (Slow <serve> Pair)", False),
        ("(Pair <serve> Slow)[3]", False),
        ("(Pair || Pair[2]) <serve> (Slow || Fast)", False),
    ],
)
def test_copies_in_different_places(equation, is_ambiguous, tag):
    assert codes(equation, tag) == (["ambiguous-tag"] if is_ambiguous else [])


def test_a_counter_follows_no_job():
    assert codes("Q(0)", "Q(0)") == codes("Q(0) || Slow", "Q(2)") == ["tagged-counter"]
    assert codes("Q(0)", "Q(0)", end="think") == []
    assert codes("Q(0) || (U <serve> Slow)", "U") == []
    assert codes("Staged = (think, 1).(think, 1).(think, 1).(serve, 1).Staged; Staged", "Staged") == []
