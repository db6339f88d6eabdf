"""The commands, code and models in the README, the docs, the examples and the help all run, and print what is shown."""

import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pepaqn
import pepaqn.queueing
from pepaqn.cli import run
from pepaqn.cli.app import app
from pepaqn.routes.catalogue import ROUTES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def output_of(command, capsys):
    words = shlex.split(command, comments=True)
    if words[0] == "pepaqn" and not {"|", ">", "<"} & set(words):
        status = run(words[1:])
        captured = capsys.readouterr()
        return status, captured.err + captured.out
    script = f'pepaqn() {{ {shlex.quote(sys.executable)} -m pepaqn "$@"; }}; {command}'
    ended = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    return ended.returncode, ended.stderr + ended.stdout


def same_line(shown, printed):
    """But for spacing and the last digits."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    numbers = [[float(text.replace(",", "")) for text in NUMBER.findall(line)] for line in (shown, printed)]
    return numbers[0] == pytest.approx(numbers[1], rel=1e-4, abs=1e-9)


def replay(session, capsys):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session.replace("\\\n", " "), re.M):
        status, printed = output_of(command, capsys)
        assert status == 0 or shown, f"{command}\n{printed}"
        remaining = iter(printed.splitlines())
        for line in shown.splitlines():
            if line.strip() not in ("", "..."):
                assert any(same_line(line, candidate) for candidate in remaining), f"{command}\n{line}\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, capsys):
    text, variables = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "console":
            replay(block, capsys)
        elif language == "python":
            exec(block, variables)
            capsys.readouterr()
        elif language == "pepa":
            assert pepaqn.parse(block).check().ok, block
            if named := re.match(r"// (\w+\.pepa)\n", block):
                Path(named[1]).write_text(block, encoding="utf-8")
    prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.S)
    for link in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(("page", "example"), [("README.md", "machines"), ("docs/tutorial.md", "help_desk")])
def test_the_model_that_is_shown_is_the_one_that_is_solved(page, example):
    shown = re.search(r"^```pepa\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)[1]
    solved = (ROOT / "examples" / f"{example}.pepa").read_text(encoding="utf-8")
    assert re.sub("//.*", "", shown).split() == re.sub("//.*", "", solved).split()


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.pepa")), ids=lambda path: path.stem)
def test_example(example, capsys):
    commands = re.findall(r"^// +\$ (pepaqn .*)", example.read_text(encoding="utf-8"), re.M)
    assert commands
    for command in commands:
        status, printed = output_of(command, capsys)
        assert status == 0, f"{command}\n{printed}"


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_help_has_an_example_that_runs(name, capsys):
    callback = next(command.callback for command in app.registered_commands if command.name == name)
    status, printed = output_of(f"pepaqn {name} --help", capsys)
    assert status == 0 and "Example" in printed
    status, printed = output_of(re.search(r"Example: (.*)", callback.__doc__)[1], capsys)
    assert status == 0, printed


@pytest.mark.parametrize(("package", "page"), [(pepaqn, "api.md"), (pepaqn.queueing, "api-queueing.md")])
def test_the_reference_has_every_public_name(package, page):
    text = (ROOT / "docs" / "reference" / page).read_text(encoding="utf-8")
    for name in set(package.__all__) - {"load_ipython_extension"}:
        assert f"::: {package.__name__}.{name}\n" in text or f"`{name}`" in text, name


@pytest.mark.parametrize("name", ["draw", "fit", "optimize", "plot", "sweep", "sweep_variance", "variance"])
def test_a_docstring_has_the_parameters_results_and_errors(name):
    function = getattr(pepaqn, name)
    for parameter in [*inspect.signature(function).parameters, "Returns", "Raises"]:
        assert re.search(f"`{parameter}`|^ *{parameter}:", function.__doc__, re.M), parameter


def test_every_method_is_listed():
    pages = "".join((ROOT / f"docs/reference/{name}.md").read_text("utf-8") for name in ("methods", "approximations"))
    for route in ROUTES:
        assert f"`{route.name}`" in pepaqn.Model.solve.__doc__
        assert re.search(rf"^\| \[?`{route.name}`", pages, re.M), route.name
