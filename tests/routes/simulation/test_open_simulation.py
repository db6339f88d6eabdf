"""Simulation of streams and unbounded indices."""

import pytest

import pepaqn
from pepaqn.errors import UnstableError

QUEUE = "lambda = 1; station serve; Job = (serve, 2).Stop; open((arrive, lambda).Job)"


def simulated(model, expression):
    return model.evaluate(expression, method="simulate", seed=1, precision=0.05)


def test_a_stream():
    found = simulated(pepaqn.parse(QUEUE), "#Job")
    assert abs(found - 1) <= 2 * found.half_width and not found.exact


def test_an_index_that_outgrows_the_first_window():
    found = simulated(pepaqn.parse("P(j) = (a, 1).P(j + 1); P(0)"), "mean(at(300, total(P(j): j)))")
    assert abs(found - 300) <= 2 * found.half_width


def test_an_unstable_queue_gives_no_number():
    with pytest.raises(UnstableError, match="serve is unstable"):
        simulated(pepaqn.parse(QUEUE).with_parameters({"lambda": 2}), "#Job")
