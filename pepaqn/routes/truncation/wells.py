"""Signs that the long run has probability far from the window that was solved."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import PepaqnError
from pepaqn.routes.truncation.drift import CRITICAL
from pepaqn.routes.truncation.saturation import FAR
from pepaqn.routes.truncation.stationary import LongRun
from pepaqn.routes.truncation.workspace import TruncatingWorkspace
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import apply, evaluate, forms_in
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
        yield from _of_thrashing(survey.chain, survey.solution.probability)


def _of_thrashing(chain: Chain, probability: Floats) -> Iterator[Diagnostic]:
    """A station's mean speed is the work that it is offered, which it may not keep up with once its queue is long."""
    system = chain.layout.system
    streams = {number for cut in system.cuts if cut.is_stream for number in system.cut_components(cut)}
    is_throttled = any(
        len(forms_in([step.rate])) > 1 or step.passive
        for number in streams
        for step in system.components[number].automaton.activities[0]
    )
    for station in () if is_throttled else system.stations:
        forms, speed = forms_in([station.load, station.share]), apply("*", station.load, station.share)
        if len(forms) != 1 or not streams.intersection(system.counted_in(forms[0])):
            continue
        if evaluate(speed, lambda _: FAR) < chain.formula_values(speed) @ probability * (1 - CRITICAL):
            message = (
                f"{station.action} slows down so much under a very long queue that it could not keep up with its jobs. "
                "Unless they are then held back, it is unstable, and the results hold only until such a queue forms"
            )
            yield Diagnostic("warning", _CODE, message)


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
