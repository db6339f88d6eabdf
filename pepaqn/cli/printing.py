"""Results to standard output; warnings and progress to standard error."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pepaqn
from pepaqn.cli.flags import with_flags
from pepaqn.cli.streams import tell, unless_closed
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ModelError, UsageError
from pepaqn.runtime import progress

_SECONDS_BEFORE_PROGRESS = 1.0
_PLAIN_BARS = str.maketrans("▁▂▃▄▅▆▇█", "_.,:;+*#")


def as_errors(warnings: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    return tuple(replace(found, severity="error", message=f"{found.message} [{found.code}]") for found in warnings)


def print_result(text: str, end: str = "\n") -> None:
    """A closed pipe does not end the command, which may still have a plot to save or a failure to report."""
    if "utf" not in (sys.stdout.encoding or "utf").lower():
        text = text.translate(_PLAIN_BARS)
    with unless_closed(sys.stdout):
        print(with_flags(text), end=end, flush=True)


def print_json(data: dict[str, Any]) -> None:
    print_result(json.dumps(data, indent=2, allow_nan=False))


def emit(
    result: Any, as_json: bool = False, as_csv: bool = False, strict: bool = False, text: str | None = None
) -> None:
    """`result` has `warnings` and `to_dict`, and is `Tabular`. `text` replaces its usual one."""
    if strict and result.warnings:
        raise ModelError(*as_errors(result.warnings))
    for warning in result.warnings:
        tell(warning)
    if as_json:
        print_json(result.to_dict())
    else:
        print_result(result.to_csv() if as_csv else f"{text or result}\n", end="")


def check_plot(path: str | None, file: str, curves: list[str] | None = None) -> None:
    """Refuse a bad --plot before the work."""
    if curves and not path:
        raise UsageError("--show picks the curves to plot, so it needs --plot")
    if path is not None:
        from pepaqn.output.plots.figure import check_image_path

        check_image_path(path, file)


def save_plot(result: Any, path: str | None, **options: Any) -> None:
    if path is not None:
        pepaqn.plot(result, path=path, **options)


@contextmanager
def showing_progress() -> Iterator[None]:
    """A bar appears if the work lasts, and only at a terminal."""
    started = time.monotonic()
    bar: Any = None
    shown: tuple[str, Any] | None = None

    def listen(task: str, done: float, total: float | None) -> None:
        nonlocal bar, shown
        if time.monotonic() - started < _SECONDS_BEFORE_PROGRESS:
            return
        bar = bar or _started_bar()
        if shown is not None and shown[0] != task:
            bar.remove_task(shown[1])
        if shown is None or shown[0] != task:
            shown = task, bar.add_task(task, total=total, amount="")
        bar.update(shown[1], completed=done, total=total, amount=f"{done / total:.0%}" if total else f"{done:,.0f}")

    try:
        with progress.listening(listen if sys.stderr.isatty() else None):
            yield
    finally:
        if bar is not None:
            bar.stop()


def _started_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[amount]}"), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.start()
    return bar
