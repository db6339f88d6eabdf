"""Signs that the long run has probability far from the window that was solved."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import PepaqnError
from pepaqn.routes.truncation.stationary import LongRun
from pepaqn.routes.truncation.workspace import TruncatingWorkspace
from pepaqn.system.system import System, formula_rates
from pepaqn.wording import option

_CODE = "second-well"
_HINT = f"use an exact method if you can, or compare with {option('method', 'simulate')}"
_LEAST_COPIES, _MOST_EQUATIONS = 20, 200


def second_wells(workspace: TruncatingWorkspace) -> Iterator[Diagnostic]:
    """Warnings for the long-run chains that were truncated."""
    for survey, aim in workspace.surveys.values():
        if not isinstance(aim, LongRun) or survey.is_proved:
            continue
        if aim.assumes_one_fate:
            message = "the chain leaves its initial state for good. The results assume that all paths end in one region"
            yield Diagnostic("warning", _CODE, message, hint=_HINT)
        yield from _of_fluid_equations(survey.chain.layout.system)


def _of_fluid_equations(system: System) -> Iterator[Diagnostic]:
    """Only a rate that reads a count can give them a second stable point."""
    components = system.components
    if system.cuts or system.immediate_actions or not any(map(formula_rates, components)):
        return
    if max(part.copies for part in components) < _LEAST_COPIES:
        return
    if sum(len(part.automaton.states) for part in components) > _MOST_EQUATIONS:
        return
    from pepaqn.routes.fluid.mean_field import fluid

    with suppress(PepaqnError):
        for warning in fluid(system, {}, variance=True).warnings:
            if warning.code == "second-stable-point":
                message = f"there may be a second well of probability, which the window misses: {warning.message}"
                yield replace(warning, code=_CODE, message=message.partition(". The results")[0], hint=_HINT)
