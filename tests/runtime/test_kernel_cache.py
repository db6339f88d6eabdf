"""Each run is a new process with its own cache, on a copy of the runtime with two small kernels."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pepaqn
from pepaqn.runtime import kernel_cache

KERNELS = """
from pepaqn.constants import STEP
from pepaqn.runtime.jit import kernel

@kernel
def inner(x):
    return x + STEP

@kernel
def outer(x):
    return 2 * inner(x)
"""
PROGRAM = """
from pepaqn.kernels import outer
from pepaqn.runtime import jit, progress
{before}
reports = []
with progress.listening(lambda *report: reports.append(report)):
    print(jit.run(outer, 10, steps=1e9), "compiled" if reports else "quiet")
"""


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "pepaqn"
    shutil.copytree(Path(pepaqn.__file__).parent / "runtime", package / "runtime")
    shutil.copy(Path(pepaqn.__file__).parent / "arrays.py", package)
    (package / "__init__.py").touch()
    (package / "constants.py").write_text("STEP = 1")
    (package / "kernels.py").write_text(KERNELS)

    def run(before="", **variables):
        variables |= {"PEPAQN_CACHE": str(tmp_path / "cache"), "PEPAQN_JIT": "always"}
        command = [sys.executable, "-c", PROGRAM.format(before=before)]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True)
        assert done.stderr == ""
        return done.stdout.strip()

    return run


def test_a_kernel_that_was_slow_to_interpret_is_compiled_by_the_next_run(run):
    reluctant = "import os; del os.environ['PEPAQN_JIT']; jit._kernels[outer].seconds_to_compile = 1e99"
    assert run(reluctant) == run(f"{reluctant}; jit._SECONDS_TO_REGRET = 0") == "22 quiet"
    assert run(reluctant) == "22 compiled"


AHEAD = """
from pepaqn.runtime import ahead
ahead.cores = lambda: 2
ahead._SECONDS_TO_WAIT = {seconds}
assert jit.must_compile(outer, 1e9)
with ahead.compiling_ahead("pepaqn.early"):
    pass
"""


def test_another_process_compiles_ahead(run, tmp_path):
    (tmp_path / "pepaqn" / "early.py").write_text(PROGRAM.format(before=""))
    assert run(AHEAD.format(seconds=300) + "assert not jit.must_compile(outer, 1e9)") == "22 quiet"


@pytest.mark.parametrize("program", ["raise SystemExit('broken')", "import time; time.sleep(300)"])
def test_a_process_that_fails_to_compile_ahead_is_not_missed(program, run, tmp_path):
    (tmp_path / "pepaqn" / "early.py").write_text(program)
    assert run(AHEAD.format(seconds=0.2) + "import psutil; assert not psutil.Process().children()") == "22 compiled"


def test_a_constant_in_a_file_without_kernels_is_never_stale(run, tmp_path):
    assert run() == "22 compiled"
    (tmp_path / "pepaqn" / "constants.py").write_text("STEP = 100")
    assert run() == "220 compiled"


def test_a_damaged_cache_is_rebuilt_quietly(run, tmp_path):
    assert run() == "22 compiled"
    for path in (tmp_path / "cache").glob("*/*outer/*/*.nbc"):
        data = path.read_bytes()
        path.write_bytes(data[:200] + bytes(500) + data[700:])
    for path in (tmp_path / "cache").glob("*/*inner/*/*.nbi"):
        path.write_bytes(path.read_bytes()[:30])
    assert run() == "22 compiled"
    assert run() == "22 quiet"


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_full_disk_costs_only_the_cache(run):
    assert (
        run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", PYTHONDONTWRITEBYTECODE="1")
        == "22 compiled"
    )


def test_numba_can_be_disabled(run):
    assert run(NUMBA_DISABLE_JIT="1") == "22 quiet"


def test_key_covers_the_libraries(monkeypatch):
    sources = {__file__: os.stat(__file__)}
    key = kernel_cache._key(sources)
    monkeypatch.setattr(kernel_cache, "_library_versions", lambda: ["other"])
    assert kernel_cache._key(sources) != key


def test_sources_that_changed_under_the_process_are_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "root", lambda: tmp_path)
    monkeypatch.setattr(kernel_cache, "_STARTED", time.time() - 10)
    (tmp_path / "new.py").touch()
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    assert kernel_cache.package_folder.__wrapped__() is None


def test_only_unused_caches_are_cleared_out(tmp_path):
    def cached(name, days, file="f-1.py311.nbi"):
        (tmp_path / name / "kernel").mkdir(parents=True)
        (tmp_path / name / "kernel" / file).touch()
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
        return name

    def left():
        kernel_cache.clear_out(tmp_path)
        return {path.name for path in tmp_path.iterdir()}

    not_ours = {cached("notes", 99), cached("a" * 16, 99, "thesis.tex")}
    last_week = cached("b" * 16, 7)
    cached("c" * 16, 31)
    assert left() == not_ours | {last_week}
    today = {cached(str(digit) * 16, 0.5) for digit in range(8)}
    assert left() == not_ours | today
