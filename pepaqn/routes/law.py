"""The probability law of one block's state, as far as a route can give it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.system.rates.formula import Form, Value, evaluate_rows, forms_in

_LAST_SHARE, _RELATIVE, _ABSOLUTE = 20, 1e-9, 1e-15
_UNLIKELY, SIX_DIGITS = 1e-18, 1e-6
_TOO_FAST = "a measure grows so fast with an unbounded count that its mean or variance may be infinite"


class Law(ABC):
    """In the long run, each result is a number. Over time, it gains a last axis for the times.

    `population` and `throughput` hold means, for at least the states and actions that the questions name.
    """

    population: Mapping[str, Any]
    throughput: Mapping[str, Any]
    further_names: Collection[str] = ()  # what it counts besides its system's local states, such as a window's series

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
        values = evaluate_rows(formula, forms, counts[possible])
        return values @ probability[possible]


def mean_of_series(values: Floats, probability: Floats) -> float:
    """The mean over the likely levels of an unbounded count, in order. The last of them must add next to nothing."""
    terms = np.abs(values) * probability
    if len(terms) > _LAST_SHARE and terms[-len(terms) // _LAST_SHARE :].sum() > _RELATIVE * terms.sum() + _ABSOLUTE:
        raise ConvergenceError(_TOO_FAST)
    return float(values @ probability)


def require_light_tail(values: Floats, probability: Floats) -> None:
    """For the mean of a distribution of unbounded counts, in any order. Its unlikely rows must add little."""
    terms = np.abs(values) * probability.T
    if ((terms * (probability.T < _UNLIKELY)).sum(axis=-1) > SIX_DIGITS * terms.sum(axis=-1) + _ABSOLUTE).any():
        raise ConvergenceError(_TOO_FAST)
