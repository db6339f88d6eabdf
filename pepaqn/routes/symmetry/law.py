"""The law of an orbit's members, from that of their counts.

The members start alike, so they are exchangeable at every time: given the counts, each way to deal the local states
out to them is as likely as any other.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.independence.convolution import Tabulated, merge_equal, possible, require_room, weighted
from pepaqn.routes.independence.law import added
from pepaqn.routes.law import Law
from pepaqn.routes.symmetry.quotient import Quotient
from pepaqn.system.rates.formula import Form


class _Deviations(NamedTuple):
    """`counts` are those of sets of states that no member's deviation tells apart. `weights[member, set, form]`."""

    counts: list[Form]
    weights: Floats


class ExchangeableLaw(Law):
    def __init__(self, quotient: Quotient, counted: Law) -> None:
        self.quotient, self.counted = quotient, counted

    @cached_property
    def population(self) -> dict[str, Any]:  # type: ignore[override]
        names = zip(*(member.states for member in self.quotient.members), strict=True)
        return _shared_out(self.counted.population, dict(zip(self.quotient.states, names, strict=True)))

    @cached_property
    def throughput(self) -> dict[str, Any]:  # type: ignore[override]
        return _shared_out(self.counted.throughput, self.quotient.actions)

    def _weights(self, forms: Sequence[Form]) -> Floats:
        """By member, state and form."""
        given = [dict(form) for form in forms]
        return np.array(
            [[[form.get(name, 0.0) for form in given] for name in member.states] for member in self.quotient.members]
        )

    def _deviations(self, differences: Floats) -> _Deviations:
        sets: dict[bytes, list[int]] = {}
        for state in range(differences.shape[1]):
            sets.setdefault((differences[:, state] + 0.0).tobytes(), []).append(state)
        counts = [tuple(sorted((self.quotient.states[state], 1.0) for state in states)) for states in sets.values()]
        return _Deviations(counts, differences[:, [states[0] for states in sets.values()]])

    def _apart(self, forms: Sequence[Form]) -> tuple[list[Form], _Deviations]:
        """The forms if all members weighed as most do, and the deviations of those that do not."""
        weights = self._weights(forms)
        keys = [own.tobytes() for own in weights]
        usual = weights[keys.index(Counter(keys).most_common(1)[0][0])]
        symmetric = [self.quotient.form(form, own) for form, own in zip(forms, usual.T.tolist(), strict=True)]
        return symmetric, self._deviations((weights - usual)[(weights != usual).any(axis=(1, 2))])

    def variance(self, form: Form) -> Any:
        """That of the mean weights w, and for each member's deviation d from them, E(d(S₁) - d(S₂))² / 2."""
        weights, members = self._weights([form]), len(self.quotient.members)
        if (weights == weights[0]).all():
            return self.counted.variance(self.quotient.form(form, weights[0, :, 0].tolist()))
        counts, deviations = self._deviations(weights - weights.mean(axis=0))
        gaps = ((deviations - deviations.transpose(0, 2, 1)) ** 2).sum(axis=0) / 2
        values, probability = self.counted.distribution(counts)
        between = ((values @ gaps) * values).sum(axis=1) @ probability / (members * (members - 1))
        return self.counted.variance(self.quotient.form(form, weights.mean(axis=0)[:, 0].tolist())) + between

    def distribution(self, forms: Sequence[Form]) -> Tabulated:
        symmetric, (counts, deviations) = self._apart(forms)
        if not len(deviations):
            return self.counted.distribution(symmetric)
        values, probability = self.counted.distribution([*symmetric, *counts])
        for dealt, deviation in enumerate(deviations):
            values, probability = merge_equal(*possible(values, probability))
            require_room(len(counts) * max(values.size, probability.size))
            shares = values[:, len(forms) :].T / (len(self.quotient.members) - dealt)
            values = np.vstack([values + step for step in np.hstack([deviation, -np.eye(len(counts))])])
            probability = np.concatenate([weighted(probability, share) for share in shares])
        return possible(values[:, : len(forms)], probability)

    def joint_size(self, forms: Sequence[Form]) -> int:
        symmetric, (counts, deviations) = self._apart(forms)
        if not len(deviations):
            return self.counted.joint_size(symmetric)
        return self.counted.joint_size([*symmetric, *counts]) * int((len(deviations) + 1) ** len(forms))


def _shared_out(totals: Mapping[str, Any], members: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    return added(
        {name: total / len(names)}
        for key, total in totals.items()
        for names in [members.get(key, [key])]
        for name in names
    )
