"""A component whose local states lie on a grid, so that it can hold a number of jobs of each of several kinds."""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.system.automaton import Automaton


@dataclass(frozen=True, eq=False)
class GridCounter:
    """`jobs[state, kind]` is what each local state holds. Each action adds or removes one job of its `kind_of`."""

    automaton: Automaton
    jobs: Ints
    kind_of: dict[str, int]
    single: tuple[int, ...]  # the states that hold one job, by its kind


def grid_of(automaton: Automaton) -> GridCounter:
    """Passive activities take a job in, and active ones pass one on. Raises `RefusedError`."""
    names, rows = automaton.states, automaton.activities
    empty = [state for state, row in enumerate(rows) if all(activity.passive for activity in row)]
    if len(empty) != 1:
        raise RefusedError(f"no one state of {names[0]} is that of an empty counter, which only waits for jobs")
    single = tuple(dict.fromkeys(activity.target for activity in rows[empty[0]]))
    kind_of = {activity.action: single.index(activity.target) for activity in rows[empty[0]]}
    vectors, order = {empty[0]: (0,) * len(single)}, [empty[0]]
    for state in order:
        for activity in rows[state]:
            if activity.passive and activity.action in kind_of and activity.target not in vectors:
                vectors[activity.target] = _moved(vectors[state], kind_of[activity.action], 1)
                order.append(activity.target)
    if len(set(vectors.values())) < len(rows):
        raise RefusedError(f"the states of {names[0]} are not one for each number of jobs of each kind")
    for kind, state in enumerate(single):
        kind_of |= {activity.action: kind for activity in rows[state] if not activity.passive}
    for state, row in enumerate(rows):
        for activity in row:
            step = 1 if activity.passive else -1
            moved = kind_of.get(activity.action)
            if moved is None or vectors[activity.target] != _moved(vectors[state], moved, step):
                raise RefusedError(f"{activity.action} in {names[state]} does not move one job of one kind")
    return GridCounter(automaton, np.array([vectors[state] for state in range(len(rows))]), kind_of, single)


def _moved(vector: tuple[int, ...], kind: int, step: int) -> tuple[int, ...]:
    return (*vector[:kind], vector[kind] + step, *vector[kind + 1 :])
