"""Memory for the fronts that one thread eliminates.

The system maps a large array in huge pages, but many small ones 4 kB at a time, which takes as long as eliminating.
"""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.steady.assembly_tree import AssemblyTree


class FrontStorage:
    """Room for the factors of some fronts, a small one with its subtree, and for any one of the fronts.

    A front's factors are its first rows, and the first columns of the others. Without `keeps_rows`, the rows last only
    until the next front's.
    """

    def __init__(self, tree: AssemblyTree, roots: list[int], *, keeps_rows: bool) -> None:
        fronts = np.array(roots, np.intp)
        firsts = np.where(tree.small[fronts], tree.first[fronts], fronts)
        rows, columns = (start[fronts + 1] - start[firsts] for start in tree.factor_starts)
        self._rows = np.empty(rows.sum() if keeps_rows else rows.max(initial=0))
        self._columns, self._keeps_rows = np.empty(columns.sum()), keeps_rows
        whole = tree.cuts[fronts + 1] - tree.cuts[fronts] + tree.border_start[fronts + 1] - tree.border_start[fronts]
        self._front = np.empty((whole * (whole + 1)).max(initial=0))
        self.local = np.empty(len(tree.position), np.intp)  # scratch: each state's place in the current front

    def factors(self, in_rows: int, in_columns: int) -> tuple[Floats, Floats]:
        """Room for so many entries."""
        taken = self._rows[:in_rows], self._columns[:in_columns]
        self._rows, self._columns = self._rows[in_rows if self._keeps_rows else 0 :], self._columns[in_columns:]
        return taken

    def front(self, whole: int) -> Floats:
        """A matrix of zeros with one more column than rows, which lasts until the next."""
        self._front[: whole * (whole + 1)] = 0
        return self._front[: whole * (whole + 1)].reshape(whole, whole + 1)
