"""Sets of actions that share their storage, so that a chain of n cooperations does not hold n² / 2 actions."""

from collections.abc import Iterable, Iterator
from itertools import islice


class Alphabet:
    """The first `size` actions of `order`. It never changes, though a larger alphabet may extend `order`."""

    def __init__(self, actions: Iterable[str] = (), order: dict[str, int] | None = None) -> None:
        self.order = {} if order is None else order
        for action in actions:
            self.order.setdefault(action, len(self.order))
        self.size = len(self.order)

    def __iter__(self) -> Iterator[str]:
        return islice(self.order, self.size)

    def among(self, actions: frozenset[str]) -> frozenset[str]:
        if self.size < len(actions):
            return actions.intersection(self)
        return frozenset(action for action in actions if self.order.get(action, self.size) < self.size)


def union(alphabets: list[Alphabet]) -> Alphabet:
    largest = max(alphabets, key=lambda alphabet: alphabet.size, default=Alphabet())
    others = [action for alphabet in alphabets if alphabet is not largest for action in alphabet]
    if largest.size == len(largest.order):
        return Alphabet(others, largest.order)
    return Alphabet([*largest, *others])
