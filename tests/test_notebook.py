import json
import subprocess
import sys

import pytest

import pepaqn
from pepaqn.resources import shipped_folder

InteractiveShell = pytest.importorskip("IPython.core.interactiveshell").InteractiveShell


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    shell = InteractiveShell.instance()
    shell.run_cell("%load_ext pepaqn").raise_error()
    yield shell
    shell.restore_sys_module_state()
    InteractiveShell.clear_instance()


def test_the_magic_defines_a_model_and_warns(shell, capsys):
    shell.run_cell("%%pepa clock\nspare = 1;\nP = (tick, 2).P;\nP").raise_error()
    assert shell.user_ns["clock"].solve().throughput == {"tick": 2}
    assert "clock:2:1: warning" in capsys.readouterr().err


def test_an_error_has_no_traceback_and_leaves_no_stale_model(shell, capsys):
    shell.run_cell("%%pepa\nP = (tick, 2).P;\nP").raise_error()
    assert not shell.run_cell("%%pepa\nP = (tick, 2).Q;\nP").success
    assert not shell.run_cell("%%pepa two words\nP = (tick, 2).P;\nP").success
    shown = "".join(capsys.readouterr())
    assert "model:2:15" in shown and "^" in shown and "%%pepa shop" in shown and "Traceback" not in shown
    assert "model" not in shell.user_ns


def test_results_display_themselves(shell, hostile):
    formats = shell.display_formatter
    formats.active_types = formats.format_types
    for shown in (hostile, hostile.explain(), hostile.solve(), pepaqn.variance(hostile)):
        html = formats.format(shown)[0]["text/html"]
        assert "&lt;script&gt;" in html and "<script>" not in html
    assert formats.format(pepaqn.draw(hostile))[0]["image/svg+xml"].startswith("<svg")


def test_the_example_notebook_runs(shell):
    pytest.importorskip("pandas")
    notebook = json.loads((shipped_folder("examples") / "variance_study.ipynb").read_text(encoding="utf-8"))
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        assert cell["outputs"] == []
        shell.run_cell("".join(cell["source"])).raise_error()
        shell.user_ns["plt"].close("all")  # as a notebook does after each cell
    assert shell.user_ns["study"].variance["exact"] == pytest.approx(34.2995, rel=1e-5)


def test_a_plot_is_shown_though_the_notebook_never_imported_pyplot(shell):
    script = """
import IPython, pepaqn
solution = pepaqn.parse("P = (a, 1).P; P").solve()
assert pepaqn.plot(solution).figure.canvas.manager is None
IPython.InteractiveShell.instance()
assert pepaqn.plot(solution).figure.canvas.manager is not None
"""
    subprocess.run([sys.executable, "-c", script], check=True)
