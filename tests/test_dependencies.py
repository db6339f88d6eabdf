"""A quick use of each dependency. CI also runs these with every dependency at its lower bound."""

import io
import os
import subprocess
import sys

import pytest

import pepaqn
from pepaqn.queueing import ClosedNetwork, solve

TWO_STATES = "r = 1; P = (a, r).Q; Q = (b, 3).P; measure busy = #Q; P[4]"
MODEL = pepaqn.parse(TWO_STATES)


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"], ["solve", "-", "--set", "r=2"]])
def test_typer(arguments):
    done = subprocess.run(
        [sys.executable, "-m", "pepaqn", *arguments], input=TWO_STATES, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "") and done.stdout


def test_rich():
    import pty

    main, terminal = pty.openpty()
    program = """import time
from pepaqn.cli.printing import showing_progress
from pepaqn.runtime import progress
with showing_progress():
    for step in range(15):
        time.sleep(0.1)
        progress.report("Waiting", step, 15)"""
    with open(main, "rb", buffering=0) as screen, open(terminal, "wb") as stream:
        subprocess.run([sys.executable, "-c", program], stderr=stream, check=True, env=os.environ | {"TERM": "xterm"})
        stream.write(b".")
        stream.flush()
        assert b"Waiting" in screen.read(4096)


def test_numba(monkeypatch):
    monkeypatch.setenv("PEPAQN_JIT", "always")
    assert MODEL.solve("ctmc").population["Q"] == pytest.approx(1)


def test_scipy():
    from scipy.io import mmread

    assert MODEL.solve("fluid").population["Q"] == pytest.approx(1)
    assert MODEL.transient([20], "fluid").population["Q"][-1] == pytest.approx(1, rel=1e-5)
    assert MODEL.transient([20]).population["Q"][-1] == pytest.approx(1)
    assert MODEL.solve("simulate", seed=1, precision=0.1).population["Q"] == pytest.approx(1, rel=0.2)
    assert pepaqn.optimize(MODEL, minimize="busy + 1 / r", over={"r": (0.1, 100)}).parameters["r"] == pytest.approx(
        3 / (12**0.5 - 1), rel=1e-3
    )
    assert mmread(io.StringIO(pepaqn.export(MODEL, "mtx"))).shape == (5, 5)


def test_flint():
    network = ClosedNetwork([[1, 2], [3, 1], [2, 5]], [4, 3], [1, 2])
    assert solve(network, "mom").throughput == pytest.approx(solve(network, "mva").throughput)


def test_jinja_matplotlib_networkx_and_pygments(example):
    page = pepaqn.report(example("web_shop"))
    assert "<svg" in page and "ShopperCpu" in page
    assert pepaqn.plot(pepaqn.sweep(MODEL, {"r": [1, 2]}, "busy")) is not None
    assert len(MODEL.chain().to_networkx()) == 5


def test_psutil():
    from pepaqn.runtime.executors.worker import resident_bytes

    assert resident_bytes(os.getpid()) > 1 << 20


def test_pandas():
    pytest.importorskip("pandas")
    assert list(pepaqn.sweep(MODEL, {"r": [1, 3]}, "busy").to_frame()["busy"]) == pytest.approx([1, 2])


def test_pygls_and_lsprotocol():
    pytest.importorskip("pygls")
    from editor.client import Editor

    with Editor() as editor:
        editor.open("P = (a, r).P; P")
        assert [found.code for found in editor.diagnostics()] == ["undefined-name"]
