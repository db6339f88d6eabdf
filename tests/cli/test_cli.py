import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import pytest

import pepaqn
from pepaqn.cli import run
from pepaqn.values import parse_values

MODEL = "r = 1; P = (a, r).Q; Q = (b, 3).P; measure away = #Q; P[2]"
COMMAND = [sys.executable, "-m", "pepaqn"]


@pytest.fixture
def call(tmp_path, capsys):
    def call(command, text, *arguments):
        (tmp_path / "m.pepa").write_text(text, encoding="utf-8")
        return run([command, str(tmp_path / "m.pepa"), *arguments]), *capsys.readouterr()

    return call


def test_json(call):
    status, out, err = call("solve", MODEL, "--json", "--variance", "--set", "r=3")
    result = json.loads(out)
    assert (status, err, result["exact"], result["warnings"]) == (0, "", True, [])
    assert result["throughput"] == pytest.approx({"a": 3, "b": 3})
    assert result["measures"]["away"] == pytest.approx({"mean": 1, "variance": 0.5})
    assert result["parts"][0].keys() >= {"method", "solver", "components", "states"}


def test_csv_keeps_a_name_from_becoming_a_formula(call):
    rows = list(csv.DictReader(io.StringIO(call("solve", 'P = ("=1+1", 2).P; P', "--csv")[1])))
    assert (rows[0]["quantity"], rows[0]["name"], float(rows[0]["value"])) == ("throughput", "'=1+1", 2)


@pytest.mark.parametrize(
    ("text", "arguments", "status", "message"),
    [
        ("P = (a, s).P; P", [], 1, "m.pepa:1:9"),
        (MODEL, ["--method", "magic"], 2, "flow-equivalent"),
        (MODEL, ["--solver", "magic"], 2, "convolution"),
        (MODEL, ["--set", "r"], 2, "NAME=VALUE"),
        (MODEL, ["--set", "x=1"], 2, "r"),
        (MODEL, ["--limit", "size=3"], 2, "file-size"),
        (MODEL, ["--json", "--csv"], 2, "one of"),
        (MODEL, ["--no-such-flag"], 2, "no-such-flag"),
        (MODEL, ["--method", "ctmc", "--max-states", "2"], 3, "--max-states"),
        (MODEL, ["--method", "product-form"], 3, "does not apply"),
        ("P = (a, 1).Stop; P", ["--strict"], 1, "deadlock"),
    ],
)
def test_failures_have_a_status_and_a_message_and_no_result(call, text, arguments, status, message):
    got, out, err = call("solve", text, *arguments)
    assert (got, out) == (status, "") and message in err


@pytest.mark.parametrize("command", ["check", "solve"])
def test_a_limit_below_one_is_wrong_usage(call, command):
    status, _, err = call(command, MODEL, "--max-states", "0")
    assert status == 2 and "at least 1" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep --vary r=1,2 --vary r=3", "--vary names r twice"),
        ("fit data.csv --over r --over r=1:2", "--over names r twice"),
        ("transient --times 1 --show away", "needs --plot"),
    ],
)
def test_an_option_is_never_silently_dropped(call, line, message):
    command, *arguments = line.split()
    status, _, err = call(command, MODEL, *arguments)
    assert status == 2 and message in err


def test_the_list_of_commands_cuts_no_summary_short(capsys):
    assert run(["--help"]) == 0 and "..." not in capsys.readouterr().out.partition("Commands:")[2]


def test_a_missing_extra_says_what_to_install(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "pandas", None)
    status, _, err = call("solve", MODEL, "--scheduler", "unused")
    assert status == 2 and 'pip install "pepaqn[cluster]"' in err
    with pytest.raises(pepaqn.UsageError, match=r"pepaqn\[pandas\]"):
        pepaqn.parse(MODEL).solve().to_frame()


def test_check_gives_ranges_in_json(call):
    status, out, _ = call("check", "P = (a, s).P;\nQ = (b, 1).R;\nP || Q", "--json")
    errors = json.loads(out)["errors"]
    assert status == 1 and [error["range"]["start"]["line"] for error in errors] == [1, 2]
    assert call("check", "P = (a, 1).Stop; P")[0] == 0 and call("check", "P = (a, 1).Stop; P", "--strict")[0] == 1


@pytest.mark.parametrize(
    ("text", "values"),
    [("1, 2.5", [1, 2.5]), ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]), ("3:1:-1", [3, 2, 1]), ("log:0.01:1:3", [0.01, 0.1, 1])],
)
def test_values(text, values):
    assert parse_values(text, pepaqn.Limits()) == values


@pytest.mark.parametrize("text", ["", "a,b", "1:2:0", "2:1:1", "log:0:1:3", "log:1:2", "1:2:3:4", "nan", "0:1e300:1"])
def test_bad_values(text):
    with pytest.raises(pepaqn.PepaqnError):
        parse_values(text, pepaqn.Limits())


def test_standard_input_and_a_console_that_is_not_utf8():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    ended = subprocess.run(
        [*COMMAND, "solve", "-"], input="Ω = (λ, 2).Ω; Ω".encode(), capture_output=True, env=environment
    )
    assert (ended.returncode, ended.stderr) == (0, b"") and b"\\u03bb" in ended.stdout


def test_a_closed_pipe_is_no_error():
    with subprocess.Popen([*COMMAND, "solve", "-"], stdin=-1, stdout=-1, stderr=-1) as process:
        process.stdout.close()
        process.stdin.write(MODEL.encode())
        process.stdin.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


@pytest.mark.parametrize("closed", ["stdout", "stderr"])
def test_a_closed_pipe_does_not_hide_a_faulty_model(closed):
    with subprocess.Popen([*COMMAND, "check", "-"], stdin=-1, stdout=-1, stderr=-1) as process:
        getattr(process, closed).close()
        process.stdin.write(b"P = (a, s).P; P")
        process.stdin.close()
        assert b"Traceback" not in (process.stderr if closed == "stdout" else process.stdout).read()
    assert process.returncode == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs preexec_fn")
@pytest.mark.parametrize(("closed", "start"), [(1, b"<stdin>:1:1: warning"), (2, b"Measures")])
def test_a_stream_that_is_closed_from_the_start(closed, start):
    text = f"spare = 1; {MODEL}".encode()
    ended = subprocess.run(
        [*COMMAND, "solve", "-"], input=text, capture_output=True, preexec_fn=lambda: os.close(closed)
    )
    assert ended.returncode == 0 and (ended.stdout + ended.stderr).startswith(start)


def test_a_small_model_does_not_import_the_compiler():
    script = "import pepaqn, sys; pepaqn.load('examples/unreliable.pepa').solve(); sys.exit('numba' in sys.modules)"
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    assert subprocess.run([sys.executable, "-c", script], cwd=root).returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_solve_without_a_traceback():
    text = "P = (a, 1).Q; Q = (b, 1).R; R = (c, 1).P; P[6000]"
    arguments = [*COMMAND, "solve", "-", "--method", "ctmc", "--max-states", "1e8"]

    def hear_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(arguments, stdin=-1, stdout=-1, stderr=-1, preexec_fn=hear_interrupts) as process:
        process.stdin.write(b" " * 200_000 + text.encode())  # more than a pipe holds, so the program is running
        process.stdin.close()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == b"interrupted\n"
    assert process.returncode == 130
