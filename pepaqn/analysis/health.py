"""Warnings that need the state space: deadlocks, closed classes, and what can never happen."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.diagnostics import Diagnostic, Span, listing
from pepaqn.errors import LimitError
from pepaqn.routes.absorption.odds import deadlock, several_closed_classes
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.route import Block, RouteResult
from pepaqn.statespace import Chain, Exploration
from pepaqn.statespace.traces import describe_path
from pepaqn.system.automaton import Activity
from pepaqn.system.instance import Instance

_STATES_SEARCHED_FOR_A_TRACE = 100_000
_MOST_OF_A_KIND = 5


@dataclass(frozen=True)
class Explored:
    """A submodel's chain. If it is not `complete`, only its first `expanded` states have their transitions.

    A chain that `is_truncated` has a selection of the states, in no particular order.
    """

    submodel: Submodel
    chain: Chain
    closed_classes: int
    absorbing: Ints
    expanded: int
    is_truncated: bool = False

    @property
    def complete(self) -> bool:
        return self.expanded == self.chain.size and not (self.is_truncated or self.submodel.system.cuts)


def explore_up_to(exploration: Exploration, most: int) -> tuple[Chain, int]:
    """The chain as far as about `most` states, and how many of its states are expanded."""
    with suppress(LimitError):
        exploration.advance(most)
    return exploration.chain(), exploration.expanded


class Health:
    """Collects what each block shows, and then gives the warnings."""

    def __init__(self, instance: Instance) -> None:
        self.specification, self.limits = instance.specification, instance.limits
        self.locate = instance.tree.definition_span
        self.written: dict[str, tuple[Activity, ...]] = {}
        for automaton in self.specification.automata:
            self.written.update(zip(automaton.states, automaton.activities, strict=True))
        self.reached: set[str] = set()
        self.fired: set[str] = set()
        self.found: list[Diagnostic] = []

    def add_solved(self, block: Block, result: RouteResult, complete: bool) -> None:
        """Add what the chains behind a long-run law show. They are `complete` if they give all of the block's means."""
        explored, law, is_truncated = [], result.law, result.block is not None
        if isinstance(law, ChainLaw) and law.is_solved:
            for submodel, (chain, steady) in zip(law.submodels, law.solved, strict=True):
                found = steady.closed_classes, steady.absorbing, chain.size, is_truncated
                explored.append(Explored(submodel, chain, *found))
        self.add(result.block or block, explored, complete)

    def add(self, block: Block, explored: Sequence[Explored] = (), complete: bool = True) -> None:
        """Without chains for all of the block, all that pruning has left counts as possible."""
        channels = block.system.channels
        if not (explored and complete) or not all(part.complete for part in explored):
            self.reached.update(block.system.holders)
            self.fired.update(channel.action for channel in channels)
        else:
            self.fired.update(channel.action for channel in channels if channel.hidden)
            self.reached.update(*(c.automaton.holders for c in block.system.components if len(c.automaton.states) == 1))
            for chain in (part.chain.unreduced for part in explored):
                fired = np.flatnonzero(np.bincount(chain.rate_action[chain.rate_marked]))
                self.fired.update(chain.actions[action] for action in fired)
                visits = chain.by_name(chain.slot_means(np.ones(chain.size)).tolist(), lambda role: role.own)
                self.reached.update(name for name, count in visits.items() if count)
        if explored:
            self.found += self._deadlock(block, explored)
            self.found += _closed_classes(block, explored)

    def warnings(self) -> tuple[Diagnostic, ...]:
        found = [warning for code in ("deadlock", "closed-classes") for warning in self._first_few(code)]
        return (*self.specification.warnings, *found, *self._dead_actions(), *self._unreachable_states())

    def _first_few(self, code: str) -> list[Diagnostic]:
        return [warning for warning in self.found if warning.code == code][:_MOST_OF_A_KIND]

    def _deadlock(self, block: Block, explored: Sequence[Explored]) -> Iterator[Diagnostic]:
        halts = [_first_halt(part.chain, part.absorbing) for part in explored]
        if None in halts:
            return
        first = explored[0]
        chain, state, certain, traceable = first.chain, halts[0], first.submodel.is_whole, not first.is_truncated
        if not (certain and traceable):
            # That each submodel can halt does not show that all can at once.
            whole, expanded = explore_up_to(Exploration(block.system, self.limits), _STATES_SEARCHED_FOR_A_TRACE)
            stuck = _inside(whole, np.flatnonzero(np.diff(whole.generator.row_start[: expanded + 1]) == 0))
            if not len(stuck) and expanded == whole.size:
                return
            if len(stuck):
                chain, state, certain, traceable = whole, int(stuck[0]), True, True
        assert state is not None
        components = chain.layout.system.components
        names = dict.fromkeys(
            n for c, local, _ in chain.occupied(state) for n in components[c].automaton.members(local)
        )
        waits = [
            f"{name} waits for {listing(dict.fromkeys(step.action for step in self.written[name]))}"
            if self.written[name]
            else f"{name} does nothing"
            for name in list(names)[:20]
        ]
        span = next(filter(None, map(self.locate, names)), None)
        details = (*(describe_path(chain, state) if traceable else ()), *waits)
        yield replace(deadlock(block.name, certain), span=span, details=details)

    def _dead_actions(self) -> Iterator[Diagnostic]:
        explained = {
            word for warning in self.specification.warnings for word in re.findall(r"`([^`(]+)", warning.message)
        }
        dead: dict[str, Span | None] = {}
        for activities in (activities for name, activities in self.written.items() if name in self.reached):
            for activity in activities:
                if activity.action not in self.fired and activity.action.partition("(")[0] not in explained:
                    dead.setdefault(activity.action, activity.span)
        if dead:
            hint = "the partners in a cooperation are never ready at the same time, or a rate is always 0"
            yield Diagnostic(
                "warning", "dead-action", f"{_quoted(dead)} can never fire", next(iter(dead.values())), hint
            )

    def _unreachable_states(self) -> Iterator[Diagnostic]:
        # An indexed family is often written wider than it is used, so it is reported only if none of it is reached.
        families = {name.partition("(")[0] for name in self.reached}
        families.add("")  # an unnamed state, after a prefix
        missed = [name for name in self.written if name.partition("(")[0] not in families]
        if missed:
            message = f"no component ever reaches the local state{'' if len(missed) == 1 else 's'} {_quoted(missed)}"
            yield Diagnostic("warning", "unreachable-state", message, self.locate(missed[0]))


def _quoted(names: Iterable[str]) -> str:
    return listing(f"`{name}`" for name in names)


def _first_halt(chain: Chain, absorbing: Ints) -> int | None:
    """The first state that cannot be left, and in which nothing fires that the submodel answers for."""
    if not len(absorbing):
        return None
    halted = _inside(chain, absorbing[chain.action_rates(chain.actions, marked_only=True)[absorbing] == 0])
    return int(halted.min()) if len(halted) else None


def _inside(chain: Chain, states: Ints) -> Ints:
    """Those that are not at the edge of a window, where a cut may look like a deadlock."""
    for cut in chain.layout.system.cuts:
        states = states[chain.formula_values(cut.at_edge)[states] == 0]
    return states


def _closed_classes(block: Block, explored: Sequence[Explored]) -> Iterator[Diagnostic]:
    classes = max(part.closed_classes for part in explored)
    if classes > 1:
        count = f"{classes:,}" if explored[0].submodel.is_whole else "several"
        yield several_closed_classes(block.name, count)
