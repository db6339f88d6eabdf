"""The joint distribution of formulas over independent parts, by variable elimination.

The parts are added one at a time. A subformula is evaluated as soon as all its parts are in, and the columns that only
it needed are summed out (Dechter, "Bucket Elimination: A Unifying Framework for Reasoning"). So the table stays as
narrow as the formula allows: a series system of any length needs two rows.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.independence.convolution import Tabulated, independent_sum, possible
from pepaqn.system.rates.formula import OPERATORS, Apply, Form, Formula, Linear, Value, forms_in, subformulas

_Term: TypeAlias = Form | Formula


def joint_distribution(
    formulas: Sequence[Value],
    shares: Mapping[Form, Mapping[int, Form]],
    distribution_of: Callable[[int, list[Form]], Tabulated],
) -> Tabulated:
    """The values that the formulas take together, a column for each. A row may be listed more than once.

    `shares` has each form's terms in each part, and `distribution_of` gives the distribution of some in one part.
    """
    frontier = _Frontier(formulas, shares)
    counted_by: dict[int, list[Form]] = {}
    for form in frontier.deepest_first():
        for part in shares[form]:
            counted_by.setdefault(part, []).append(form)
    for part, forms in counted_by.items():
        own = list(dict.fromkeys(shares[form][part] for form in forms))
        values, probability = possible(*distribution_of(part, own))
        frontier.add(forms, (values[:, [own.index(shares[form][part]) for form in forms]], probability))
    rows = np.zeros(len(frontier.probability))
    return np.column_stack([frontier.columns.get(each, each) + rows for each in formulas]), frontier.probability


def _inputs(formula: Formula) -> list[_Term]:
    if isinstance(formula, Apply):
        return list(dict.fromkeys(operand for operand in formula.operands if isinstance(operand, Linear | Apply)))
    return [*([formula.form] if formula.form else []), *(other for other, _ in formula.others)]


class _Frontier:
    """`columns` holds the sums that are under way, and the finished terms that something still waits for."""

    def __init__(self, formulas: Sequence[Value], shares: Mapping[Form, Collection[int]]) -> None:
        self.roots = [formula for formula in formulas if isinstance(formula, Linear | Apply)]
        self.columns: dict[_Term | Value, Any] = {}
        self.probability: Floats = np.ones(1)
        self.inputs = {formula: _inputs(formula) for formula in subformulas(formulas)}
        self.users: dict[_Term, list[Formula]] = {}
        for formula, inputs in self.inputs.items():
            for term in inputs:
                self.users.setdefault(term, []).append(formula)
        self.needed = Counter[_Term]({term: len(users) for term, users in self.users.items()})
        self.needed.update(self.roots)
        self.missing: dict[_Term, int] = {formula: len(inputs) for formula, inputs in self.inputs.items()}
        for form in forms_in(formulas):
            self.missing[form] = len(shares[form])
            if not shares[form]:
                self.columns[form] = np.zeros(1)
                self._finish(form)

    def deepest_first(self) -> list[Form]:
        """The forms in an order that keeps few terms waiting, as in Sethi and Ullman's allocation of registers."""
        depth: dict[_Term, int] = {}
        for formula, inputs in self.inputs.items():
            depth[formula] = 1 + max(depth.get(term, 0) for term in inputs)
        seen: dict[_Term, None] = {}
        stack: list[_Term] = [*self.roots]
        while stack:
            if (term := stack.pop()) not in seen:
                seen[term] = None
                if not isinstance(term, tuple):
                    stack += sorted(self.inputs[term], key=lambda each: -depth.get(each, 0))[::-1]
        return [term for term in seen if isinstance(term, tuple)]

    def add(self, forms: list[Form], part: Tabulated) -> None:
        """Add a part's terms of the forms."""
        keys = list(dict.fromkeys([*forms, *self.columns]))
        so_far = np.zeros((len(self.probability), len(keys)))
        for column, key in enumerate(keys):
            so_far[:, column] = self.columns.get(key, 0.0)
        added = np.pad(part[0], ((0, 0), (0, len(keys) - len(forms))))
        values, self.probability = independent_sum((so_far, self.probability), (added, part[1]))
        self.columns = dict(zip(keys, values.T, strict=True))
        for form in forms:
            self.missing[form] -= 1
            if not self.missing[form]:
                self._finish(form)

    def _finish(self, form: Form) -> None:
        finished: list[_Term] = [form]
        with np.errstate(all="ignore"):
            for term in finished:
                for user in self.users.get(term, ()):
                    self.missing[user] -= 1
                    if isinstance(user, Linear):
                        weight = 1.0 if isinstance(term, tuple) else dict(user.others)[term]
                        self.columns[user] = self.columns.get(user, user.constant) + weight * self.columns[term]
                        self._release([term])
                    elif not self.missing[user]:
                        operands = (self.columns.get(operand, operand) for operand in user.operands)
                        self.columns[user] = OPERATORS[user.operator](*operands)
                        self._release(self.inputs[user])
                    if not self.missing[user]:
                        finished.append(user)

    def _release(self, terms: list[_Term]) -> None:
        for term in terms:
            self.needed[term] -= 1
            if not self.needed[term]:
                del self.columns[term]
