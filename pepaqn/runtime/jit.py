"""One kernel source, interpreted on small input and compiled by numba on large.

A function marked `@kernel` stays a plain Python function, so kernels call each other by name. `run` decides how
to execute one. numba is not imported until something is worth compiling.

Interpreted, arithmetic is NumPy's: an int32 or uint8 element wraps where numba would widen it, so pass it through
`int()` first, and a Python float divided by 0.0 raises where numba gives inf.
"""

import os
import sys
import threading
import time
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pepaqn.runtime import kernel_cache, progress

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

SECONDS_PER_STEP = 4e-7  # one interpreted statement that touches an array or two
ALWAYS_COMPILED = 1e9  # the steps to declare for a kernel that only large input reaches

# A kernel is interpreted until that has cost about as much as the alternative would.
_SECONDS_TO_IMPORT_AND_LOAD = 0.25
_SECONDS_TO_LOAD = 0.01
_SECONDS_TO_COMPILE = 1.0
_SECONDS_TO_REGRET = 0.5  # a run that interprets a kernel for so long has the next one compile it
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
_disk_failed = threading.Event()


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
    """A kernel that only other kernels call, and that allocates nothing, so numba need not count references in it.

    `_nrt` is private to numba, and has no public equivalent. Counting references to the arrays in a named tuple makes
    exploration nine times slower: 4.5 s against 0.5 s for the 454,475 states of the kanban model.
    """
    return kernel_with(_nrt=False, forceinline=True)(function)


def run(function: Callable[..., Result], *arguments: Any, steps: float) -> Result:
    """Call a kernel, compiled if that pays for about `steps` executed statements.

    When one job is cut into many calls, `steps` is the estimate for all that remains of it.
    """
    if worth_compiling(function, steps):
        result: Result = _run_compiled(function, arguments)
        return result
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        result = function(*arguments)
    _note_interpreted(function, time.perf_counter() - start)
    return result


def _note_interpreted(function: Callable[..., Any], seconds: float) -> None:
    state = _kernels[function]
    regrets = state.seconds_interpreted <= _SECONDS_TO_REGRET < state.seconds_interpreted + seconds
    state.seconds_interpreted += seconds
    if regrets and not _is_due(function) and (folder := _cache_folder(function)):
        kernel_cache.mark_wanted(folder)


def worth_compiling(function: Callable[..., Any], steps: float) -> bool:
    """Whether `run` would use compiled code. PEPAQN_JIT=always or never overrides the estimate."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return False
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
    return seconds >= state.seconds_to_compile or _is_due(function)


def must_compile(function: Callable[..., Any], steps: float) -> bool:
    """Whether `run` would first have to compile the kernel, for want of a copy in memory or on disk."""
    dispatcher = _kernels[function].dispatcher
    if (dispatcher is not None and dispatcher.overloads) or not worth_compiling(function, steps):
        return False
    return (folder := _cache_folder(function)) is None or not kernel_cache.is_filled(folder)


def _callees(function: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: value for name, value in named.items() if isinstance(value, types.FunctionType) and value in _kernels}


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    folder = kernel_cache.package_folder()
    if folder is None or _disk_failed.is_set():
        return None
    return folder / f"{function.__module__.removeprefix('pepaqn.')}.{function.__name__}"


@cache
def _is_due(function: Callable[..., Any]) -> bool:
    """Whether, as this process began to need it, the kernel was on disk or wanted there."""
    folder = _cache_folder(function)
    return folder is not None and kernel_cache.is_filled_or_wanted(folder)


def _run_compiled(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    dispatcher = _dispatcher(function)
    signatures = len(dispatcher.overloads)
    try:
        return dispatcher(*arguments)
    except OSError:  # no kernel reads or writes, so it has not started, and the cache is at fault: go on without one
        with _building:
            _disk_failed.set()
            for state in _kernels.values():
                state.dispatcher = None
        return _dispatcher(function)(*arguments)
    finally:
        is_new = len(dispatcher.overloads) > signatures and dispatcher.stats.cache_misses
        if is_new and (folder := _cache_folder(function)):
            with _building:
                kernel_cache.seal(folder)


def _compilations(state: _Kernel) -> int:
    return 0 if state.dispatcher is None else len(state.dispatcher.stats.cache_misses)


def _dispatcher(function: Callable[..., Any]) -> Any:
    state = _kernels[function]
    with _building:
        if state.dispatcher is None:
            state.dispatcher = _build_dispatcher(function, state.options)
        return state.dispatcher


def _build_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    import pepaqn.runtime.lanes_lowering
    import pepaqn.runtime.references_lowering  # noqa: F401

    _report_compilations()
    compiler = partial(numba.njit, _twin(function), nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    folder = _cache_folder(function)
    if folder is None:
        return compiler()
    kernel_cache.discard_if_damaged(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:  # numba would fall back on a folder whose key is too narrow
        return compiler()
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = compiler(cache=True)
    finally:
        config.CACHE_DIR = users_folder
    if numba.version_info.short in _LOADS_WITHOUT_COMPILER:
        _load_without_compiler(dispatcher._cache)
    return dispatcher


def _twin(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of a kernel whose callees numba can compile."""
    callees = {name: _jitable(callee) for name, callee in _callees(function).items()}
    return types.FunctionType(function.__code__, function.__globals__ | callees, None, function.__defaults__)


@cache
def _jitable(function: Callable[..., Any]) -> Any:
    """Unlike a dispatcher, this is not compiled again for each constant argument, nor cached apart from its callers."""
    from numba.extending import register_jitable

    options = {"error_model": "numpy", "no_cfunc_wrapper": True} | _kernels[function].options
    return register_jitable(**options)(_twin(function))


@cache
def _report_compilations() -> None:
    """From now on, report progress whenever numba starts on a function."""
    from numba.core import event

    class Reporter(event.Listener):
        def on_start(self, _: event.Event) -> None:
            started = sum(map(_compilations, list(_kernels.values())))
            progress.report("Compiling kernels, on first use only", started)

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Reporter())


def _load_without_compiler(disk: Any) -> None:
    """numba imports its whole compiler, and SciPy, before it looks in its cache. A hit needs only its runtime.

    This uses private methods, so other versions of numba go the public way. That adds 0.3 s and 23 MB to every run
    that loads a kernel: 1.5 s against 1.2 s for the whole process on the kanban model with 58,400 states.
    """
    from numba.core.runtime import rtsys

    usual = disk.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with disk._guard_against_spurious_io_errors():
            if found := disk._load_overload(signature, context):
                return found
        return usual(signature, context)

    disk.load_overload = load_overload
