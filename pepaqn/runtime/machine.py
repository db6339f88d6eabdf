"""The memory and cores that this process may use.

On Linux a container or a batch scheduler sets its limits through control groups. The limit in force is the least of
those of the process's own group and its ancestors. psutil reads no control group, and loky reads only the root.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_bytes() -> int:
    """The least of physical memory, the control groups' limits and the address-space limit."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_memory_limits(_PROCESS)]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def cores() -> int:
    """The number of cores on which this process may run, or that the control groups' quotas pay for, rounded up."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([usable, *_core_quotas(_PROCESS)])


@cache
def _memory_limits(process: Path) -> list[int]:
    files = ("memory.max", "memory.high", "memory.limit_in_bytes")
    return [limit for group in _groups(process, "memory") for name in files for limit in _numbers(group / name)]


@cache
def _core_quotas(process: Path) -> list[int]:
    quotas = []
    for group in _groups(process, "cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                quotas.append(math.ceil(quota / period))
    return quotas


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of its visible ancestors, in either version of the hierarchy."""
    own = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            own["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            own["cgroup"] = PurePosixPath(path)
    for line in _text(process / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind not in own or (kind == "cgroup" and controller not in options):
            continue
        root, folder = map(_unescaped, mount.split()[3:5])
        yield Path(folder)
        if own[kind].is_relative_to(root) and ".." not in own[kind].parts:
            steps = own[kind].relative_to(root).parts
            yield from (Path(folder, *steps[: depth + 1]) for depth in range(len(steps)))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(path: Path) -> list[int]:
    """The positive numbers in a file. No limit is written as `max` or -1."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
