"""Compile on another core the kernels that will be needed next. numba compiles one at a time in a process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pepaqn.runtime import kernel_cache
from pepaqn.runtime.machine import cores

_SECONDS_TO_WAIT = 5.0  # for work that this process would otherwise do again


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """Run a module that fills the cache of kernels, in a process that ends with the block. It may fail unnoticed."""
    process = _start(module)
    try:
        yield
        if process is not None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_WAIT)
    finally:
        if process is not None:
            process.kill()
            process.wait()


def _start(module: str) -> "subprocess.Popen[bytes] | None":
    """Only the first process to ask starts one, so that the workers of a pool do not each."""
    folder = kernel_cache.package_folder()
    if folder is None or cores() == 1 or not sys.executable or getattr(sys, "frozen", False):
        return None
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "PEPAQN_JIT": "always"}
    nowhere = subprocess.DEVNULL
    try:
        (folder / module).mkdir()
        command = sys.executable, "-P", "-m", module
        return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)
    except OSError:
        return None
