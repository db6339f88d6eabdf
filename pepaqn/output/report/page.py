"""One self-contained web page about a model and its long run."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter

from pepaqn.analysis.model import Model
from pepaqn.analysis.plan import Plan, long_run_steps
from pepaqn.analysis.planner import Step
from pepaqn.analysis.solution import Solution
from pepaqn.language.highlight import PepaLexer
from pepaqn.output.diagrams.automata import automaton_diagrams
from pepaqn.output.diagrams.decomposition import decomposition_diagram
from pepaqn.output.diagrams.diagram import Diagram
from pepaqn.output.diagrams.networks import network_diagrams
from pepaqn.output.diagrams.svg import to_svg
from pepaqn.output.export.formats import title_of
from pepaqn.output.report.marginals import marginals, variance_studies
from pepaqn.output.report.response_times import response_times
from pepaqn.output.templating import render
from pepaqn.output.writing import check_destination, write_file
from pepaqn.routes.options import Options
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.tabular import Table
from pepaqn.version import VERSION

_MOST_ROWS, _MOST_ROWS_IN_FULL = 40, 500
_MOST_WARNINGS = 25
_MOST_SUBMODELS = 4
_MOST_REASONING = 24
_CHARACTERS_PER_LINE = 80
_MODEL_LINES, _SUBMODEL_LINES = 400, 60
_PLAIN_TOKEN = re.compile(r'<span class="[nopw]">([^<]*)</span>')  # names, operators, punctuation and space


@dataclass(frozen=True)
class _Grid:
    """A table as it is shown. `bars` has the length of a bar for each row, from 0 to 100."""

    table: Table
    numeric: list[bool]
    bars: list[float] | None
    hidden_rows: int


def report(
    model: Model,
    path: str | os.PathLike[str] | None = None,
    *,
    method: str = "auto",
    show: str | Sequence[str] = (),
    **options: Any,
) -> str:
    """Solve the model, and make one web page about it. The options and errors are those of `Model.solve`.

    Args:
        model: What to solve.
        path: A file to write the page to.
        show: Expressions to answer beside the model's own queries.

    Returns:
        The page, as HTML.
    """
    if path is not None:
        check_destination(path, model.name)
    solution = model.solve(method, **options)
    options.pop("variance", None)
    shown = [model.solve(method, show=show, **options)] if show else []
    warnings = list(dict.fromkeys(str(warning) for each in (solution, *shown) for warning in each.warnings))
    tables = [section for section in solution.sections() if isinstance(section, Table)]
    in_full = [section for section in solution.sections(all=True) if isinstance(section, Table)]
    parts, in_full = in_full[-1:], [table for table in in_full if table.columns[0] in ("action", "local state")]
    plan = model.explain(method, **{name: options[name] for name in ("solver", "approximate") if name in options})
    reasoning, submodels = _reasoning(plan)
    studies, variance_notes = variance_studies(model, solution)
    # With `approximate`, the method used may be another than the one planned.
    used = dict.fromkeys(part.method for part in solution.parts)
    as_planned = used.keys() <= {part.method for part in plan.parts}
    steps = long_run_steps(model, Options(method)) if as_planned else ()
    page = render(
        "report.html",
        title=title_of(model),
        about=_opening_comment(model.text),
        version=VERSION,
        exact=all(each.exact for each in (solution, *shown)),
        methods=list(dict.fromkeys(step.route.name for step in steps) or used),
        warnings=warnings[:_MOST_WARNINGS],
        hidden_warnings=max(0, len(warnings) - _MOST_WARNINGS),
        answers=[answer for each in (*shown, solution) for answer in _answers(each)][:_MOST_ROWS],
        results=[_grid(table, bars=True) for table in tables[:-1] if table.columns[0] not in ("query", "measure")],
        in_full=[_grid(table, most_rows=_MOST_ROWS_IN_FULL) for table in in_full if table not in tables],
        marginals=marginals(model, solution),
        response_times=response_times(steps),
        studies=[(_shown(study.sections()), chart) for study, chart in studies],
        variance_notes=variance_notes,
        reasoning=_shown([*parts, *reasoning]),
        structure=[to_svg([diagram]) for diagram in _structure(model, steps)],
        submodels=[(text[3:].partition("\n")[0], *_listing(text, _SUBMODEL_LINES)) for text in submodels],
        automata=[to_svg([diagram]) for diagram in automaton_diagrams(model.specification)],
        source=_listing(model.text, _MODEL_LINES),
    )
    if path is not None:
        write_file(path, page, model.name)
    return str(page)


def _answers(solution: Solution) -> list[tuple[str, float, float | None, str]]:
    """The name, value, half-width and kind of each query and measure."""
    widths = solution.half_width or HalfWidths({}, {}, {})
    queries = [(name, value, widths.queries.get(name), "") for name, value in solution.queries.items()]
    return queries + [
        (name, each.mean, widths.measures.get(name), "long-run mean") for name, each in solution.measures.items()
    ]


def _reasoning(plan: Plan) -> tuple[list[Table | str], list[str]]:
    """What `explain` says, but for its forecast of the parts; and, apart, the first few submodels."""
    sections = [part for part in plan.sections() if not (isinstance(part, Table) and part.title == "Parts")]
    submodels = [part for part in sections if isinstance(part, str) and part.startswith("//")]
    sections = [part for part in sections if part not in submodels and not str(part).startswith("The JSON")]
    if len(sections) > _MOST_REASONING or len(submodels) > _MOST_SUBMODELS:
        sections[_MOST_REASONING:] = ["`pepaqn explain` has more."]
    return sections, submodels[:_MOST_SUBMODELS]


def _structure(model: Model, steps: Sequence[Step]) -> list[Diagram]:
    """The decomposition is drawn if there is one, or if it was looked for among several components."""
    splits = len(steps) > 1 or any(step.route.name == "decomposition" for step in steps)
    refused = len(model.system.components) > 1 and any("decomposition" in step.refusals for step in steps)
    return [
        *([decomposition_diagram(model.system, steps)] if splits or refused else []),
        *network_diagrams(steps),
    ]


def _shown(sections: Iterable[Table | str]) -> list[_Grid | str]:
    return [part if isinstance(part, str) else _grid(part) for part in sections]


def _grid(table: Table, bars: bool = False, most_rows: int = _MOST_ROWS) -> _Grid:
    """Bars show the second column."""
    table = table.shortened(most_rows)
    rows, lengths = table.rows[:most_rows], None
    if bars and len(rows) > 1 and table.columns[0] != "class" and table.columns[-1]:
        sizes = [max(0.0, float(row[1] or 0)) for row in rows]
        full = 1.0 if table.columns[1] == "utilisation" else max(sizes) or 1.0
        lengths = [min(100.0, 100 * size / full) for size in sizes]
    shown = Table(table.title, table.columns, rows)
    return _Grid(shown, list(map(shown.is_numeric, range(len(shown.columns)))), lengths, len(table.rows) - len(rows))


def _opening_comment(text: str) -> Sequence[str]:
    """Its first paragraph."""
    lines = takewhile(lambda line: line.startswith("//") and line.strip("/ "), text[:2000].lstrip().splitlines()[:8])
    return [line.lstrip("/ ") for line in lines]


def _listing(text: str, most_lines: int) -> tuple[list[Markup], str]:
    """The first lines, highlighted and escaped by Pygments, and a note on the rest."""
    text = text.rstrip()
    shown = "\n".join(text[: most_lines * _CHARACTERS_PER_LINE].split("\n")[:most_lines])
    total = text.count("\n") + 1
    note = f"Cut short here. The whole has {total:,} lines and {len(text):,} characters." if shown != text else ""
    marked = _PLAIN_TOKEN.sub(r"\1", highlight(shown, PepaLexer(stripnl=False), HtmlFormatter(nowrap=True)))
    return list(map(Markup, marked.removesuffix("\n").split("\n"))), note
