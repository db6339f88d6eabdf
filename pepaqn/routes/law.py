"""The probability law of one block's state, as far as a route can give it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from pepaqn.arrays import Floats
from pepaqn.system.rates.formula import Form, Value, evaluate, forms_in


class Law(ABC):
    """In the long run, each result is a number. Over time, it gains a last axis for the times.

    `population` and `throughput` hold means, for at least the states and actions that the questions name.
    """

    population: Mapping[str, Any]
    throughput: Mapping[str, Any]

    @abstractmethod
    def variance(self, form: Form) -> Any:
        """The variance of a weighted count."""

    @abstractmethod
    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        """The values that some weighted counts take together, a row for each, and the rows' probabilities."""

    @abstractmethod
    def joint_size(self, forms: Sequence[Form]) -> int:
        """Roughly how many further states or terms `distribution` would take."""

    def expectation(self, formula: Value) -> Any:
        """The mean of a function of this block's counts. It is NaN if the function is somewhere not finite."""
        forms = forms_in([formula])
        counts, probability = self.distribution(forms)
        possible = (probability != 0).reshape(len(counts), -1).any(axis=1)
        values = evaluate(formula, dict(zip(forms, counts[possible].T, strict=True)).__getitem__)
        return values @ probability[possible]
