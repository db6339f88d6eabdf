"""PEPA's semantics written the slow and obvious way, with nothing counted or split, to check pepaqn against.

A process is a list of `Step`s under a name. A system is a name, or a nested tuple:
("coop", left, right, actions), ("hide", part, actions) or ("array", part, copies, actions).
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

ACTIVE, IMMEDIATE, PASSIVE = range(3)


class Step(NamedTuple):
    """`rate` is a number, or text that is both Python and PEPA once `#Name` is replaced by its count."""

    action: str
    rate: float | str
    target: str
    passive: bool = False
    immediate: bool = False


class FaultyModelError(Exception):
    pass


class TimelessTrapError(Exception):
    pass


class TooLargeError(Exception):
    pass


def model_text(processes, system, measures=None):
    def step(s):
        rate = f"({s.rate}) * infty" if s.passive else f"immediate:{s.rate}" if s.immediate else s.rate
        return f"({s.action}, {rate}).{s.target}"

    def term(node):
        if isinstance(node, str):
            return node
        actions = ", ".join(sorted(node[-1]))
        if node[0] == "coop":
            return f"({term(node[1])} <{actions}> {term(node[2])})"
        if node[0] == "hide":
            return f"({term(node[1])} / {{{actions}}})"
        return f"({term(node[1])}[{node[2]}]{f'[{actions}]' if actions else ''})"

    lines = [f"{name} = {' + '.join(map(step, steps)) or 'Stop'};" for name, steps in processes.items()]
    lines += [f"measure {name} = {text};" for name, text in (measures or {}).items()]
    return "\n".join([*lines, term(system)])


def value(expression, counts):
    if not isinstance(expression, str):
        return expression
    names = {"min": min, "max": max, **{f"n_{name}": count for name, count in counts.items()}}
    return float(eval(expression.replace("#", "n_"), {}, _Zeros(names)))


class _Zeros(dict):
    def __missing__(self, name):
        return 0


def _spelled_out(node, initial):
    if isinstance(node, str):
        initial.append(node)
        return len(initial) - 1
    if node[0] == "array":
        whole = node[1]
        for _ in range(node[2] - 1):
            whole = ("coop", whole, node[1], node[3])
        return _spelled_out(whole, initial)
    return (node[0], *(_spelled_out(part, initial) for part in node[1:-1]), node[-1])


def _kind(step):
    return PASSIVE if step.passive else IMMEDIATE if step.immediate else ACTIVE


def _fastest(moves):
    return [move for move in moves if move[2] == IMMEDIATE] or moves


class PlainChain:
    """`transitions` holds (source, target, action, rate, the components that took part)."""

    def __init__(self, processes, system, most=400):
        self.processes, initial = processes, []
        tree = _spelled_out(system, initial)
        self.states, self.transitions = [tuple(initial)], []
        numbers, vanishing = {self.states[0]: 0}, []
        for source, state in enumerate(self.states):
            moves = self._moves(tree, state, Counter(state))
            if faulty := [move[0] for move in moves if move[2] in (None, PASSIVE)]:
                raise FaultyModelError(faulty[0])
            vanishing.append(any(move[2] == IMMEDIATE for move in moves))
            for action, rate, _, changes in _fastest(moves):
                target = tuple(changes.get(place, name) for place, name in enumerate(state))
                if numbers.setdefault(target, len(numbers)) == len(self.states):
                    self.states.append(target)
                self.transitions.append((source, numbers[target], action, rate, set(changes)))
            if len(self.states) > most:
                raise TooLargeError
        self.vanishing, self.initial = np.array(vanishing), np.eye(len(self.states))[0]
        self.visits = np.eye(len(self.states))
        self.generator = np.zeros((len(self.states),) * 2)
        for source, target, _, rate, _ in self.transitions:
            if source != target:
                self.generator[source, target] += rate
                self.generator[source, source] -= rate

    def eliminate(self):
        """Keep the tangible states. `visits` turns their probabilities into multipliers for all the transitions."""
        gone, kept, rates = self.vanishing, ~self.vanishing, self.generator
        escapes = kept.copy()
        for _ in self.states:
            escapes |= (rates[:, escapes] > 0).any(axis=1)
        if not escapes.all():
            raise TimelessTrapError
        stay = np.linalg.inv(-rates[np.ix_(gone, gone)])
        stay[stay < 1e-13] = 0
        self.visits = self.visits[kept]
        self.visits[:, gone] = rates[np.ix_(kept, gone)] @ stay
        self.generator = self.visits @ rates[:, kept]
        self.initial = self.initial[kept] + self.initial[gone] @ stay @ rates[np.ix_(gone, kept)]
        self.states = [state for state, tangible in zip(self.states, kept, strict=True) if tangible]

    def _moves(self, node, state, counts):
        """A move's kind is None if a side of it mixes passive rates with others."""
        if isinstance(node, int):
            steps = [(step, value(step.rate, counts)) for step in self.processes[state[node]]]
            return [(step.action, rate, _kind(step), {node: step.target}) for step, rate in steps if rate]
        if node[0] == "hide":
            return [
                ("tau" if move[0] in node[2] else move[0], *move[1:]) for move in self._moves(node[1], state, counts)
            ]
        left, right = self._moves(node[1], state, counts), self._moves(node[2], state, counts)
        moves = [move for move in left + right if move[0] not in node[3]]
        for action in sorted(node[3]):
            ours, theirs = ([move for move in side if move[0] == action] for side in (left, right))
            kinds = [{move[2] for move in side} for side in (ours, theirs)]
            mixed = any(None in side or (PASSIVE in side and len(side) > 1) for side in kinds)
            ours, theirs = (ours, theirs) if mixed else (_fastest(ours), _fastest(theirs))
            apparent = [(side[0][2], sum(move[1] for move in side)) for side in (ours, theirs) if side]
            kind, slowest = (None, 1) if mixed or len(apparent) < 2 else min(apparent)
            for one in ours:
                for two in theirs:
                    rate = one[1] / apparent[0][1] * two[1] / apparent[1][1] * slowest
                    moves.append((action, rate, kind, one[3] | two[3]))
        return moves

    def long_run(self):
        rates = self.generator
        _, labels = connected_components(rates > 0, connection="strong")
        leaky = {labels[i] for i, j in zip(*np.nonzero(rates > 0), strict=True) if labels[i] != labels[j]}
        transient = np.isin(labels, list(leaky))
        arrival = self.initial
        if arrival[transient].any():
            stay = np.linalg.solve(-rates[np.ix_(transient, transient)].T, arrival[transient])
            arrival = arrival + stay @ rates[transient]
        probability = np.zeros(len(rates))
        for label in set(labels) - leaky:
            inside = labels == label
            equations = rates[np.ix_(inside, inside)].T.copy()
            equations[0] = 1
            probability[inside] = np.linalg.solve(equations, np.eye(inside.sum())[0]) * arrival[inside].sum()
        return probability

    def values(self, expression):
        return np.array([value(expression, Counter(state)) for state in self.states])

    def populations(self, probability):
        return {name: float(self.values(f"#{name}") @ probability) for name in self.processes}

    def throughputs(self, probability):
        totals, probability = Counter(), probability @ self.visits
        for source, _, action, rate, _ in self.transitions:
            totals[action] += probability[source] * rate
        return totals

    def deadlocks(self):
        return len({source for source, *_ in self.transitions}) < len(self.states)
