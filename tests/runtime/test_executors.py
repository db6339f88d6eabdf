"""Tasks here are built from the standard library, since a worker cannot import a test file."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Executor
from functools import partial

import pytest

import pepaqn
from pepaqn.runtime import machine
from pepaqn.runtime.executors import cluster as executors_cluster
from pepaqn.runtime.executors import local as executors_local
from pepaqn.runtime.executors.local import LocalPool

MODEL = pepaqn.parse("r = 1; P = (a, r).Q; Q = (b, 1).P; R = (c, 2).S; S = (d, r).U; U = (e, 1).R; P || R")
DIE = partial(os._exit, 9)


def dying_once(marker):
    return partial(exec, f"import os\nif not os.path.exists({str(marker)!r}): os.mkdir({str(marker)!r}); os._exit(9)")


class Sabotaged(Executor):
    """Runs `instead` in place of the point r=2."""

    def __init__(self, executor, instead):
        self.executor, self.instead = executor, instead

    def submit(self, task, setting):
        return self.executor.submit(self.instead) if setting == {"r": 2} else self.executor.submit(task, setting)


def check_sweep_survives(executor, message):
    result = pepaqn.sweep(MODEL, {"r": [1, 2, 3]}, "#Q", executor=Sabotaged(executor, DIE))
    assert list(result.failures) == [1] and message in str(result.failures[1])
    assert result.values["#Q"][[0, 2]] == pytest.approx([1 / 2, 3 / 4])


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def has_ended(process):
    try:
        with open(f"/proc/{process}/stat") as status:
            return status.read().split()[2] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("arguments", [{"workers": 0}, {"workers": 1.5}, {"workers": 2, "scheduler": "x"}])
def test_bad_options(arguments):
    with pytest.raises(pepaqn.UsageError, match="workers="), pepaqn.open_executor(**arguments):
        pass


def test_small_work_stays_in_this_process(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 4)
    with pepaqn.open_executor() as executor:
        assert {executor.submit(os.getpid).result() for _ in range(20)} == {os.getpid()}
        assert not executor._workers
    with pepaqn.open_executor(1) as executor:
        assert executor is None


def test_lasting_work_brings_in_workers(monkeypatch):
    monkeypatch.setattr(executors_local, "_SECONDS_TO_START", 0.02)
    with LocalPool(1, on_demand=True) as pool:
        blocking = pool.submit(lambda: eventually(lambda: other.done()))
        other = pool.submit(os.getpid)
        assert blocking.result() and other.result() != os.getpid()


def test_workers_give_the_same_results_and_errors():
    with pepaqn.open_executor(2) as executor:
        assert MODEL.solve("decomposition", executor=executor).population == pytest.approx(MODEL.solve().population)
        with pytest.raises(pepaqn.ModelError, match="Q"):
            executor.submit(pepaqn.parse, "P = (a, 1).Q; P").result()
        assert executor.submit(lambda: "not picklable").result() == "not picklable"


def test_a_dead_worker_loses_nothing_else(tmp_path):
    with pepaqn.open_executor(2) as executor:
        assert executor.submit(dying_once(tmp_path / "died")).result() is None and (tmp_path / "died").exists()
        check_sweep_survives(executor, "worker process died")


def test_work_is_done_here_if_no_process_starts(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pepaqn.open_executor(2) as executor:
        assert executor.submit(os.getpid).result() == os.getpid()


def test_pool_shrinks_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(executors_local, "resident_bytes", lambda _: 0)
    pool = LocalPool(2)
    pool._memory = 1
    with pool:
        assert list(pool.map(time.sleep, [0.2, 0.2, 0.2])) == [None] * 3
        assert pool._allowed == 1


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_quietly_with_their_parent(ending):
    program = """import os, time, pepaqn
try:
    with pepaqn.open_executor(2) as executor:
        worker = executor.submit(os.getpid).result()
        busy = executor.submit(time.sleep, 500)
        print(worker, flush=True)
        busy.result()
except KeyboardInterrupt:
    pass"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    listening = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([sys.executable, "-c", program], preexec_fn=listening, **pipes) as parent:
        worker = int(parent.stdout.readline())
        parent.send_signal(ending)
        assert parent.communicate(timeout=60)[1] == b""
    assert eventually(lambda: has_ended(worker))


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pepaqn.UsageError, match=r"pepaqn\[cluster\]"), pepaqn.open_executor(scheduler="unused"):
        pass


def test_malformed_address():
    pytest.importorskip("distributed")
    with pytest.raises(pepaqn.UsageError, match="takes an address"), pepaqn.open_executor(scheduler="127.0.0.1:x"):
        pass


def test_unreachable_scheduler(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors_cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(pepaqn.UsageError, match="cannot reach"), pepaqn.open_executor(scheduler=address):
            pass


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    scheduler = {"allowed_failures": 0, "dashboard": False}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=scheduler, **quiet
    )


def test_cluster_solves_and_outlives_a_worker():
    with local_cluster(1) as cluster, pepaqn.open_executor(scheduler=cluster.scheduler_address) as executor:
        check_sweep_survives(executor, "lost each worker")
        assert MODEL.solve("decomposition", executor=executor).population == pytest.approx(MODEL.solve().population)


def test_cluster_without_workers_is_an_error(monkeypatch):
    monkeypatch.setattr(executors_cluster, "_SECONDS_WITHOUT_WORKERS", 0.1)
    with (
        local_cluster(0) as cluster,
        pepaqn.open_executor(scheduler=cluster.scheduler_address) as executor,
        pytest.raises(pepaqn.SolveError, match="no workers"),
    ):
        pepaqn.sweep(MODEL, {"r": [1, 2]}, executor=executor)
