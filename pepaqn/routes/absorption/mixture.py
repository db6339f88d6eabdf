"""The law of a block that ends as one of several systems, by chance."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.independence.convolution import Tabulated, merge_equal
from pepaqn.routes.independence.law import added
from pepaqn.routes.law import Law
from pepaqn.system.rates.formula import Form, Value


class MixtureLaw(Law):
    def __init__(self, chances: Floats, laws: Sequence[Law]) -> None:
        self.chances, self.laws = chances, laws

    def _mean(self, tables: list[Any]) -> dict[str, Any]:
        pairs = zip(self.chances.tolist(), tables, strict=True)
        return added({name: chance * value for name, value in table.items()} for chance, table in pairs)

    @cached_property
    def population(self) -> dict[str, Any]:  # type: ignore[override]
        return self._mean([law.population for law in self.laws])

    @cached_property
    def throughput(self) -> dict[str, Any]:  # type: ignore[override]
        return self._mean([law.throughput for law in self.laws])

    def variance(self, form: Form) -> Any:
        """The mean of the variances, and the variance of the means."""
        means = np.array([sum(weight * law.population.get(name, 0.0) for name, weight in form) for law in self.laws])
        return self.chances @ ([law.variance(form) for law in self.laws] + (means - self.chances @ means) ** 2)

    def expectation(self, formula: Value) -> Any:
        return self.chances @ [law.expectation(formula) for law in self.laws]

    def distribution(self, forms: Sequence[Form]) -> Tabulated:
        values, probabilities = zip(*(merge_equal(*law.distribution(forms)) for law in self.laws), strict=True)
        return np.vstack(values), np.concatenate(list(map(np.multiply, self.chances, probabilities)))

    def joint_size(self, forms: Sequence[Form]) -> int:
        return len(self.laws) * self.laws[int(self.chances.argmax())].joint_size(forms)
