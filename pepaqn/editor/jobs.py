"""The work on a model that may be slow. `python -m pepaqn.editor.jobs` does it for the server, one job at a time."""

import pickle
from collections.abc import Callable
from typing import Any

from pepaqn.analysis.checking import errors_in
from pepaqn.analysis.model import Model, parse
from pepaqn.analysis.queries import check_expressions
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.editor.background import JobResult
from pepaqn.editor.survey import survey_of
from pepaqn.errors import PepaqnError
from pepaqn.questions.expression import declared
from pepaqn.runtime.pipes import answer_forever
from pepaqn.tabular import at_most

_MOST_REASONS = 5


def expand(model: Model) -> JobResult:
    """The faults in values, cooperation sets and queries, which need no state space."""
    specification = model.specification
    found: dict[object, Diagnostic] = {}
    for query in declared(model.tree):
        try:
            check_expressions(model, [query])
        except PepaqnError as error:
            found |= {each.span or each.message: each for each in errors_in(error)}
    return JobResult((*found.values(), *specification.warnings), survey=survey_of(specification))


def plan(model: Model) -> JobResult:
    """How `solve` would go about the model, in Markdown."""
    found = model.explain()
    if found.states is None:
        whole = "The whole chain has no bound on its states."
    else:
        whole = f"The whole chain has {at_most(found.states)} {'state' if found.states == 1 else 'states'}."
    paragraphs = [whole, f"```text\n{found.records().shortened().to_text()}\n```"]
    for reason in found.reasons[:_MOST_REASONS]:
        paragraphs.append(f"No {reason.method} for {listing(reason.components, 3)}: {reason.reason}")
    return JobResult(text="\n\n".join(paragraphs))


def check(model: Model, max_states: int) -> JobResult:
    """All that `pepaqn check` finds."""
    findings = model.check(max_states=max_states)
    summary = str(findings)
    if not findings.complete:
        summary = summary.partition(";")[0]  # the rest names an option that an editor spells differently
    return JobResult((*findings.errors, *findings.warnings), summary)


_JOBS: dict[str, Callable[..., JobResult]] = {"expand": expand, "plan": plan, "check": check}


def _do(job: str, name: str, text: str, *arguments: Any) -> JobResult:
    try:
        return _JOBS[job](parse(text, name=name), *arguments)
    except PepaqnError as error:
        found = errors_in(error)
        return JobResult(found, found[0].message, failed=True)
    except MemoryError:
        return JobResult(text="out of memory", failed=True)


if __name__ == "__main__":
    answer_forever(lambda request: pickle.dumps(_do(*pickle.loads(request))))
