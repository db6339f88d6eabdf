import pytest
from language.front_end import compiled, failure, meaning, moves, tree_of
from lark import Lark, UnexpectedInput

from pepaqn.language import syntax
from pepaqn.language.scanner import ModelLexer
from pepaqn.resources import shipped_folder

PADDING = "//" + " long" * 3_000 + "\n"


def test_lark_itself_parses_with_the_grammar():
    lark = Lark.open(str(shipped_folder("grammars") / "pepa.lark"), parser="lalr", lexer=ModelLexer, start="model")
    assert len(list(lark.parse("P = (a, 1).P; P").find_data("process_definition"))) == 1
    with pytest.raises(UnexpectedInput):
        lark.parse("P = (a, 1) P; P")


def test_a_long_text_is_read_as_a_short_one_is():
    text = "r = 2; P = (a, r).( b , 1.5 ) .P + (not, T).P; P"
    assert meaning(compiled(PADDING + text)) == meaning(compiled(text))
    text = "r = 2; s = (a, r).P; P = (a, r).P; Q = P(a, 1).P; P"
    long, short = (failure(each + text).diagnostics for each in (PADDING, "\n"))
    assert [str(each) for each in long] == [str(each) for each in short]


@pytest.mark.parametrize("word", ["total", "mean", "query", "throughput", "open", "fcfs"])
def test_no_word_is_reserved(word):
    for text in [
        "w = 2; P = (w, if w > 1 then w else 0).P; P",
        "w(k) = k; P = (w, w(sum(k in 1..2: 1))).P; P",
        "w = [2]; P = (w, w((1))).P; measure m = w(1); P",
        '"x" = w; w = 2; P = (w, "x").P; station w; P',
    ]:
        rate = moves(compiled(text.replace("w", word)))["P"][0][1]
        assert rate == moves(compiled(text))["P"][0][1]
    assert moves(compiled(f"{word} = 3; P = ({word}((1)), infty {word}).P; P"))["P"] == [(f"{word}(1)", ("T", 3), "P")]


def test_queries_are_parsed_and_keep_their_numbers_in_use():
    tree = tree_of("t = 5; P(k) = (a(k), 1).P(k); query slow = probability(passage({a(1), b}, c, P(1)) > t); P(1)")
    query = tree.queries["slow"]
    assert tree.span(query).text == "slow"
    (actions,) = [each for each in syntax.subterms(query.body) if isinstance(each, syntax.ActionSet)]
    assert [tree.span(each).text for each in (actions, *actions.actions)] == ["{a(1), b}", "a(1)", "b"]
    assert not tree.warnings and not tree.unused


@pytest.mark.parametrize("padding", ["", PADDING], ids=["short", "long"])
def test_open_streams_and_order_of_service(padding):
    tree = tree_of(padding + "Job = (serve(1), 2).Stop; fcfs serve(k); In = open((arrive, 1).Job); In")
    assert [tree.span(each).text for each in (*tree.fcfs, *tree.streams)] == ["serve(k)", "open((arrive, 1).Job)"]
    assert tree.composites == {"In"}
