"""Throughputs and populations in a few lines: a family in one, and identical members together."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pepaqn.analysis.families import IndexedFamily, split_indices
from pepaqn.tabular import Cell, Table

_MOST_ROWS = 8
_MOST_SPELLED_OUT = 3  # members of an indexed name that differ
_BARS = "▁▂▃▄▅▆▇█"
_MOST_BARS = 12
_TAIL = 1e-4  # the share at either end that a histogram may leave out


class _Row(NamedTuple):
    """`shape` is equal for rows that can be folded into one."""

    process: str
    indices: tuple[str, ...]
    value: float
    shape: Hashable
    remark: str = ""
    half_width: float | None = None
    mean_index: float | None = None

    @property
    def name(self) -> str:
        return f"{self.process}({','.join(self.indices)})" if self.indices else self.process


def summary(
    title: str,
    headings: tuple[str, str],
    values: Mapping[str, float],
    half_widths: Mapping[str, float] | None,
    families: Sequence[IndexedFamily] = (),
    adds_up: bool = True,
) -> tuple[Table, bool]:
    """The table, and whether it leaves anything out. Unless the values `adds_up`, many members give their greatest."""
    family_of = {name: family for family in families for name in family.members}
    by_process: dict[str, list[_Row]] = {}
    for name, value in values.items():
        if name not in family_of:
            process, indices = split_indices(name)
            row = _Row(process, tuple(map(str, indices)), value, f"{value:.7g}", "", (half_widths or {}).get(name))
            by_process.setdefault(process, []).append(row)
        elif name == family_of[name].members[0]:
            by_process.setdefault(family_of[name].process, []).append(_family_row(family_of[name], values))
    rows = [row for members in by_process.values() for row in _folded(members, adds_up)]
    if len(rows) > _MOST_ROWS + 1:
        ranked = sorted(range(len(rows)), key=lambda place: (not rows[place].remark, -abs(rows[place].value)))
        title, rows = (
            f"{title} (the {_MOST_ROWS} largest of {len(rows):,})",
            [rows[n] for n in sorted(ranked[:_MOST_ROWS])],
        )
    columns: dict[str, Sequence[Cell]] = {
        headings[0]: [row.name for row in rows],
        headings[1]: [row.value for row in rows],
    }
    if half_widths is not None:
        columns["+/- (95%)"] = [row.half_width for row in rows]
    if any(row.remark for row in rows):
        columns[""] = [row.remark for row in rows]
    return Table(title, list(columns), list(zip(*columns.values(), strict=True))), len(rows) < len(values)


def _family_row(family: IndexedFamily, population: Mapping[str, float]) -> _Row:
    levels, means = family.by_level(population)
    total = float(means.sum())
    if total <= 0:
        return _Row(family.process, family.pattern, total, None)
    share = means / total
    mean = float(levels @ share)
    remark = f"mean index {mean:.4g}; {_histogram(levels, share)}"
    return _Row(family.process, family.pattern, total, f"{total:.7g} {mean:.7g} {remark}", remark, None, mean)


def _histogram(levels: np.ndarray, share: np.ndarray) -> str:
    """Such as `0 █▅▃▁ 9`."""
    likely = (np.cumsum(share) > _TAIL) & (np.cumsum(share[::-1])[::-1] > _TAIL)
    heights = np.array([part.mean() for part in np.array_split(share[likely], min(_MOST_BARS, int(likely.sum())))])
    bars = "".join(_BARS[round(height / heights.max() * (len(_BARS) - 1))] for height in heights)
    return f"{levels[likely][0]} {bars} {levels[likely][-1]}"


def _folded(rows: list[_Row], adds_up: bool) -> Iterable[_Row]:
    """The rows of one name: identical ones as one, and many different ones as their total."""
    if len(rows) == 1 or len({len(row.indices) for row in rows}) > 1:
        return rows
    letters = iter("kjmn" * len(rows[0].indices))
    columns = list(zip(*(row.indices for row in rows), strict=True))
    first = rows[0]
    if len({row.shape for row in rows}) == 1:
        indices = tuple(column[0] if len(set(column)) == 1 else next(letters) for column in columns)
        return [first._replace(indices=indices, remark=f"each of {len(rows):,}; {first.remark}".rstrip("; "))]
    if len(rows) <= _MOST_SPELLED_OUT:
        return rows
    sizes = [row.value for row in rows]
    indices = tuple(column[0] if len(set(column)) == 1 else "*" for column in columns)
    width = None if first.half_width is None else sum(row.half_width or 0.0 for row in rows)
    remark = f"all {len(rows):,}, from {min(sizes):.4g} to {max(sizes):.4g} each"
    if means := [row.mean_index for row in rows if row.mean_index is not None]:
        remark = f"all {len(rows):,}, of mean index from {min(means):.4g} to {max(means):.4g}"
    return [_Row(first.process, indices, sum(sizes) if adds_up else max(sizes), None, remark, width)]
