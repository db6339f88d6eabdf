"""A parse that reuses statements is the same as one that does not."""

import random

from pepaqn.diagnostics import Source
from pepaqn.errors import ModelError
from pepaqn.language import parse, syntax
from pepaqn.language.incremental import StatementCache
from pepaqn.limits import Limits

LIMITS = Limits()
MODEL = """%mu = 2; // a; comment
r = 1; /* ; */ s = if (r > 0) then 2 else 3; 速 = r;
"a;b" = P; 率 = 速;
#P = (a, r).Q(1) + if #P > 1 then (b, mu).P else c.P;
Q(j) = [j < 3] (b, s * 率).Q(j + 1) {- ; -} + (a, infty)."a;b";
station b servers 2; fcfs b; measure m = #P; query q = mean(m);
P[2] <a> (P || Q(0))
"""
PIECES = [*'();.="%\n', "/*", "*/", "//", " ", "if = 1;", "if(x) = x;", "r = 1;", "速 = P;", "x = 2;", ""]


def outcome(text, *reader):
    try:
        tree = parse(Source("m", text), LIMITS, *reader)
    except ModelError as error:
        return str(error)
    tables = tree.numbers, tree.processes, tree.measures, tree.queries
    roots = [*(each for table in tables for each in table.values()), *tree.stations, *tree.fcfs, tree.system]
    terms = [term for root in roots for term in syntax.subterms(root)]
    activities = [term.span.text for term in terms if isinstance(term, syntax.Prefix)]
    return [list(table) for table in tables], [(type(term), term.start, term.end) for term in terms], activities


def test_random_edits():
    rng, cache, text = random.Random(0), StatementCache(), MODEL
    assert not isinstance(outcome(MODEL), str)
    for _ in range(50):
        text = text if rng.random() < 0.3 else MODEL
        at = rng.choice([rng.randrange(len(text)), text.find(";", rng.randrange(len(text))) + 1])
        text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 0, 1, 5]) :]
        assert outcome(text, cache) == outcome(text), text


def test_unchanged_statements_are_not_parsed_again():
    cache = StatementCache()
    before = parse(Source("m", MODEL), LIMITS, cache).processes["Q"].body
    assert parse(Source("m", "x = 1;\n" + MODEL), LIMITS, cache).processes["Q"].body is before


def test_the_statement_before_a_stray_token_still_counts():
    assert "not defined" not in outcome("P = (a, 1).Q; Q = (b, 1).P; ) ; P")
