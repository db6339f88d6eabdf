"""The derivative of the fluid equations.

Each flow depends on sums over many slots, so the Jacobian itself is dense. With the apparent rates, and the registers
of the rate formulas and of the rate rule, as further unknowns, each row has few entries: solving with that larger
sparse matrix costs about as much as the model is long.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.runtime.jit import run
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import OPERATORS, Value, add, apply, count
from pepaqn.system.rates.program import Program, execute
from pepaqn.system.rates.rule import ByKind, apparent_rates, intensities
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.rates.tables import Tabulation

Solve = Callable[[Any], Any]

_LONG_ROW = 100
_SMALL = 120  # unknowns, up to which slicing a sparse matrix costs more than solving a dense one
_COLUMNS_AT_ONCE = 256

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
        rule = _intensities(meter.tabulation)
        sizes = [self.slots, len(work.registers), len(tables.node_kind), len(rule.registers)]
        self._register, self._rate, self._rule, size = np.cumsum(sizes)
        self._entries: list[list[Any]] = []
        slot = np.repeat(np.arange(self.slots), np.diff(tables.term_start))
        self._depends(self._register + tables.term_register, slot, tables.term_coefficient * awake[slot])
        self._instructions(tables.instructions, work.registers, self._register)
        self._flows(meter, counts, awake, rule)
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

    def dense(self) -> Floats:
        """J itself, by slots: the Schur complement of the further unknowns."""
        from scipy.sparse.linalg import splu

        slots, matrix = self.slots, self._matrix
        if matrix.shape[0] <= _SMALL:
            full = matrix.toarray()
            inner = np.linalg.solve(full[slots:, slots:], full[slots:, :slots])
            return np.asarray(full[:slots, slots:] @ inner - full[:slots, :slots])
        further, outer = splu(matrix[slots:, slots:]), matrix[:slots, slots:]
        jacobian: Floats = -matrix[:slots, :slots].toarray()
        for first in range(0, slots, _COLUMNS_AT_ONCE):
            columns = slice(first, min(slots, first + _COLUMNS_AT_ONCE))
            jacobian[:, columns] += outer @ further.solve(matrix[slots:, columns].toarray())
        return jacobian

    def _depends(self, rows: Ints, columns: Ints, derivatives: Any) -> None:
        self._entries.append([rows, columns, np.broadcast_to(derivatives, rows.shape).astype(float)])

    def _instructions(self, instructions: Ints, registers: Floats, first: int) -> None:
        """The chain rule through a program whose registers are the unknowns from `first` on."""
        for code in np.unique(instructions[:, 0]):
            result, *operands = instructions[instructions[:, 0] == code, 1:].T
            partials: tuple[Any, ...] = ()
            if _OPERATIONS[code] in _PARTIALS:
                partials = _PARTIALS[_OPERATIONS[code]](*registers[operands], registers[result])
            elif _OPERATIONS[code] == "lookup":
                below = np.minimum(operands[1] + np.nan_to_num(registers[operands[0]]).astype(int), operands[2]) - 1
                partials = (registers[below + 1] - registers[below],)
            for operand, derivative in zip(operands, partials, strict=False):
                self._depends(first + result, first + operand, derivative)

    def _flows(self, meter: FlowMeter, counts: Floats, awake: Bools, rule: "_Intensities") -> None:
        tables, source, leaf = meter.tables, meter.source, meter.leaf
        flowing = meter.flows.node > 0
        registers = rule.registers.copy()
        np.add.at(registers, rule.form, np.where(flowing, meter.work.rate[:-1], 0.0)[rule.leaf])
        run(execute, rule.instructions, registers, steps=10 * len(rule.instructions))
        self._depends(self._rule + rule.form, self._rate + rule.leaf, flowing[rule.leaf])
        self._instructions(rule.instructions, registers, self._rule)

        live = (flowing | (tables.node_parent < 0))[leaf]
        intensity = np.where(live, registers[rule.result[leaf]], 0.0)
        own, weight = meter.rates() * awake[source], tables.activity_factor * counts[source]
        register = self._register + tables.activity_register
        self._depends(self._rate + leaf, source, own)
        self._depends(self._rate + leaf, register, weight)
        moves = live & (tables.activity_target != source)
        for slot, sign in ((source, -1.0 * moves), (tables.activity_target, 1.0 * moves)):
            self._depends(slot, source, sign * own * intensity)
            self._depends(slot, register, sign * weight * intensity)
            self._depends(slot, self._rule + rule.result[leaf], sign * own * counts[source])


class _Flowing(Formulas):
    """Formulas for the parties through which something flows. They need no guards against 0."""

    def when(self, condition: Value, then: Value, otherwise: Value) -> Value:
        return then

    def times(self, amount: Value, factor: Value) -> Value:
        return apply("*", amount, factor)

    def ratio(self, part: Value, whole: Value) -> Value:
        return apply("/", part, whole)


class _Intensities:
    """The rate rule as a program from the components' apparent rates to their intensities.

    The register `form[i]` adds up the rate of the node `leaf[i]`, and `result[node]` holds a node's intensity.
    """

    def __init__(self, tabulation: Tabulation) -> None:
        components, formulas = tabulation.system.components, _Flowing()
        nodes = {place: node for node, place in enumerate(tabulation.nodes)}
        factors: list[Value] = [1.0] * len(nodes)

        def offer(channel: Channel, number: int) -> ByKind[Value]:
            rows = components[number].automaton.offers[channel.action].values()
            return {min(activity.kind for row in rows for activity in row): count(str(nodes[channel, number]))}

        for channel in tabulation.system.channels:
            apparent = apparent_rates(channel, partial(offer, channel), formulas)
            for party, by_kind in intensities(channel, apparent, formulas).items():
                if isinstance(party, int):
                    factors[nodes[channel, party]] = add(by_kind.values()) or 1.0
        program = Program(factors)
        terms = [(1 + number, int(name)) for number, form in enumerate(program.forms) for name, _ in form]
        self.form, self.leaf = np.array(terms, dtype=np.int64).reshape(-1, 2).T
        self.result = np.array([program.register[factor] for factor in factors], dtype=np.int64)
        self.instructions, self.registers = program.instructions(), program.registers()


_intensities = lru_cache(maxsize=1)(_Intensities)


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
