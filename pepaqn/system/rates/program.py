"""Formulas as instructions for a register machine, so that state-dependent rates run in compiled kernels."""

from collections.abc import Iterable

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.jit import kernel_with
from pepaqn.system.rates.formula import OPERATORS, Apply, Form, Linear, Value, subformulas

_CODES = {operator: code for code, operator in enumerate(OPERATORS)}
_TIMES, _DIVIDE, _POWER, _MIN, _MAX, _MOD = (_CODES[name] for name in ("*", "/", "^", "min", "max", "mod"))
_LESS, _AT_MOST, _EQUAL, _UNEQUAL = (_CODES[name] for name in ("<", "<=", "==", "!="))
_ABS, _FLOOR, _CEIL, _SQRT, _EXP, _LOG = (_CODES[name] for name in ("abs", "floor", "ceil", "sqrt", "exp", "log"))
_IF, _LOOKUP = _CODES["if"], _CODES["lookup"]
_ADD_SCALED = len(_CODES)


class Program:
    """Register 0 holds 1. The next hold the `forms`, which the caller fills in before `execute`."""

    def __init__(self, formulas: Iterable[Value]) -> None:
        parts = list(subformulas(formulas))
        self.forms: list[Form] = list(dict.fromkeys(p.form for p in parts if isinstance(p, Linear) and p.form))
        self._form_registers = {form: 1 + number for number, form in enumerate(self.forms)}
        self._registers = [1.0] + [0.0] * len(self.forms)
        self._instructions: list[tuple[int, ...]] = []
        self.register: dict[Value, int] = {1.0: 0}
        for part in parts:
            self.register[part] = self._apply(part) if isinstance(part, Apply) else self._sum(part)

    def instructions(self) -> Ints:
        """Rows of (operation, destination, three operands)."""
        return np.array(self._instructions, dtype=np.int32).reshape(-1, 5)

    def registers(self) -> Floats:
        return np.array(self._registers)

    def _operand(self, value: Value) -> int:
        if value not in self.register:
            assert not isinstance(value, Linear | Apply)
            self.register[value] = len(self._registers)
            self._registers.append(value)
        return self.register[value]

    def _emit(self, operation: int, *operands: int) -> int:
        self._registers.append(0.0)
        self._instructions.append((operation, len(self._registers) - 1, *operands, 0, 0)[:5])
        return len(self._registers) - 1

    def _apply(self, formula: Apply) -> int:
        if formula.operator != "lookup":
            return self._emit(_CODES[formula.operator], *map(self._operand, formula.operands))
        index, *entries = formula.operands
        first = len(self._registers)
        self._registers += [entry for entry in entries if not isinstance(entry, Linear | Apply)]
        return self._emit(_LOOKUP, self._operand(index), first, first + len(entries) - 1)

    def _sum(self, formula: Linear) -> int:
        total = self._form_registers[formula.form] if formula.form else self._operand(0.0)
        for other, coefficient in ((1.0, formula.constant), *formula.others):
            if coefficient:
                total = self._emit(_ADD_SCALED, total, self._operand(other), self._operand(coefficient))
        return total


@kernel_with(_nrt=False)
def execute(instructions: Ints, registers: Floats) -> None:
    for row in range(len(instructions)):
        operation = instructions[row, 0]
        x, y = registers[instructions[row, 2]], registers[instructions[row, 3]]
        if operation == _ADD_SCALED:
            value = x + y * registers[instructions[row, 4]]
        elif operation == _TIMES:
            value = x * y
        elif operation == _DIVIDE:
            value = x / y
        elif x != x:
            value = x
        elif operation == _IF:
            value = y if x != 0 else registers[instructions[row, 4]]
        elif operation == _LOOKUP:
            value = _interpolate(registers, instructions[row, 3], instructions[row, 4], x)
        elif y != y:
            value = y
        else:
            value = _operate(operation, x, y)
        registers[instructions[row, 1]] = value


@kernel_with(_nrt=False)
def _interpolate(registers: Floats, first: int, last: int, index: float) -> float:
    if not 1 <= index <= last - first + 1:
        return np.nan
    below = first + int(index) - 1
    fraction = index - int(index)
    return registers[below] if fraction == 0 else registers[below] * (1 - fraction) + registers[below + 1] * fraction


@kernel_with(_nrt=False)
def _operate(operation: int, x: float, y: float) -> float:
    if operation == _MIN:
        return min(x, y)
    if operation == _MAX:
        return max(x, y)
    if operation == _LESS:
        return 1.0 if x < y else 0.0
    if operation == _AT_MOST:
        return 1.0 if x <= y else 0.0
    if operation == _EQUAL:
        return 1.0 if x == y else 0.0
    if operation == _UNEQUAL:
        return 1.0 if x != y else 0.0
    if operation == _POWER:
        return np.power(x, y)
    if operation == _MOD:
        return np.mod(x, y)
    if operation == _ABS:
        return abs(x)
    if operation == _FLOOR:
        return np.floor(x)
    if operation == _CEIL:
        return np.ceil(x)
    if operation == _SQRT:
        return np.sqrt(x)
    return np.exp(x) if operation == _EXP else np.log(x)
