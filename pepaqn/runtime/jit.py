"""One kernel source, interpreted on small input and compiled by numba on large.

A function marked `@kernel` stays a plain Python function, so kernels call each other by name. `run` decides how
to execute one. numba is not imported until something is worth compiling.

Interpreted, arithmetic is NumPy's: an int32 or uint8 element wraps where numba would widen it, so pass it through
`int()` first, and a Python float divided by 0.0 raises where numba gives inf.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

SECONDS_PER_STEP = 4e-7  # one interpreted statement that touches an array or two

# A kernel is interpreted until that has cost about as much as the alternative would.
_SECONDS_TO_IMPORT_AND_LOAD = 0.25
_SECONDS_TO_LOAD = 0.01
_SECONDS_TO_COMPILE = 1.0
# The versions of numba whose private cache interface `_load_without_compiler` has been tested with.
_LOADS_WITHOUT_COMPILER = {(0, 68)}


@dataclass
class _Kernel:
    options: dict[str, Any]
    seconds_to_compile: float
    dispatcher: Any = None
    seconds_interpreted: float = 0.0


_kernels: dict[Callable[..., Any], _Kernel] = {}
_building = threading.RLock()


def kernel(function: Function) -> Function:
    """Mark a function as written in numba's subset of Python."""
    return kernel_with()(function)


def kernel_with(seconds_to_compile: float = _SECONDS_TO_COMPILE, **options: Any) -> Callable[[Function], Function]:
    """Like `kernel`, with options for `numba.njit`, such as `inline="always"`."""

    def mark(function: Function) -> Function:
        _kernels[function] = _Kernel(options, seconds_to_compile)
        return function

    return mark


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call, and that allocates nothing, so numba need not count references in it."""
    return kernel_with(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def run(function: Callable[..., Result], *arguments: Any, steps: float) -> Result:
    """Call a kernel, compiled if that pays for about `steps` executed statements.

    When one job is cut into many calls, `steps` is the estimate for all that remains of it.
    """
    if worth_compiling(function, steps):
        result: Result = _dispatcher(function)(*arguments)
        return result
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        result = function(*arguments)
    _kernels[function].seconds_interpreted += time.perf_counter() - start
    return result


def worth_compiling(function: Callable[..., Any], steps: float) -> bool:
    """Whether `run` would use compiled code. PEPAQN_JIT=always or never overrides the estimate."""
    forced = os.environ.get("PEPAQN_JIT")
    if forced in ("always", "never"):
        return forced == "always"
    state = _kernels[function]
    if state.dispatcher is not None and state.dispatcher.overloads:
        return True
    seconds = state.seconds_interpreted + steps * SECONDS_PER_STEP
    loaded = "numba" in sys.modules
    if seconds < (_SECONDS_TO_LOAD if loaded else _SECONDS_TO_IMPORT_AND_LOAD):
        return False
    return seconds >= state.seconds_to_compile or _is_on_disk(function)


def _callees(function: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: value for name, value in named.items() if isinstance(value, types.FunctionType) and value in _kernels}


@cache
def _source_files(function: Callable[..., Any]) -> frozenset[str]:
    return frozenset({function.__code__.co_filename}).union(*map(_source_files, _callees(function).values()))


@cache
def _cache_root() -> Path | None:
    """A writable folder outside the package, whose own folder may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("PEPAQN_CACHE") or Path(user_cache, "pepaqn"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@cache
def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """numba notices edits to a kernel's own file only, so the folder's name covers its callees' files too."""
    root = _cache_root()
    if root is None:
        return None
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(_source_files(function)):
        digest.update(path.encode(errors="replace") + Path(path).read_bytes())
    return root / digest.hexdigest()[:16]


@cache
def _is_on_disk(function: Callable[..., Any]) -> bool:
    folder = _cache_folder(function)
    return folder is not None and any(folder.glob(f"*/*.{function.__name__}-*.nbi"))


def _dispatcher(function: Callable[..., Any]) -> Any:
    state = _kernels[function]
    with _building:
        if state.dispatcher is None:
            state.dispatcher = _build_dispatcher(function, state.options)
    return state.dispatcher


def _build_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    callees = {name: _dispatcher(callee) for name, callee in _callees(function).items()}
    twin = types.FunctionType(function.__code__, function.__globals__ | callees, None, function.__defaults__)
    folder = _cache_folder(function)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        dispatcher = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(twin)
    finally:
        config.CACHE_DIR = users_folder
    if folder is not None and numba.version_info.short in _LOADS_WITHOUT_COMPILER and hasattr(dispatcher, "_cache"):
        _load_without_compiler(dispatcher._cache)
    return dispatcher


def _load_without_compiler(disk: Any) -> None:
    """numba imports its whole compiler, and SciPy, before it looks in its cache. A hit needs only its runtime."""
    from numba.core.runtime import rtsys

    usual = disk.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with disk._guard_against_spurious_io_errors():
            if found := disk._load_overload(signature, context):
                return found
        return usual(signature, context)

    disk.load_overload = load_overload
