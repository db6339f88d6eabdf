"""What the server knows of a text, without the protocol."""

import random
from pathlib import Path

import pytest

import pepaqn
from pepaqn.editor import hover, jobs
from pepaqn.editor.completion import complete
from pepaqn.editor.document import Document
from pepaqn.editor.fixes import quick_fixes
from pepaqn.editor.positions import PositionMap
from pepaqn.editor.renaming import rename
from pepaqn.errors import UsageError

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.pepa"))
RICH = """%mu = 2;
n = 2; cap = unbounded; q = [0.5, n / 4]; f(j) = min(j, n);
station cpu(k) servers k; station disk speed f; fcfs disk;
Job = (cpu(1), mu).pick.Disk; Disk = (disk, q(2)).Stop;
Q(j) = [j < 3] (up, 1).Q(j + 1) + sum(i in 1..j: (down, i).Q(j - i));
"odd one" = if #Q(0) > 0 then (up, infty)."odd one" else (up, 2 * infty)."odd one";
Both = (Q(0) <up> "odd one") / {down};
measure jobs = total(Q(j): j * n);
query wait = mean(passage({arrive}, disk, Job)) + utilisation(disk) + throughput(up) + jobs;
query twice = 2 * wait;
open((arrive, 0.1).Job) || Both
"""


def applied(text, edits):
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def renamed(marked, name):
    """`@` marks the cursor."""
    text = marked.replace("@", "")
    return applied(text, rename(Document("m", text), marked.index("@"), name))


def described(marked, expanded=True):
    document = Document("m", marked.replace("@", ""))
    survey = jobs.expand(pepaqn.parse(document.text)).survey if expanded else None
    return hover.describe(document, document.occurrence_at(marked.index("@")).symbol, survey)


