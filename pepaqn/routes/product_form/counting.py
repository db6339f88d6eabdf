"""Weighted counts of local states, as functions of the jobs at a network's places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.product_form.description import RecognisedNetwork
from pepaqn.system.rates.formula import Form


@dataclass(frozen=True, eq=False)
class Counts:
    """Several counts: `constant` + Σ jobs at place p × `weights[p]` + Σ table[jobs at its places] over `tables`."""

    constant: Floats
    weights: Floats
    tables: tuple[tuple[tuple[int, ...], Floats], ...] = ()


def counts_of_states(recognised: RecognisedNetwork, forms: Sequence[Form]) -> Counts:
    """Names that the network does not have count 0."""
    by_name: dict[str, Floats] = {}
    for column, form in enumerate(forms):
        for name, weight in form:
            by_name.setdefault(name, np.zeros(len(forms)))[column] += weight

    def total(terms: Form) -> Floats:
        return sum((amount * by_name[name] for name, amount in terms if name in by_name), np.zeros(len(forms)))

    constant = total(tuple(recognised.constants.items()))
    weights = np.array([total(place.members) for place in recognised.places])
    tables = []
    for places, members in recognised.tallies:
        table = np.array([total(tuple((name, 1.0) for name in names)) for names in members[: None if places else 1]])
        if np.diff(table, 2, axis=0).any():
            tables.append((places, table))
            continue
        constant += table[0]
        np.add.at(weights, list(places), table[:2][-1] - table[0])
    return Counts(constant, weights, tuple(tables))


def counts_of_places(recognised: RecognisedNetwork, forms: Sequence[Form]) -> Counts:
    """For forms that count places by their numbers."""
    weights = np.zeros((len(recognised.places), len(forms)))
    for column, form in enumerate(forms):
        for place, weight in form:
            weights[int(place), column] += weight
    return Counts(np.zeros(len(forms)), weights)
