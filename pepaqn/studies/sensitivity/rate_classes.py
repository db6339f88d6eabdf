"""The rates of a chain at nearby values of the parameters, without exploring it again for each.

Transitions that have equal rates at the base, and also after a random small move of all the parameters in either
direction, have the same rate as a function of the parameters. One transition then stands for its whole class.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.limits import Limits
from pepaqn.routes.decomposition import Submodel
from pepaqn.statespace import Chain, Exploration


@dataclass(frozen=True, eq=False)
class RateClasses:
    """`of_transition` is each transition's class, and `representative` a transition of each class."""

    chain: Chain
    of_transition: Ints
    representative: Ints

    @classmethod
    def find(cls, chain: Chain, moved: Sequence[Submodel], limits: Limits) -> "RateClasses | None":
        """`moved` has the chain's submodel after each random move. None if one of them has other transitions."""
        labellings = [chain.generator.rate_index]
        for submodel in moved:
            exploration = _exploration_like(chain, submodel, limits)
            other = exploration.rerate(chain) if exploration else None
            if other is None or not np.array_equal(_actions(other, chain.actions), _actions(chain, chain.actions)):
                return None
            labellings.insert(0, other.generator.rate_index)
        classes = labellings[0].astype(np.int64)
        for labels in labellings[1:]:
            differing = np.flatnonzero(labels != labels[_representatives(classes)[classes]])
            pairs = classes[differing] * (int(labels.max(initial=0)) + 1) + labels[differing]
            classes[differing] = classes.max(initial=0) + 1 + np.unique(pairs, return_inverse=True)[1]
        return cls(chain, classes, _representatives(classes))

    def changes(self, submodel: Submodel, limits: Limits) -> Floats | None:
        """How much greater the rate of each class is in the submodel, or None if its transitions are others."""
        chain, generator = self.chain, self.chain.generator
        exploration = _exploration_like(chain, submodel, limits)
        if exploration is None:
            return None
        sources = generator.row_start.searchsorted(self.representative, side="right") - 1
        states, row = np.unique(sources, return_inverse=True)
        packed = chain.states.reshape(chain.size, -1)
        near = exploration.restarted(packed[states].ravel(), len(states), in_order=True).chain()
        rows = near.generator
        if not np.array_equal(np.diff(rows.row_start[: len(states) + 1]), np.diff(generator.row_start)[states]):
            return None
        same = rows.row_start[row] + self.representative - generator.row_start[sources]
        targets = near.states.reshape(near.size, -1)[rows.target[same]]
        if not np.array_equal(targets, packed[generator.target[self.representative]]):
            return None
        change: Floats = rows.rate_table[rows.rate_index[same]]
        return change - generator.rate_table[generator.rate_index[self.representative]]


def _exploration_like(chain: Chain, submodel: Submodel, limits: Limits) -> Exploration | None:
    """None unless the submodel's packed states mean what the chain's do."""
    exploration = Exploration(submodel.system, limits, submodel.roles)
    ours, theirs = (
        [(part.automaton.states, part.copies) for part in layout.system.components]
        for layout in (chain.layout, exploration.layout)
    )
    fields: Any = zip(chain.layout.packing, exploration.layout.packing, strict=True)
    same_packing = all(np.array_equal(one, other) for one, other in fields)
    return exploration if ours == theirs and same_packing else None


def _actions(chain: Chain, names: list[str]) -> Ints:
    """Each transition's action, as its place in `names`."""
    places = np.array([names.index(action) if action in names else -1 for action in chain.actions], dtype=np.int32)
    found: Ints = places[chain.rate_action][chain.generator.rate_index]
    return found


def _representatives(classes: Ints) -> Ints:
    found = np.zeros(classes.max(initial=-1) + 1, dtype=np.int64)
    found[classes] = np.arange(len(classes))
    return found
