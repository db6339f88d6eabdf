import math

import pytest

from pepaqn.system.system import arrangements
from pepaqn.tabular import Table, at_least, at_most, format_cell, format_count


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (0.99999999995, "0.99999999995"),
        (1 - 1.234e-9, "0.99999999877"),
        (0.99999, "0.99999"),
        (99.9999999, "99.9999999"),
        (0.99912345678, "0.9991235"),
        (1 - 2e-16, "1"),
        (1 + 1e-9, "1"),
        (1e-15, "1e-15"),
        (math.inf, "inf"),
    ],
)
def test_nines_can_be_counted(number, text):
    assert format_cell(number) == text
    table = Table("", ["x"], [[number]])
    assert table.to_text().endswith(text) and f">{text}<" in table.to_html()


def test_bounds_stay_true():
    assert [format_count(n) for n in (1234, 996 * 10**10, -(10**13))] == ["1,234", "1.0e13", "-1.0e13"]
    assert (at_most(104 * 10**11), at_least(109 * 10**11)) == ("at most 1.1e13", "at least 1.0e13")
    assert at_most(4**1000) == "at most 1.2e602"
    assert at_most(4**2000) == at_most(arrangements(2001, 2002)) == "possibly over 1e1000"
    assert math.comb(4002, 2001) > arrangements(2001, 2002)
