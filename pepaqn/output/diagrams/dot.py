"""Graphs in the DOT language of Graphviz."""

from collections.abc import Iterable

from pepaqn.analysis.markov_chain import MarkovChain
from pepaqn.diagnostics import printable
from pepaqn.output.diagrams.diagram import STYLES, Diagram


def quoted(lines: Iterable[str]) -> str:
    """A label of these lines, in which nothing is an escape or an entity."""
    escaped = (printable(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines)
    return '"' + "\\n".join(escaped) + '"'


def derivation_dot(chain: MarkovChain) -> str:
    """Each state in which the chain can start has a double border."""
    lines = ["digraph derivation {", "  node [shape=box, style=rounded];"]
    lines += [f"  {state} [peripheries=2];" for state in chain.initial.nonzero()[0]]
    lines += [f"  {state} [label={quoted([name])}];" for state, name in enumerate(chain.states)]
    for source, target, action, rate in chain.transitions():
        lines.append(f"  {source} -> {target} [label={quoted([f'{action}, {rate:.12g}'])}];")
    return "\n".join([*lines, "}", ""])


def diagrams_dot(diagrams: Iterable[Diagram]) -> str:
    """Each diagram is a cluster."""
    font = 'fontname="Helvetica"'
    lines = ["digraph pepaqn {", f"  graph [{font}, color=white, labeljust=l];", f"  edge [{font}, fontsize=11];"]
    lines.append(f'  node [{font}, shape=box, style="rounded,filled"];')
    for number, diagram in enumerate(diagrams):
        names = {key: f"n{number}_{place}" for place, key in enumerate(diagram.boxes)}
        heading = quoted([diagram.title, *(note for note, _ in diagram.notes)])
        lines += [f"  subgraph cluster_{number} {{", f"    label={heading};"]
        for key, box in diagram.boxes.items():
            fill, border = STYLES[box.kind]
            lines.append(f'    {names[key]} [label={quoted(box.text)}, fillcolor="{fill}", color="{border}"];')
        for arrow in diagram.arrows:
            looks = f'label={quoted(diagram.label(arrow))}, color="{arrow.colour}", fontcolor="{arrow.colour}"'
            lines.append(f"    {names[arrow.source]} -> {names[arrow.target]} [{looks}];")
        lines.append("  }")
    return "\n".join([*lines, "}", ""])
