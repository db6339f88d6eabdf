"""An irreducible chain as cycles between returns to a root state, by one sparse elimination.

The stationary probability of a state is proportional to the mean time spent in it during a cycle.

Kemeny and Snell, "Finite Markov chains".
"""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.steady.assembly_tree import AssemblyTree
from pepaqn.markov.steady.gth import LEAK
from pepaqn.markov.steady.multifrontal import Factors, sojourns

_MOST_JUMPS = 1e-20 / LEAK  # a chain that returns to the root within so many jumps does not feel the leak


class RootedChain:
    """An irreducible chain's jumps, eliminated with those into the state `root` as exits."""

    def __init__(self, generator: Generator, plan: AssemblyTree, root: int) -> None:
        self.exit_rate, jumps, exits = _jumps_until(generator, root)
        self._root, self.factors = root, Factors(plan, jumps, exits)

    def reward_until_root(self, reward: Floats) -> Floats:
        """The mean reward from each state until the chain is in the root, given its rate in each state."""
        earned = self.factors.accumulated(reward / self.exit_rate)
        earned[self._root] = 0
        return earned


def frontal_stationary(generator: Generator, plan: AssemblyTree, root: int) -> Floats | None:
    """The stationary distribution of an irreducible chain, in which `root` is a guess at a likely state.

    If some states almost never reach the root, the stickiest of them becomes the root. If others then almost
    never reach that, the chain has wells that doubles cannot weigh against each other, and there is no answer.
    """
    for _ in range(3):
        exit_rate, jumps, exits = _jumps_until(generator, root)
        starts = np.vstack([np.eye(1, generator.size, root), np.ones(generator.size)])
        visits, visits_from_all = sojourns(plan, jumps, exits, starts)
        if visits_from_all.sum() < _MOST_JUMPS:
            time = visits / visits.max() / exit_rate
            return time / time.sum()
        root = int(visits_from_all.argmax())
    return None


def _jumps_until(generator: Generator, root: int) -> tuple[Floats, Floats, Floats]:
    """Each state's exit rate, each move's chance unless it leads to the root, and each state's chance of ending."""
    source, target, jumps = generator.moves()
    exit_rate, returning = totals(source, jumps, generator.size), target == root
    jumps /= exit_rate[source]
    exits = totals(source[returning], jumps[returning], generator.size) + LEAK
    jumps[returning] = 0
    return exit_rate, jumps, exits
