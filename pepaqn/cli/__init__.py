"""The command line: arguments in, output out."""

import gc
import sys

from pepaqn.cli.interrupts import INTERRUPTED, watch_for_interrupts
from pepaqn.cli.streams import error_text, prepare_streams, tell, unless_closed
from pepaqn.errors import PepaqnError, SolveError

__all__ = ["main"]


def main() -> None:
    prepare_streams()
    watch_for_interrupts()
    # Imports and parsing make millions of objects that live to the end. Looking among them for garbage, as they
    # come and once more at exit, would cost a third of a typical run.
    gc.set_threshold(200_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    status = 0
    try:
        with unless_closed(sys.stdout):
            status = _dispatch(arguments)
            sys.stdout.flush()
        return status
    except PepaqnError as error:
        return _fail(error_text(error), error.exit_status)
    except MemoryError:
        return _fail("error: out of memory; try a lower --max-states, or --approximate", SolveError.exit_status)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except OSError as error:
        return _fail(f"error: {error.strerror or error}", SolveError.exit_status)


def _dispatch(arguments: list[str]) -> int:
    from pepaqn.cli.app import app

    try:
        app(arguments, prog_name="pepaqn")
    except SystemExit as ending:
        # Typer turns these two into exits of its own.
        cause = ending.__context__
        while cause is not None and not isinstance(cause, BrokenPipeError | KeyboardInterrupt):
            cause = cause.__context__
        if cause is not None:
            raise cause from None
        return int(ending.code or 0)
    return 0


def _fail(message: str, status: int) -> int:
    tell(message)
    return status
