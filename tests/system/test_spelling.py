import pytest
from language.front_end import compiled

SHOP = "A = ({right}, 1).(rest, 1).A; B = ({wrong}, 1).(rest, 1).B; S = ({right}, 1).S;"


def misspelt(text):
    return [warning for warning in compiled(text).warnings if warning.code == "misspelt-action"]


@pytest.mark.parametrize("wrong", ["delvier", "delivr", "delliver", "delover", "delivers", "deLiver"])
@pytest.mark.parametrize("equation", ["S <deliver> (A || B)", "(B[2] || A) <deliver> S"])
def test_a_slip_beside_the_right_spelling(wrong, equation):
    (warning,) = misspelt(SHOP.format(right="deliver", wrong=wrong) + equation)
    assert wrong in warning.message and wrong in warning.span.text and "`deliver`" in warning.hint


def test_a_slip_in_an_indexed_action():
    assert misspelt(SHOP.format(right="deliver(1)", wrong="delvier(1)") + "S <deliver> (A || B)")


@pytest.mark.parametrize(
    "names",
    [
        "serve1 serve2",
        "serve serve2",
        "serve12 serve21",
        "sendA sendB",
        "send_a send_b",
        "fail cfail",
        "reg14 rep14",
        "get set",
        "build built",
        "lock unlock",
    ],
)
def test_members_of_a_family_are_no_typos(names):
    right, wrong = names.split()
    assert not misspelt(SHOP.format(right=right, wrong=wrong) + f"S <{right}> (A || B)")


@pytest.mark.parametrize(
    "rest",
    [
        "(S <deliver> (A || B)) <delvier> B",
        "(S <deliver> (A || B)) / {delvier}",
        "(S <deliver> A) || B",
        "station delvier; S <deliver> (A || B)",
        "C = (deliver, 1).(delivers, 1).C; S <deliver> C",
    ],
)
def test_a_name_that_is_used_on_purpose(rest):
    assert not misspelt(SHOP.format(right="deliver", wrong="delvier") + rest)
