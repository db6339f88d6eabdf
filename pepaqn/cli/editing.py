"""`lsp`."""

import signal
from typing import Annotated

import typer

from pepaqn.cli.flags import with_flags
from pepaqn.errors import UsageError


def lsp(stdio: Annotated[bool, typer.Option("--stdio", hidden=True)] = True) -> None:
    """Run the language server, for an editor.

    It speaks the Language Server Protocol on standard input and output, and ends when its input does.

    Example: pepaqn lsp < /dev/null
    """
    try:
        from pepaqn.editor.requests import serve
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in ("pygls", "lsprotocol"):
            raise
        raise UsageError('the language server needs pygls 2 or later: run `pip install "pepaqn[editor]"`') from None
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or else pygls would wait for one more line of input
    serve(with_flags)
