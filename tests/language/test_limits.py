import gc
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from language.front_end import compiled, failure, moves

from pepaqn.cli.flags import with_flags
from pepaqn.errors import LimitError
from pepaqn.limits import Limits
from pepaqn.system.tree import leaves

P = "P = (a, 1).P; "
SMALL = Limits(file_size=300_000, nesting=300, steps=100_000, local_states=1_000, components=1_000)


def doubling(operator):
    return "A0 = (a, 1).A0;" + "".join(f"A{i + 1} = A{i} {operator} A{i};" for i in range(80)) + "A80"


ENDLESS = {
    "text": (" " * 300_001, "file-size"),
    "brackets": ("P = " + "(" * 200_000, "nesting"),
    "signs": ("r = " + "-" * 20_000 + "1; Stop", "nesting"),
    "function": ("f(n) = f(n + 1); P = (a, f(0)).P; P", "nesting"),
    "range in a function": ("f(n) = sum(i in 1..2, k in 1..f(n + 1): k); P = (a, f(0)).P; P", "nesting"),
    "choice": ("P(j) = [j > 0] P(j + 1); P(1)", "nesting"),
    "cooperation": (P + "S(k) = [k > 0] (P || S(k + 1)); S(1)", "nesting"),
    "range": ("measure m = sum(k in 1..1e12: k); Stop", "range-length"),
    "ranges": ("measure m = sum(k in 1..1e6, j in 1..1e6: k); Stop", "steps"),
    "calls": ("f(n, x) = if n then f(n - 1, 2 * x) + f(n - 1, 2 * x + 1) else 1; measure m = f(50, 0); Stop", "steps"),
    "doubling choice": (doubling("+"), "steps"),
    "process": ("P(j, k) = (a, 1).P(j + k, k + 1); P(0, 0)", "local-states"),
    "doubling cooperation": (doubling("||"), "components"),
    "par": (P + "par(k in 1..2000: P)", "components"),
}


@pytest.mark.parametrize("case", ENDLESS)
def test_endless_input_is_refused_with_the_flag_that_raises_the_limit(case):
    text, limit = ENDLESS[case]
    before = sys.getrecursionlimit()
    assert f"--limit {limit}=N" in with_flags(str(failure(text, LimitError, limits=SMALL)))
    assert sys.getrecursionlimit() == before
    assert gc.isenabled()


@pytest.mark.parametrize("case", ["brackets", "function", "range in a function", "choice", "cooperation"])
def test_the_default_nesting_limit_is_safe_for_the_stack(case):
    assert "--limit nesting=N" in with_flags(str(failure(ENDLESS[case][0], LimitError)))


def test_a_long_choice():
    assert len(moves(compiled("P = " + " + ".join(["(a, 1).P"] * 50_000) + "; P"))["P"]) == 50_000


def test_a_long_chain_of_prefixes_has_short_distinct_names():
    states = moves(compiled("P = " + "(a, 1)." * 5_000 + "P; P"))
    assert len(states) == 5_000
    assert max(map(len, states)) <= 100


@pytest.mark.parametrize(("link", "close"), [("|| P", ""), ("<a({})> P", ""), ("<a({})> (P", ")")])
def test_long_cooperations(link, close):
    text = P + "P" + "".join(link.format(i) for i in range(5_000)) + close * 5_000
    assert len(leaves(compiled(text).root)) == 5_001


def test_long_expressions():
    chain = "r0 = 0;" + "".join(f"r{i + 1} = r{i} + 1;" for i in range(5_000))
    cases = "if 0 then 1 else " * 5_000
    assert compiled(f"{chain} measure m = {cases} r5000 {' + 1' * 5_000}; Stop").measures == {"m": 10_000}


def test_a_message_names_the_limit_as_python_and_the_command_line_take_it():
    message = Limits().describe("local_states")
    assert "`limits=Limits(local_states=N)` raises it" in message
    assert "--limit local-states=N raises it" in with_flags(message)


def test_the_docs_state_each_default():
    table = (Path(__file__).resolve().parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
    for limit in fields(Limits):
        default = f" {limit.default:,} |" if isinstance(limit.default, int) else ""
        assert f"| `{limit.name.replace('_', '-')}` |{default}" in table
