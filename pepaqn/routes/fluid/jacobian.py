"""The derivative of the fluid equations.

Each flow depends on sums over many slots, so the Jacobian itself is dense. With the registers, the apparent rates and
the nodes' intensities as further unknowns, each row has few entries: solving with that larger sparse matrix costs about
as much as the model is long. A node's *intensity* is its flow divided by its apparent rate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.system.rates.formula import OPERATORS
from pepaqn.system.rates.tables import ALL_PARTS

Solve = Callable[[Any], Any]

_LONG_ROW = 100

# The derivatives of an instruction by its three operands, from their values and its result.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "*": lambda x, y, z, result: (y, x),
    "/": lambda x, y, z, result: (1 / y, -result / y),
    "^": lambda x, y, z, result: (y * x ** (y - 1), result * np.log(x)),
    "min": lambda x, y, z, result: (x <= y, x > y),
    "max": lambda x, y, z, result: (x >= y, x < y),
    "abs": lambda x, y, z, result: (np.where(x < 0, -1.0, 1.0),),
    "sqrt": lambda x, y, z, result: (0.5 / result,),
    "exp": lambda x, y, z, result: (result,),
    "log": lambda x, y, z, result: (1 / x,),
    "if": lambda x, y, z, result: (0.0, x != 0, x == 0),
    "x + y * z": lambda x, y, z, result: (1.0, z, y),
}
_OPERATIONS = [*OPERATORS, "x + y * z"]


class Jacobian:
    """At the counts that `meter` measured last. The slots that are not `awake` neither change nor matter."""

    def __init__(self, meter: FlowMeter, counts: Floats, awake: Bools) -> None:
        from scipy.sparse import csc_array

        self.slots = len(counts)
        tables, work = meter.tables, meter.work
        registers, nodes = len(work.registers), len(tables.node_kind)
        self._register, self._rate, self._intensity = np.cumsum([self.slots, registers, nodes])
        size = self._intensity + nodes
        self._entries: list[list[Any]] = []
        self._formulas(meter, awake)
        self._channels(meter, counts, awake)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = np.isfinite(values) & (values != 0)
        diagonal = np.arange(size)
        places = (np.concatenate([rows[kept], diagonal]), np.concatenate([columns[kept], diagonal]))
        self._matrix = csc_array((np.concatenate([-values[kept], diagonal >= self.slots]), places), (size, size))
        column_of = np.repeat(diagonal, np.diff(self._matrix.indptr))
        self._shifted = np.flatnonzero((self._matrix.indices == column_of) & (column_of < self.slots))

    def solver(self, shift: complex) -> Solve:
        """A function that solves (shift × I - J) x = b. It gives NaN if the shift is lost in rounding."""
        from scipy.sparse.linalg import splu

        matrix = self._matrix.astype(type(shift))
        matrix.data[self._shifted] += shift
        scales = _row_scales(matrix)
        matrix.data *= scales[matrix.indices]
        try:
            factors = splu(matrix, diag_pivot_thresh=0.01, relax=1, panel_size=1)
        except RuntimeError:
            return lambda right: np.full_like(right, np.nan)
        padding = np.zeros(matrix.shape[0] - self.slots)
        return lambda right: factors.solve(scales * np.concatenate([right, padding]))[: self.slots]

    def _depends(self, rows: Ints, columns: Ints, derivatives: Any) -> None:
        self._entries.append([rows, columns, np.broadcast_to(derivatives, rows.shape).astype(float)])

    def _formulas(self, meter: FlowMeter, awake: Bools) -> None:
        tables, registers = meter.tables, meter.work.registers
        slot = np.repeat(np.arange(self.slots), np.diff(tables.term_start))
        self._depends(self._register + tables.term_register, slot, tables.term_coefficient * awake[slot])
        for code in np.unique(tables.instructions[:, 0]):
            result, *operands = tables.instructions[tables.instructions[:, 0] == code, 1:].T
            partials: tuple[Any, ...] = ()
            if _OPERATIONS[code] in _PARTIALS:
                partials = _PARTIALS[_OPERATIONS[code]](*registers[operands], registers[result])
            elif _OPERATIONS[code] == "lookup":
                below = np.minimum(operands[1] + np.nan_to_num(registers[operands[0]]).astype(int), operands[2]) - 1
                partials = (registers[below + 1] - registers[below],)
            for operand, partial in zip(operands, partials, strict=False):
                self._depends(self._register + result, self._register + operand, partial)

    def _channels(self, meter: FlowMeter, counts: Floats, awake: Bools) -> None:
        tables, work, source, leaf = meter.tables, meter.work, meter.source, meter.leaf
        nodes = len(tables.node_kind)
        flowing = meter.flows.node > 0
        rate = np.where(flowing, work.rate[:nodes], 0.0)
        intensity = np.where(flowing, meter.flows.node / rate, tables.node_parent < 0)

        own, weight = meter.rates() * awake[source], tables.activity_factor * counts[source]
        register = self._register + tables.activity_register
        self._depends(self._rate + leaf, source, own)
        self._depends(self._rate + leaf, register, weight)
        moves = tables.activity_target != source
        for slot, sign in ((source, -1.0 * moves), (tables.activity_target, 1.0 * moves)):
            self._depends(slot, source, sign * own * intensity[leaf])
            self._depends(slot, register, sign * weight * intensity[leaf])
            self._depends(slot, self._intensity + leaf, sign * own * counts[source])

        part = np.flatnonzero((tables.node_parent >= 0) & flowing)
        together = tables.node_kind[tables.node_parent[part]] == ALL_PARTS
        part, alone = part[together], part[~together]
        self._depends(self._rate + tables.node_parent[alone], self._rate + alone, 1.0)
        self._depends(self._intensity + alone, self._intensity + tables.node_parent[alone], 1.0)

        # The slowest part has its parent's intensity. Each other part has intensity × rate equal to its parent's.
        parent = tables.node_parent[part]
        tied = np.flatnonzero((rate[part] == rate[parent]) & (work.mode[part] == work.mode[parent]))
        slowest = tied[np.unique(parent[tied], return_index=True)[1]]
        self._depends(self._rate + parent[slowest], self._rate + part[slowest], 1.0)
        self._depends(self._intensity + part, self._intensity + parent, rate[parent] / rate[part])
        part, parent = np.delete(part, slowest), np.delete(parent, slowest)
        self._depends(self._intensity + part, self._rate + parent, intensity[parent] / rate[part])
        self._depends(self._intensity + part, self._rate + part, -intensity[part] / rate[part])


def _row_scales(matrix: Any) -> Floats:
    """A long row taken as a pivot fills the factors in. Scaled down, it is taken only as a last resort."""
    scales, rows = np.ones(matrix.shape[0]), matrix.indices
    long = (np.bincount(rows) > _LONG_ROW)[rows]
    if long.any():
        sizes = np.abs(matrix.data)
        rivals = np.repeat(np.maximum.reduceat(sizes * ~long, matrix.indptr[:-1]), np.diff(matrix.indptr))
        long &= (rivals > 0) & (sizes > 0)
        np.minimum.at(scales, rows[long], 1e-6 * rivals[long] / sizes[long])
    return np.maximum(scales, 1e-100)
