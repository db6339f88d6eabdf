"""Draw a result with matplotlib, on the caller's axes or into a file."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pepaqn.errors import UsageError
from pepaqn.output.writing import check_destination, write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["check_image_path", "plot"]

_FORMATS = ("png", "svg", "pdf")
_INCHES, _DOTS_PER_INCH = (8.0, 4.6), 130
# With this and a fixed salt, the same result gives the same file.
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def check_image_path(path: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> str:
    """The format that `path` asks for. Refuses a path that cannot be written, or is one of the `inputs`."""
    extension = check_destination(path, *inputs).suffix.lower().removeprefix(".")
    if extension not in _FORMATS:
        raise UsageError(f"cannot tell how to draw {Path(path)}: end its name in .png, .svg or .pdf")
    return extension


def plot(
    result: Any,
    ax: "Axes | None" = None,
    *,
    path: str | os.PathLike[str] | None = None,
    show: str | Sequence[str] | None = None,
) -> "Axes":
    """Chart a result.

    Args:
        result: A `Solution`, `Trajectory`, `PassageTime`, `Sweep`, `Sensitivity`, or what `variance` returns.
        ax: The matplotlib axes to draw on. Without them there is a new figure, which is pyplot's if nothing is saved
            and pyplot or IPython is in use.
        path: A `.png`, `.svg` or `.pdf` file to write.
        show: Curves or bars, by name: a sweep's columns (`errors` for a variance grid's relative errors); a measure,
            `#State` or `throughput(action)`; a variance study's methods or `probability`; or `cdf` and `pdf`.

    Returns:
        The axes.

    Raises:
        UsageError: The result cannot be drawn, a name is unknown, or the file cannot be written.
    """
    from pepaqn.output.plots import results

    draw = results.drawer_for(result)
    extension = None if path is None else check_image_path(path)
    ax = ax or _new_axes(managed=path is None and _pyplot_would_show())
    draw(result, ax, [show] if isinstance(show, str) else list(show or ()))
    if path is not None:
        write_file(path, _image(ax, str(extension)))
    return ax


def _pyplot_would_show() -> bool:
    """A notebook shows only pyplot's figures. Elsewhere, pyplot would keep alive a figure that nobody sees."""
    ipython = sys.modules.get("IPython")
    return "matplotlib.pyplot" in sys.modules or bool(ipython and ipython.get_ipython())


def _new_axes(managed: bool) -> "Axes":
    from matplotlib.figure import Figure

    make = import_module("matplotlib.pyplot").figure if managed else Figure
    axes: Axes = make(figsize=_INCHES, layout="constrained").add_subplot()
    return axes


def _image(ax: "Axes", extension: str) -> bytes:
    import matplotlib

    stream, figure = io.BytesIO(), ax.figure.figure
    with matplotlib.rc_context({"svg.hashsalt": "pepaqn"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format=extension, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(extension))
    return stream.getvalue()
