"""A queue's load at very high levels, which no window shows if it drifts back at the levels that it is likely to reach.

The rates are frozen at one level. What is left is a finite chain of the queue's phases and its environment, whose mean
drift decides stability (Neuts, "Matrix-geometric solutions in stochastic models"). The chain counts the level modulo a
small number, so that each transition shows its jump.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from pepaqn.errors import LimitError, NotApplicableError, PepaqnError
from pepaqn.limits import Limits
from pepaqn.routes.decomposition import Closure, extract
from pepaqn.routes.matrix_geometric.repetition import LevelStructure, levels_of
from pepaqn.routes.route import Block
from pepaqn.routes.truncation.drift import CRITICAL, unstable
from pepaqn.statespace import build_chain
from pepaqn.system.automaton import Activity, Automaton
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, LEVEL_NAME
from pepaqn.system.rates.formula import Form, Formula, Value
from pepaqn.system.system import System
from pepaqn.system.window import UNKNOWN, Cut

FAR = 1e15  # a level
_MOST_STATES = 5_000
_STATE = "\0phase {} residue {}"


def require_inward_drift(block: Block) -> None:
    """Raise `UnstableError` for a queue that is the only one in its submodel, and drifts away at very high levels."""
    if (window := block.instance.window) is None:
        return
    for cut in block.system.cuts:
        number = block.system.cut_components(cut)[0]
        copies = block.system.components[number].copies if cut.is_stream else 1
        system, load = extract(Closure.of(block.dependencies, {number: copies})).system, 0.0
        with suppress(PepaqnError, ArithmeticError):
            levels = levels_of(system, window)
            # Partners start afresh in the frozen chain, and so may be out of step. Not if the queue drains lower down.
            far = load_at(system, levels, FAR)
            if far > 1 and (len(system.components) == 1 or any(load_at(system, levels, x) < 1 for x in (1, cut.level))):
                load = far if _reaches(system, cut) else 0.0
        if load > 1 + CRITICAL:
            raise unstable((cut.name,), load if load < math.sqrt(FAR) else math.inf)


def _reaches(system: System, cut: Cut) -> bool:
    """False if a rate that falls to 0 keeps the queue short of its cut, whatever the rates beyond."""
    with suppress(LimitError):
        chain = build_chain(system, Limits(states=_MOST_STATES)).unreduced
        return bool(chain.formula_values(cut.at_edge).any())
    return True


def load_at(system: System, levels: LevelStructure, level: float) -> float:
    """The mean rate of rising over that of falling. Raises a `PepaqnError` if the frozen chain is large or faulty."""
    modulus = 8 * levels.longest_jump + 1  # immediate actions may join several jumps
    frozen, residues = _frozen(system, levels, float(level), modulus)
    chain = build_chain(frozen, Limits(states=_MOST_STATES))
    generator, residue = chain.generator, chain.form_values(residues)
    sources = generator.sources()
    jumps = (residue[generator.target] - residue[sources] + modulus // 2) % modulus - modulus // 2
    flows = chain.steady_state().probability[sources] * generator.rate_table[generator.rate_index] * jumps
    rising, falling = float(flows[flows > 0].sum()), -float(flows[flows < 0].sum())
    return rising / falling if falling else math.inf if rising else 0.0


def _frozen(system: System, levels: LevelStructure, level: float, modulus: int) -> tuple[System, Form]:
    """The system with a state for each phase and residue in place of the queue, and the form of the residue."""
    (number,) = system.cut_components(levels.cut)
    queue, phases = system.components[number], _phases(system.components[number].automaton, levels)
    names = [[_STATE.format(phase, residue) for residue in range(modulus)] for phase in range(len(phases))]

    def at_level(form: Form) -> Value:
        """A pool's size cancels in every rate, so it may be taken as 1."""
        weights = dict(form)
        if UNKNOWN in weights:
            raise NotApplicableError("a rate is no function of the level alone")
        own = weights.get(LEVEL_NAME, 0.0) * level + weights.get(levels.cut.name, 0.0) * levels.cut.is_stream
        shares = [formula.evaluate(levels.growth(form, phase), _level_is(level)) for phase in range(len(phases))]
        others = [term for term in form if set(system.holders.get(term[0], ())) - {number}]
        others += [(name, float(share)) for row, share in zip(names, shares, strict=True) for name in row if share]
        return formula.linear(own, others)

    def with_frozen_rates(_: int, row: Iterable[Activity]) -> list[Activity]:
        steps = [step._replace(rate=formula.substitute(step.rate, at_level)) for step in row]
        if not all(isinstance(step.rate, Formula) or 0 <= step.rate < math.inf for step in steps):
            raise OverflowError
        return [step for step in steps if step.rate != 0]

    rows = [
        tuple(step._replace(target=step.target * modulus + (residue + jump) % modulus) for step, jump in moves)
        for moves in phases
        for residue in range(modulus)
    ]
    # A last state, which is never reached, keeps the actions of the low levels in their channels.
    idle = tuple({Activity(step.action, 0, 1.0, step.kind): 0 for row in queue.automaton.activities for step in row})
    automaton = Automaton((*(name for row in names for name in row), "\0"), (*rows, idle))
    parts = {place: [part] for place, part in enumerate(system.components)}
    parts[number] = [replace(queue, copies=1, automaton=automaton)]
    frozen = replace(system.rebuilt(parts), model_cuts=()).with_activities(with_frozen_rates)
    return frozen, tuple((name, float(residue)) for row in names for residue, name in enumerate(row))


def _phases(automaton: Automaton, levels: LevelStructure) -> list[list[tuple[Activity, int]]]:
    """The moves of each phase, with their jumps. A stream has one phase, which acts for all of its jobs."""
    if levels.index:
        return [[move for move in phase.moves if move[0].action in automaton.offers] for phase in levels.index.phases]
    arrivals, own = automaton.activities
    moves = [(step._replace(target=0), step.target) for step in arrivals]
    moves += [(step._replace(target=0, rate=formula.apply("*", LEVEL, step.rate)), step.target - 1) for step in own]
    return [moves]


def _level_is(level: float) -> Callable[[Form], float]:
    def value(form: Form) -> float:
        if any(name != LEVEL_NAME for name, _ in form):
            raise NotApplicableError("a total is no function of the level alone")
        return form[0][1] * level

    return value
