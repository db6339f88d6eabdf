"""The `%%pepa` cell magic, which `%load_ext pepaqn` brings."""

import keyword
import sys
from typing import Any

import pepaqn
from pepaqn.errors import PepaqnError, UsageError


def load_ipython_extension(shell: Any) -> None:
    """Register `%%pepa` with an IPython `shell`. `%load_ext pepaqn` calls this."""

    def pepa(line: str, cell: str) -> None:
        """`%%pepa NAME` reads the cell as a PEPA model, and assigns it to the variable NAME (by default, `model`)."""
        name = line.strip() or "model"
        try:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise UsageError(f"{name!r} cannot name a Python variable: start the cell as in `%%pepa shop`")
            # A failed cell must not leave the model of its last run to be solved in its place.
            if isinstance(shell.user_ns.get(name), pepaqn.Model):
                del shell.user_ns[name]
            # The blank line stands for that of the magic, so that lines are numbered as in the cell.
            model = pepaqn.parse(f"\n{cell}", name=name)
            warnings = model.specification.warnings
        except PepaqnError as error:
            # IPython shows these lines in place of a traceback.
            error._render_traceback_ = str(error).splitlines  # type: ignore[attr-defined]
            raise
        for warning in warnings:
            print(warning, file=sys.stderr)
        shell.user_ns[name] = model

    shell.register_magic_function(pepa, "cell")
