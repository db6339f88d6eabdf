import pytest
from language.front_end import compiled, failure, meaning
from lark import Lark, UnexpectedInput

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
