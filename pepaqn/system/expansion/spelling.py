"""Names that are one typo apart.

The typos are those of Damerau, "A technique for computer detection and correction of spelling errors": one letter left
out, added or changed, or two neighbours swapped. Names that differ as the members of a family do are not typos.
"""

from collections import defaultdict
from collections.abc import Iterable

_SHORTEST, _LONGEST = 5, 60
_MOST_ALIKE = 3  # more names than this that differ in one place are a family


def near_spellings(names: Iterable[str]) -> dict[str, set[str]]:
    """For each name, the others that look like a typo for it."""
    # Two names that are one typo apart become equal when at most one letter is deleted from each.
    by_remainder: dict[str, set[str]] = defaultdict(set)
    for name in names:
        if _SHORTEST - 1 <= len(name) <= _LONGEST:
            folded = name.casefold()
            for at in range(len(folded) + 1):
                by_remainder[folded[:at] + folded[at + 1 :]].add(name)
    near: dict[str, set[str]] = defaultdict(set)
    for alike in by_remainder.values():
        if len(alike) <= _MOST_ALIKE:
            for name in alike:
                near[name] |= {other for other in alike if _is_typo(name, other)}
    return near


def _is_typo(name: str, other: str) -> bool:
    if name == other or max(sum(map(str.isalpha, each)) for each in (name, other)) < _SHORTEST:
        return False
    if name.casefold() == other.casefold():
        return True
    start = _common_start(name, other)
    end = _common_start(name[start:][::-1], other[start:][::-1])
    one, two = name[start : len(name) - end], other[start : len(other) - end]
    if not (one + two).isalpha():
        return False
    if len(one) == 2 and one == two[::-1]:
        return True
    if max(len(one), len(two)) > 1:
        return False
    # A letter that is a word of its own, as in `sendA` or `send_b`, is an index. So is the first, or a changed last.
    is_word = (one + two).isupper() or (name[start - 1 : start] == "_" and not name[len(name) - end :][:1].islower())
    return not (is_word or start == 0 or (end == 0 and len(one) == len(two)))


def _common_start(one: str, two: str) -> int:
    differences = (at for at, (a, b) in enumerate(zip(one, two, strict=False)) if a != b)
    return next(differences, min(len(one), len(two)))
