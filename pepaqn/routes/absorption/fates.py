"""The systems as which a block can end, each with its chance.

Dropping transient local states loses the state in which the rest is entered. So each fate needs a proof that its long
run does not depend on that.
"""

import math
from itertools import product
from typing import NamedTuple

from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing
from pepaqn.routes.absorption.odds import MOST_TRANSIENT_STATES, DependentOddsError, WeightedMove, absorption_odds
from pepaqn.routes.absorption.progress import Progress
from pepaqn.routes.absorption.restriction import (
    Confinement,
    closed_classes,
    restricted,
    settled,
    started_at,
    transient_states,
)
from pepaqn.routes.independence.convolution import multinomial
from pepaqn.routes.route import Block
from pepaqn.system.rates.formula import forms_in, split_factor
from pepaqn.system.system import System, arrangements

_MOST_FATES = 500


class UnprovenError(Exception):
    """Carries the reason why the transient states cannot be dropped."""


class Fate(NamedTuple):
    chance: float
    system: System


def fates_of(block: Block) -> list[Fate]:
    """Raises `UnprovenError`."""
    system = settled(block.system)
    classes = {n: found for n, part in enumerate(system.components) if len(found := closed_classes(part.automaton)) > 1}
    if system is block.system:
        raise _may_stay(system)
    count = math.prod(arrangements(system.components[n].copies, len(found)) for n, found in classes.items())
    odds = {number: _odds(block, system, number) for number in classes}
    if count > _MOST_FATES:
        raise UnprovenError(f"chance can share its copies among their classes in more than {_MOST_FATES:,} ways")
    choices = [
        [
            (
                chance,
                [Confinement(states, int(size)) for states, size in zip(classes[number], sizes, strict=True) if size],
            )
            for sizes, chance in zip(*multinomial(system.components[number].copies, odds[number]), strict=True)
        ]
        for number in classes
    ]
    fates = []
    for chosen in product(*choices):
        pieces = {number: own for number, (_, own) in zip(classes, chosen, strict=True)}
        fate = settled(restricted(system, pieces)) if pieces else system
        fates.append(Fate(math.prod(float(chance) for chance, _ in chosen), _at_home(fate)))
    return fates


def _may_stay(system: System) -> UnprovenError:
    names = [part.automaton.states[state] for part in system.components for state in transient_states(part.automaton)]
    return UnprovenError(f"the way out of {listing(dict.fromkeys(names), 4)} may stay blocked")


def _odds(block: Block, system: System, number: int) -> Floats:
    """The chances of the closed classes that a component has in the settled system."""
    component, final = block.system.components[number], system.components[number].automaton
    automaton, passing = component.automaton, transient_states(component.automaton)
    if transient_states(final):
        raise _may_stay(system.restricted([number]))
    classes = closed_classes(automaton)
    class_of = {automaton.states[state]: place for place, states in enumerate(classes) for state in states}
    places = [class_of.get(final.states[states[0]], -1) for states in closed_classes(final)]
    if sorted(places) != list(range(len(classes))) or (component.copies > 1 and component.shared):
        raise UnprovenError(f"where {component.name} ends up depends on its partners")
    if len(passing) > MOST_TRANSIENT_STATES:
        raise UnprovenError(f"{component.name} has more than {MOST_TRANSIENT_STATES:,} transient local states")
    moves: dict[int, list[WeightedMove]] = {state: [] for state in passing}
    for state, row in moves.items():
        for action, target, rate, kind, _ in automaton.activities[state]:
            weight, formula = split_factor(rate)
            partners = None if action in block.dependencies.alone[number] else action
            row.append(WeightedMove((partners, formula, kind), weight, target))
    try:
        return absorption_odds(moves, classes)[places]
    except DependentOddsError as error:
        raise UnprovenError(f"the odds of the choice in {automaton.states[error.state]} depend on the others") from None


def _at_home(system: System) -> System:
    homes = Progress(system).home_state()
    if stray := [part.name for number, part in enumerate(system.components) if number not in homes]:
        raise UnprovenError(f"the long run of {listing(stray, 4)} may depend on what happens on the way there")
    return started_at(system, homes)


def after_silent_start(block: Block) -> System | None:
    """The system with each component in the first recurrent state that it enters, if none can see it get there.

    The components must leave their transient states alone, by one entry, and no rate may tell those states from the
    entry. Whatever the others do meanwhile they could then do afterwards. So the block ends in a closed class of this
    system, which gives its long run if there is only one.
    """
    system, entries = block.system, {}
    forms = forms_in(system.formula_rates)
    for number, component in enumerate(system.components):
        automaton = component.automaton
        if not (passing := transient_states(automaton)):
            continue
        steps = [step for state in passing for step in automaton.activities[state]]
        targets = {step.target for step in steps}.difference(passing)
        if len(targets) > 1 or not block.dependencies.alone[number].issuperset(step.action for step in steps):
            return None
        entries[number] = targets.pop()
        weights = (automaton.weights(form)[[entries[number], *passing]] for form in forms)
        if forms_in(step.rate for step in steps) or any(own.min() != own.max() for own in weights):
            return None
    return started_at(system, entries)
