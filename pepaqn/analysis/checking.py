"""Find a model's faults without solving it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pepaqn.analysis.health import Explored, Health, explore_up_to
from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.planner import Planner
from pepaqn.analysis.queries import check_expressions, questions_of
from pepaqn.arrays import Ints
from pepaqn.diagnostics import Diagnostic, counted
from pepaqn.errors import ModelError, PepaqnError, UnstableError
from pepaqn.limits import Limits
from pepaqn.markov import closed_classes
from pepaqn.questions import AllMeans
from pepaqn.questions.expression import declared
from pepaqn.routes.ctmc.isomorphic import OncePerKind
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.matrix_geometric.law import submodels_for
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block
from pepaqn.routes.stability import require_stable
from pepaqn.statespace import Chain, Exploration
from pepaqn.system.instance import Instance
from pepaqn.wording import option


@dataclass(frozen=True)
class Findings:
    """What `check` found. It is `ok` if there are no errors.

    Attributes:
        errors: Each a `Diagnostic`.
        warnings: Likewise.
        complete: False if an error, or a chain too large to search whole, may hide further faults.
    """

    errors: tuple[Diagnostic, ...]
    warnings: tuple[Diagnostic, ...]
    states_explored: int = 0
    complete: bool = True
    _is_unbounded: bool = False

    @property
    def ok(self) -> bool:
        return not self.errors

    def __str__(self) -> str:
        counts = ((len(self.errors), "error"), (len(self.warnings), "warning"))
        summary = ", ".join(counted(count, noun) if count else f"no {noun}s" for count, noun in counts)
        if self.complete or self.errors:
            return summary
        if self._is_unbounded:
            return f"{summary} in the first {self.states_explored:,} states of an unbounded model"
        return f"{summary} in the first {self.states_explored:,} states; {option('max_states')} searches further"

    def to_dict(self) -> dict[str, Any]:
        lists = {name: [found.to_dict() for found in getattr(self, name)] for name in ("errors", "warnings")}
        return {"ok": self.ok, **lists, "states_explored": self.states_explored, "complete": self.complete}


def errors_in(error: Exception) -> tuple[Diagnostic, ...]:
    """The diagnostics of an error, or its message as one."""
    return getattr(error, "diagnostics", ()) or (Diagnostic("error", "error", str(error)),)


def check(instance: Instance, max_states: int) -> Findings:
    try:
        health = Health(instance)
    except ModelError as error:
        return Findings(errors_in(error), (), complete=False)
    search = OncePerKind(partial(_search, limits=instance.limits, most=max_states))
    errors = _query_errors(instance)
    (agenda,) = Planner(instance, Options()).plan([AllMeans()])
    unstable: list[Diagnostic] = []
    for step in agenda.steps:
        try:
            if step.block.system.cuts:
                health.add(step.block, _search_window(step.block, search))
                unstable += _instability(step.block)
                continue
            searched = zip(step.plan.submodels, search(step.plan.submodels), strict=True)
            health.add(step.block, [Explored(submodel, chain, *found) for submodel, (chain, found) in searched])
        except ModelError as error:
            errors += errors_in(error)
            health.add(step.block)
    sizes = [(chain.size, expanded) for chain, (_, _, expanded) in search.done.values()]
    complete = not errors and not instance.system.cuts and all(size == expanded for size, expanded in sizes)
    return Findings(
        tuple(errors),
        (*health.warnings(), *unstable),
        sum(expanded for _, expanded in sizes),
        complete,
        bool(instance.system.cuts),
    )


def _search_window(block: Block, search: OncePerKind[Any]) -> list[Explored]:
    """Raises the faults of an unbounded block's rates in its window. The cuts may add closed classes, so none count."""
    submodels = [] if block.system.immediate_actions else submodels_for(block, None)
    searched = zip(submodels, search(submodels), strict=True)
    return [Explored(submodel, chain, 0, *found[1:]) for submodel, (chain, found) in searched]


def _instability(block: Block) -> list[Diagnostic]:
    try:
        require_stable(block)
    except UnstableError as error:
        return [Diagnostic("warning", "unstable", str(error), hint="only questions about finite times have answers")]
    return []


def _query_errors(instance: Instance) -> list[Diagnostic]:
    inquiry = Inquiry(instance, Options())
    errors: dict[object, Diagnostic] = {}
    for query in declared(instance.tree):
        try:
            check_expressions(instance, [query])
            inquiry.planner.plan(questions_of(inquiry, [query]))
        except PepaqnError as error:
            errors |= {found.span or found.message: found for found in errors_in(error)}
    return list(errors.values())


def _search(submodel: Submodel, limits: Limits, most: int) -> tuple[Chain, tuple[int, Ints, int]]:
    chain, expanded = explore_up_to(Exploration(submodel.system, limits, submodel.roles), most)
    labels, count = closed_classes(chain.generator)
    # A state that was not expanded looks like a closed class of its own.
    sizes = np.bincount(labels[labels >= 0], minlength=count)
    absorbing = np.flatnonzero((labels[:expanded] >= 0) & (sizes[labels[:expanded]] == 1))
    return chain, (count - (chain.size - expanded), absorbing, expanded)
