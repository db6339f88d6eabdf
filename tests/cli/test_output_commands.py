import shutil

import pytest

from pepaqn.cli import run
from pepaqn.resources import shipped_folder

EXAMPLES = shipped_folder("examples")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs in a folder that holds `shop.pepa`, and gives the exit status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "web_shop.pepa", "shop.pepa")
    return lambda line: (run(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("export shop.pepa --format prism", "// Exported"),
        ("export shop.pepa --format dot --set shoppers=1", "// Exported by pepaqn from shop.pepa with shoppers=1"),
        ("draw shop.pepa --picture network", "<svg"),
        ("report shop.pepa", "<!DOCTYPE html>"),
        ("example web_shop", "// "),
    ],
)
def test_a_file_gets_what_standard_output_would(command, tmp_path, line, start):
    status, printed, errors = command(line)
    assert (status, errors) == (0, "") and printed.startswith(start)
    assert command(f"{line} --output out.svg") == (0, "", "")
    assert (tmp_path / "out.svg").read_text(encoding="utf-8") == printed


@pytest.mark.parametrize("line", ["export slip.pepa --format pepa", "draw slip.pepa", "report slip.pepa"])
def test_a_slip_in_the_model_is_warned_of(command, tmp_path, line):
    (tmp_path / "slip.pepa").write_text("P = (publish, 1).P; P <publsih> P")
    status, _, errors = command(line)
    assert status == 0 and "did you mean `publish`" in errors


def test_a_picture_as_dot(command, tmp_path):
    assert command("draw shop.pepa --output shop.dot")[0] == 0
    assert (tmp_path / "shop.dot").read_text(encoding="utf-8").startswith("digraph")


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("export shop.pepa --format xml", 2, "mtx, pepa, prism, dot"),
        ("export shop.pepa --format pepa --output shop.pepa", 2, "never replaced"),
        ("export shop.pepa --format pepa --output plain.pepa", 3, "station cpu"),
        ("export shop.pepa --format mtx --max-states 5 --output q.mtx", 3, "--max-states"),
        ("report shop.pepa --method ctmc --max-states 5 --output missing/page.html", 2, "no folder missing"),
        ("report shop.pepa --output .", 2, "is a folder"),
        ("report shop.pepa --output pages/", 2, "is a folder"),
        ("report shop.pepa --method guess", 2, "the methods are"),
        ("draw shop.pepa --picture cat", 2, "automata, decomposition, network"),
        ("draw shop.pepa --output shop.png", 2, ".svg or .dot"),
        ("example ../pyproject.toml", 2, "web_shop"),
        ("solve examples/crowd.pepa", 2, "`pepaqn example crowd` prints that example, and --output saves"),
        ("example crowd --output shop.pepa", 2, "exists"),
    ],
)
def test_a_refusal_says_what_to_do_and_writes_nothing(command, tmp_path, line, status, advice):
    outcome, printed, errors = command(line)
    assert (outcome, printed) == (status, "") and advice in errors
    assert [path.name for path in tmp_path.iterdir()] == ["shop.pepa"]
    assert (tmp_path / "shop.pepa").read_bytes() == (EXAMPLES / "web_shop.pepa").read_bytes()


def test_a_model_on_standard_input_is_not_replaced_either(command, monkeypatch):
    with open("shop.pepa") as model:
        monkeypatch.setattr("sys.stdin", model)
        status, _, errors = command("export - --format prism --output shop.pepa")
    assert status == 2 and "never replaced" in errors


def test_every_example_is_listed_and_printed(command):
    listed = dict(line.split(maxsplit=1) for line in command("example")[1].splitlines()[2:])
    files = [path for path in EXAMPLES.iterdir() if path.suffix in (".pepa", ".csv", ".ipynb")]
    assert sorted(listed) == sorted(path.name.removesuffix(".pepa") for path in files)
    assert listed["crowd"] in (EXAMPLES / "crowd.pepa").read_text(encoding="utf-8")
    for path in files:
        assert command(f"example {path.name}")[1] == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["export", "report", "draw", "example"])
def test_help_has_an_example(command, name):
    assert f"Example: pepaqn {name}" in command(f"{name} --help")[1]