@pytest.mark.parametrize("encoding, codec, size", [("utf-8", "utf-8", 1), ("utf-16", "utf-16-le", 2)])
def test_positions_survive_what_reading_changes(encoding, codec, size):
    lines = ["\ufeffA /* 😀 \x0c */ B", "Cafe\u0301 C \ufb01n D so\xadft E", "\u2028 F"]
    positions = PositionMap("\r\n".join(lines), encoding)
    for letter, number in zip("ABDEF", [0, 0, 1, 1, 2], strict=True):
        column = len(lines[number][: lines[number].index(letter)].encode(codec)) // size
        assert positions.position(positions.text.index(letter)) == (number, column)
        assert positions.offset(number, column) == positions.text.index(letter)
    assert positions.position(positions.text.index(" C ")) == (1, len("Cafe\u0301".encode(codec)) // size)
    assert positions.offset(9, 0) == positions.offset(2, 99) == len(positions.text)


@pytest.mark.parametrize("text", [RICH, *(path.read_text() for path in EXAMPLES)], ids=range(len(EXAMPLES) + 1))
def test_renaming_everything_leaves_the_model_as_it_was(text):
    def shape(text):
        model = pepaqn.parse(text)
        found = jobs.expand(model).diagnostics
        rows = [row for part in model.system.components for row in part.automaton.activities]
        return [each.code for each in found], [
            [(a.target, type(a.rate) is float and a.rate) for a in row] for row in rows
        ]

    document = Document("m", text)
    names = {each.symbol: each.start for clause in document.clauses for each in document.names_in(clause)}
    edits = []
    for number, (symbol, start) in enumerate(names.items()):
        if symbol.kind != "built-in":
            edits += rename(
                document,
                start,
                f"{'Z' if document.written(start)[0].isupper() else 'z'}{number}"
                if symbol.kind != "process"
                else f"Z{number}",
            )
    assert edits and shape(applied(text, edits)) == shape(text)


def test_an_index_is_renamed_only_where_it_is_bound():
    text = "k = 1; P(k) = sum(k in 1..k: (a, k).P(0)) + (b, k).P(k); P(k)"
    assert renamed(text.replace("a, k", "a, @k"), "i") == text.replace("k in", "i in").replace("a, k", "a, i")
    assert renamed("@" + text, "n") == "n" + text[1:-2] + "n)"


def test_renaming_reaches_into_a_broken_statement():
    assert renamed("@a = 1;\nP = (a, a).P + (a, 2 * a\nQ = a.Q", "r") == "r = 1;\nP = (a, r).P + (a, 2 * r\nQ = a.Q"


@pytest.mark.parametrize(
    "place, name, reason",
    [
        ("r =", "j", "already in use"),
        ("r =", "R", "lower case"),
        ("r =", "infty", "meaning in the language"),
        ("r =", "two words", "not a name"),
        ("P(j) =", "p", "capital"),
        ("j) =", "r", "already in use"),
        ("a,", "b", "already in use"),
        ("a,", "tau", "meaning in the language"),
        ("Stop", "End", "belongs to the language"),
        ("1;", "x", "no name"),
    ],
)
def test_an_unsafe_rename_is_refused(place, name, reason):
    text = "r = 1; P(j) = (a, r * j).(b, 1).Stop; P(1)"
    with pytest.raises(UsageError, match=reason):
        renamed(text.replace(place, "@" + place, 1), name)


@pytest.mark.parametrize(
    "slip, title, mended",
    [
        ("r = 1\nP = (a, r).P; P", "Insert `;`", "r = 1;\nP = (a, r).P; P"),
        ("P = (a, 1) P; P", "Insert `.`", "P = (a, 1). P; P"),
        ("P = (a, 2 * (1 + 1).P; P", "Insert `)`", "P = (a, 2 * (1 + 1)).P; P"),
        ("P = (a 1).P; P", "Insert `,`", "P = (a, 1).P; P"),
        ("P = (a, 1).P); P", "Remove `)`", "P = (a, 1).P; P"),
        ("r = 1; P = (a, 2 r).P; P", "Insert `*`", "r = 1; P = (a, 2 * r).P; P"),
        ("r = 1,5; P = (a, r).P; P", "Change to `1.5`", "r = 1.5; P = (a, r).P; P"),
        ("P = (a, 2 ** 3).P; P", "Change to `^`", "P = (a, 2 ^ 3).P; P"),
        ("P = (a, 1).P; P | P", "Change to `||`", "P = (a, 1).P; P || P"),
        ("/* note\nP = (a, 1).P; P", "Insert `*/`", "/* note */\nP = (a, 1).P; P"),
        ("rate = 1; P = (a, rat).(b, rat).P; P", "Change to `rate`", "rate = 1; P = (a, rate).(b, rate).P; P"),
        ("P = (a, inf).P; P", "Change to `infty`", "P = (a, infty).P; P"),
        ("Rate = 1; P = (a, Rate).P; P", "Rename to `rate`", "rate = 1; P = (a, rate).P; P"),
        ("idle = (a, 1).idle; idle", "Rename to `Idle`", "Idle = (a, 1).Idle; Idle"),
        ("P = (a, mu(2)).P; P", "Define `mu(k)`", "mu(k) = 1;\nP = (a, mu(2)).P; P"),
        ("P = (a, 1).Next; P", "Define `Next`", "Next = Stop;\nP = (a, 1).Next; P"),
        ("P = (a, 1).P;", "Make `P` the system equation", "P = (a, 1).P;\n\nP"),
        ("r = 1;\nP = (a, 1).P; P", "Remove the definition of `r`", "P = (a, 1).P; P"),
        ("P = (serve, 1).P; P <serv> P", "Change to `serve`", "P = (serve, 1).P; P <serve> P"),
        ("P = (a, 1).P; P <a, zzz> P", "Remove `zzz` from the set", "P = (a, 1).P; P <a> P"),
        ("P = (a, 1).P; Q = (a, T).Q; P || Q", "Cooperate on `a`", "P = (a, 1).P; Q = (a, T).Q; P <a> Q"),
    ],
)
def test_quick_fix(slip, title, mended):
    def findings(text):
        return Document("m", text).diagnostics or jobs.expand(pepaqn.parse(text, name="m")).diagnostics

    fixes = quick_fixes(Document("m", slip), findings(slip)[0])
    assert (fixes[0].title, applied(slip, fixes[0].edits)) == (title, mended) and not findings(mended)


@pytest.mark.parametrize(
    "typed, offered, withheld",
    [
        ("@", "measure query fcfs Job", "n up"),
        ("New = (@", "up pick Job", "n"),
        ("New = (u@", "up", "u"),
        ("New(k) = (up, 2 * @", "k n mu infty immediate min", "Job up mean"),
        ("New = (up, 1).@", "Job Stop New", "n up"),
        ("New = sum(i in 1..n: (up, @", "i n", "j"),
        ("New = [#@", "Job", "n Stop"),
        ("New = Job <up, @", "disk", "Job n"),
        ("New = Job <up> @", "Job open", "disk"),
        ("New = Job / {@", "disk", "Job"),
        ("New = Job[@", "n", "Job"),
        ("station @", "disk", "n"),
        ("station up @", "servers speed", "n"),
        ("query x = @", "wait jobs mean time_to", "up"),
        ("query x = throughput(@", "up", "n"),
        ("measure x = total(@", "Q", "n"),
        ("// (@", "", "up Job measure"),
        ("x = 1.@", "", "n"),
    ],
)
def test_completion(typed, offered, withheld):
    marked = RICH.replace("Both =", typed + "\nBoth =")
    _, found = complete(Document("m", marked.replace("@", "")), marked.index("@"))
    words = {each.text for each in found}
    assert words >= set(offered.split()) and words.isdisjoint(withheld.split())


def test_completion_replaces_a_quoted_name_from_its_quote():
    text = '"odd one" = (a, 1)."odd o'
    start, found = complete(Document("m", text), len(text))
    assert text[start:] == '"odd o' and found[0].text == '"odd one"'


def test_hover_on_numbers():
    assert described("a = 0.1; @b = a + 0.2; P = (x, ", expanded=False).endswith("Value: 0.3")
    assert described(RICH.replace("q(2)", "@q(2)")).endswith("Values: 0.5, 0.5")
    assert described(RICH.replace("cap", "@cap")).endswith("Value: unbounded")
    assert described(RICH.replace("mu)", "@mu)")) == "```pepa\nmu = 2;\n```\n\nValue: 2"
    assert "depends on the state" in described("@b = 2 * #P; P = (a, b).P; P")
    for unknown in ("a = 1 +; @b = a;", "@b = 1 / 0;", "@b = b;", "@b = sum(i in 1..1000000: sqrt(i));"):
        assert "Value" not in described(unknown, expanded=False)


def test_hover_on_processes_and_actions():
    assert "`Q(0)` has 4 local states: `Q(0)`, `Q(1)`, `Q(2)`, `Q(3)`" in described(RICH.replace("Q(j) =", "@Q(j) ="))
    assert "Components: `Q(0)` and `odd one`." in described(RICH.replace("Both =", "@Both ="))
    assert "unboundedly many" in described("@Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, 2).Q(j - 1); Q(0)")
    assert described(RICH.replace("Job =", "@Job ="), expanded=False).endswith("Leads to `Job` and `Disk`.")
    up = described(RICH.replace("<up>", "<@up>"))
    assert "Offered by `Q`.\n\nOffered passively by `odd one`.\n\nShared between `Q(0)` and `odd one`." in up
    assert "No components share it.\n\nHidden in `Both`." in described(RICH.replace("{down}", "{@down}"))
    assert "among the copies of `P`" in described("P = (@a, 1).P; P[3][a]")


def test_every_feature_answers_on_damaged_text():
    rng = random.Random(1)
    pieces = [*'();,.<>[]{}=#"%\n\0', "/*", "measure ", "query ", "station ", "fcfs ", " if ", "sum(", "é", ""]
    for _ in range(50):
        at = rng.randrange(len(RICH))
        rest = "" if rng.random() < 0.3 else RICH[at + rng.randrange(8) :]
        document = Document("m", RICH[:at] + rng.choice(pieces) + rest)
        for offset in (min(at + 1, len(document.text)), rng.randrange(len(document.text) + 1)):
            assert complete(document, offset)[0] <= offset
            hover.describe_keyword(document, offset)
            if found := document.occurrence_at(offset):
                hover.describe(document, found.symbol, None)
                assert found in document.occurrences(found.symbol)
        for diagnostic in document.diagnostics:
            for fix in quick_fixes(document, diagnostic):
                assert applied(document.text, fix.edits) != document.text
