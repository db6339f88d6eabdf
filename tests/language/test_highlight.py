from pygments.token import Comment, Error, Keyword, Name, Number

from pepaqn.language.highlight import PepaLexer


def test_highlighting_keeps_the_text_and_tells_words_apart():
    text = "station cpu; // c\nQ(j) = sum(k in 1..2: (go(k), min(j, 0.5) * infty).Q(j)); € /* open\n"
    tokens = list(PepaLexer().get_tokens(text))
    kinds = {word: kind for kind, word in tokens}
    assert "".join(word for _, word in tokens) == text
    assert Error not in kinds.values()
    words = ["station", "// c", "Q", "sum", "go", "min", "0.5", "2", "infty", "j"]
    assert [kinds[word] for word in words] == [
        *(Keyword.Declaration, Comment.Single, Name.Class, Keyword, Name.Function, Name.Builtin),
        *(Number, Number, Keyword.Constant, Name),
    ]


def test_questions_are_highlighted():
    kinds = {word: kind for kind, word in PepaLexer().get_tokens("query q = mean(total(Q(j): j) + throughput(a));")}
    words = ["query", "mean", "total", "throughput"]
    assert [kinds[word] for word in words] == [Keyword.Declaration, Name.Builtin, Keyword, Name.Builtin]
