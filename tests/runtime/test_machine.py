import os
from types import SimpleNamespace

import pytest

from pepaqn.runtime import machine


@pytest.fixture
def pretend(tmp_path, monkeypatch):
    def pretend(groups, mounts, files):
        lines = [f"36 27 0:32 {root} {tmp_path}/{folder} rw shared:9 - {kind}" for root, folder, kind in mounts]
        for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "_PROCESS", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
        return machine.memory_bytes(), machine.cores()

    return pretend


def test_an_ancestor_limits_a_batch_job(pretend):
    files = {
        "my fs/batch/memory.max": 5000,
        "my fs/batch/job/memory.max": "max",
        "my fs/batch/cpu.max": "max 100000",
        "my fs/batch/job/cpu.max": "250000 100000",
        "my fs/other/memory.max": 10,
    }
    assert pretend("0::/batch/job", [("/", r"my\040fs", "cgroup2 cgroup2 rw")], files) == (5000, 3)


def test_first_version_in_a_container(pretend):
    mounts = [("/docker/a", "m", "cgroup cgroup rw,memory"), ("/docker/a", "c", "cgroup cgroup rw,cpu,cpuacct")]
    files = {
        "m/memory.limit_in_bytes": 9223372036854771712,
        "m/job/memory.limit_in_bytes": 7000,
        "c/cpu.cfs_quota_us": 50000,
        "c/cpu.cfs_period_us": 100000,
        "c/job/cpu.cfs_quota_us": -1,
        "c/job/cpu.cfs_period_us": 100000,
    }
    assert pretend("4:memory:/docker/a/job\n2:cpu,cpuacct:/docker/a/job\n0::/", mounts, files) == (7000, 1)


def test_without_control_groups(pretend):
    memory, cores = pretend("0::/", [], {})
    assert memory > 1 << 27 and cores == 64


def test_windows_is_asked_for_its_memory(monkeypatch):
    psutil = pytest.importorskip("psutil")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 << 30))
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    assert machine.memory_bytes() == 64 << 30
