"""A model in the formats of other tools."""

import io
import os
from pathlib import Path

from pepaqn.analysis.markov_chain import MarkovChain
from pepaqn.analysis.model import Model
from pepaqn.diagnostics import printable
from pepaqn.errors import UsageError
from pepaqn.output.diagrams.dot import derivation_dot
from pepaqn.output.export.jmva import jmva_text
from pepaqn.output.export.prism import Prism
from pepaqn.output.export.standard_pepa import StandardPepa
from pepaqn.output.writing import check_destination, write_file
from pepaqn.tabular import Table

FORMATS = ("mtx", "pepa", "prism", "dot", "jmva")

_COMMENT_BYTES = 1000


def export(model: Model, format: str, path: str | os.PathLike[str] | None = None) -> str:
    """Write a model in the format of another tool.

    Args:
        model: The model, whose parameters are fixed at their values.
        format: `mtx`, `pepa`, `prism`, `jmva` or `dot`.
        path: A file to write. For `mtx`, the table of states goes beside it, as `NAME.states.csv`, or without a file
            into comments.

    Returns:
        The text.

    Raises:
        UsageError: The format is unknown, or the file cannot be written.
        NotApplicableError: The format cannot express the model.
        LimitError: The chain or the text would be too large.
    """
    if format not in FORMATS:
        raise UsageError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")
    target = None if path is None else check_destination(path, model.name)
    if format != "jmva":
        model.require_finite(f"the format {format}")
    origin = printable(f"Exported by pepaqn from {title_of(model)}")
    if format == "mtx":
        text = _matrix_market(model, origin, target)
    elif format == "jmva":
        text = jmva_text(model, origin)
    elif format == "dot":
        text = f"// {origin}\n{derivation_dot(model.chain())}"
    else:
        writer = Prism(model) if format == "prism" else StandardPepa(model.specification, model.limits)
        text = f"// {origin}\n{writer.text()}"
    if target is not None:
        write_file(target, text, model.name)
    return text


def title_of(model: Model) -> str:
    """The file's name without its folder, and the parameters that were overridden."""
    settings = ", ".join(f"{name}={value}" for name, value in model.overrides.items())
    return Path(model.name).name + (f" with {settings}" if settings else "")


def _matrix_market(model: Model, origin: str, target: Path | None) -> str:
    from scipy.io import mmwrite

    beside = None
    if target is not None and (target.is_file() or not target.exists()):
        beside = check_destination(target.with_name(f"{target.stem}.states.csv"), model.name)
    chain = model.chain()
    starts = {int(state) + 1: float(chain.initial[state]) for state in chain.initial.nonzero()[0]}
    start = ", or ".join(f"{row}" if len(starts) == 1 else f"{row} with chance {p!r}" for row, p in starts.items())
    remarks = [origin, f"The generator of its Markov chain, which starts in state {start}."]
    if beside is None:
        remarks += (f"state {row}: {printable(name)}" for row, name in enumerate(chain.states, 1))
    else:
        remarks.append(printable(f"The states are listed in {beside.name}."))
        write_file(beside, _state_table(chain), model.name)
    stream = io.BytesIO()
    mmwrite(stream, chain.generator, field="real", symmetry="general")
    banner, _, entries = stream.getvalue().decode().partition("\n")
    return "\n".join(
        [banner, *(line for remark in remarks for line in _comment_lines(remark)), entries.removeprefix("%\n")]
    )


def _comment_lines(remark: str) -> list[str]:
    """A line of Matrix Market has at most 1,024 characters, which readers count in bytes. `%+` continues a comment."""
    width = _COMMENT_BYTES if remark.isascii() else _COMMENT_BYTES // 4
    pieces = [remark[start : start + width] for start in range(0, len(remark), width)]
    return [f"% {pieces[0]}", *(f"%+{piece}" for piece in pieces[1:])]


def _state_table(chain: MarkovChain) -> str:
    return Table("States", ("row", "state"), list(enumerate(chain.states, 1))).to_csv()
