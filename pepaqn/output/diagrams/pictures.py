"""Pictures of a model, as SVG or as DOT."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from pepaqn.analysis.model import Model
from pepaqn.analysis.plan import long_run_steps
from pepaqn.errors import NotApplicableError, UsageError
from pepaqn.output.diagrams.automata import automaton_diagrams
from pepaqn.output.diagrams.decomposition import decomposition_diagram
from pepaqn.output.diagrams.diagram import Diagram
from pepaqn.output.diagrams.dot import diagrams_dot
from pepaqn.output.diagrams.networks import network_diagrams
from pepaqn.output.diagrams.svg import to_svg
from pepaqn.output.writing import check_destination, write_file
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import Refusal

PICTURES = ("automata", "decomposition", "network")
_SUFFIXES = (".svg", ".dot", ".gv")


@dataclass(frozen=True, eq=False)
class Picture:
    """It shows itself in a notebook."""

    _diagrams: list[Diagram] = field(repr=False)

    @cached_property
    def svg(self) -> str:
        return f"{to_svg(self._diagrams)}\n"

    @property
    def dot(self) -> str:
        """The same graph for Graphviz to lay out."""
        return diagrams_dot(self._diagrams)

    def _repr_svg_(self) -> str:
        return self.svg


def draw(model: Model, what: str = "automata", path: str | os.PathLike[str] | None = None) -> Picture:
    """Draw a picture of a model.

    Args:
        model: What to draw.
        what: `automata`, `decomposition`, or the queueing `network`.
        path: A file to write, whose name ends in `.svg` or `.dot`.

    Returns:
        The picture, with its `svg` and `dot` text.

    Raises:
        ModelError: The model is faulty.
        UsageError: The picture is unknown, or the file cannot be written.
        NotApplicableError: There is no product-form network to draw.
    """
    if what not in PICTURES:
        raise UsageError(f"unknown picture {what!r}; the pictures are {', '.join(PICTURES)}")
    suffix = ".svg" if path is None else Path(path).suffix.lower()
    if path is not None:
        check_destination(path, model.name)
        if suffix not in _SUFFIXES:
            raise UsageError(f"cannot tell the format of {os.fspath(path)}: end its name with .svg or .dot")
    picture = Picture(_diagrams(model, what))
    if path is not None:
        write_file(path, picture.svg if suffix == ".svg" else picture.dot, model.name)
    return picture


def _diagrams(model: Model, what: str) -> list[Diagram]:
    if what == "automata":
        return automaton_diagrams(model.specification)
    steps = long_run_steps(model, Options())
    if what == "decomposition":
        return [decomposition_diagram(model.system, steps)]
    if diagrams := network_diagrams(steps):
        return diagrams
    undrawn = Refusal("it is solved without one network of fixed classes")
    reasons = (f"\n{step.block.name}: {step.refusals.get('product-form', undrawn).reason}" for step in steps[:5])
    raise NotApplicableError(f"there is no product-form network to draw.{''.join(reasons)}")
