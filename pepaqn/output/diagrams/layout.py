"""A layered layout: rows, an order in each row with few crossings, and then positions (Sugiyama, Tagawa and Toda,
"Methods for Visual Understanding of Hierarchical System Structures").

Boxes take the even rows. An arrow has a waypoint in each row that it passes, and one of those holds its label.
Everything has a place of its own in its row, so nothing overlaps, and arrows bend only between rows.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

PORT_GAP = 14.0  # between arrows that meet one box

_GAP = 14.0
_ROW_GAP = 22.0
_SWEEPS = 12
_RELAXATIONS = 60


@dataclass(eq=False)
class Item:
    """`x` and `y` are its centre. `beside` is extra room on its right."""

    width: float = 0.0
    height: float = 0.0
    beside: float = 0.0
    is_box: bool = False
    row: int = 0
    x: float = 0.0
    y: float = 0.0
    above: list["Item"] = field(default_factory=list, repr=False)
    below: list["Item"] = field(default_factory=list, repr=False)


@dataclass
class LayeredLayout:
    """Each route lists its items from the top down. `bands` has the top and the bottom of each row."""

    routes: list[list[Item]]
    bands: list[tuple[float, float]]
    width: float
    height: float


def lay_out(boxes: dict[Hashable, Item], links: Sequence[tuple[Hashable, Hashable, Item]]) -> LayeredLayout:
    """Place the boxes, and the label of each link between two different boxes."""
    place = {key: number for number, key in enumerate(boxes)}
    ends = [sorted(link[:2], key=place.__getitem__) for link in links]
    for upper, lower in sorted(ends, key=lambda pair: place[pair[0]]):
        boxes[lower].row = max(boxes[lower].row, boxes[upper].row + 2)
    rows: list[list[Item]] = [[] for _ in range(max(box.row for box in boxes.values()) + 1)]
    for box in boxes.values():
        rows[box.row].append(box)
    routes = []
    for (upper, lower), (_, _, label) in zip(ends, links, strict=True):
        first, last = boxes[upper].row, boxes[lower].row
        middle = (first + last - 1) // 2 | 1
        route = [
            boxes[upper],
            *(label if level == middle else Item() for level in range(first + 1, last)),
            boxes[lower],
        ]
        for level, (item, following) in enumerate(pairwise(route), first + 1):
            item.below.append(following)
            following.above.append(item)
            if not following.is_box:
                following.row = level
                rows[level].append(following)
        routes.append(route)
    rows = _untangled(rows)
    for box in boxes.values():
        box.width = max(box.width, PORT_GAP * (max(len(box.above), len(box.below)) + 1))
    width = _spread(rows)
    for route in routes:
        _straighten(route[1:-1], rows, width)
    bands, top = [], 0.0
    for row in rows:
        bottom = top + max(item.height for item in row)
        bands.append((top, bottom))
        for item in row:
            item.y = (top + bottom) / 2
        # Arrows that go far sideways need more height to stay apart.
        reach = max((abs(item.x - other.x) for item in row for other in item.below), default=0.0)
        top = bottom + min(_ROW_GAP + reach / 8, 3 * _ROW_GAP)
    return LayeredLayout(routes, bands, width, bands[-1][1])


def _crossings(rows: list[list[Item]]) -> int:
    place = {item: number for row in rows for number, item in enumerate(row)}
    return sum(_crossed(a.below, b.below, place) for row in rows for a, b in combinations(row, 2))


def _crossed(left: list[Item], right: list[Item], place: dict[Item, int]) -> int:
    return sum(place[a] > place[b] for a in left for b in right)


def _untangled(rows: list[list[Item]]) -> list[list[Item]]:
    """The barycentre heuristic: sort each row by the mean place of its neighbours, down and up in turn."""
    best, fewest = [list(row) for row in rows], _crossings(rows)
    place = {item: number for row in rows for number, item in enumerate(row)}
    for sweep in range(_SWEEPS):
        if not fewest:
            break
        for row in rows[:: -1 if sweep % 2 else 1]:
            neighbours = {item: (item.below if sweep % 2 else item.above) or [item] for item in row}
            centre = {item: sum(map(place.__getitem__, near)) / len(near) for item, near in neighbours.items()}
            if sweep % 4 > 1:  # ties go the other way, to get out of a rut
                row.reverse()
            row.sort(key=centre.__getitem__)
            place.update((item, number) for number, item in enumerate(row))
        while sum(_swap_neighbours(row, place) for row in rows):
            pass
        if (count := _crossings(rows)) < fewest:
            best, fewest = [list(row) for row in rows], count
    return best


def _swap_neighbours(row: list[Item], place: dict[Item, int]) -> int:
    def cost(left: Item, right: Item) -> int:
        return _crossed(left.above, right.above, place) + _crossed(left.below, right.below, place)

    swaps = 0
    for number in range(len(row) - 1):
        left, right = row[number : number + 2]
        if cost(right, left) < cost(left, right):
            row[number : number + 2] = right, left
            place[right], place[left] = number, number + 1
            swaps += 1
    return swaps


def _spread(rows: list[list[Item]]) -> float:
    """Pull each item towards its neighbours, most strongly along an arrow. Returns the width."""
    for row in rows:
        _fit(row, [(0.0, 1.0)] * len(row))
    for turn in range(_RELAXATIONS):
        for row in rows[:: -1 if turn % 2 else 1]:
            wishes = []
            for item in row:
                pulls = [(near.x, 1.0 if item.is_box or near.is_box else 6.0) for near in item.above + item.below]
                weight = sum(strength for _, strength in pulls)
                wishes.append((sum(x * strength for x, strength in pulls) / weight, weight) if pulls else (0.0, 0.01))
            _fit(row, wishes)
    left = min(row[0].x - row[0].width / 2 for row in rows)
    for item in (item for row in rows for item in row):
        item.x -= left
    return max(row[-1].x + row[-1].width / 2 + row[-1].beside for row in rows)


def _straighten(waypoints: list[Item], rows: list[list[Item]], width: float) -> None:
    """Put an arrow's waypoints on one vertical line, if their neighbours leave room for that."""
    low, high = 0.0, width
    for item in waypoints:
        row = rows[item.row]
        place = row.index(item)
        low = max(low, row[place - 1].x + _distance(row[place - 1], item) if place else item.width / 2)
        high = min(
            high, row[place + 1].x - _distance(item, row[place + 1]) if item is not row[-1] else width - item.width / 2
        )
    if low <= high + 1e-6:
        x = min(max(low, sum(item.x for item in waypoints) / len(waypoints)), high)
        for item in waypoints:
            item.x = x


def _distance(left: Item, right: Item) -> float:
    """The least between the centres of neighbours."""
    return (left.width + right.width) / 2 + left.beside + _GAP * (1.5 if left.is_box or right.is_box else 1)


def _fit(row: list[Item], wishes: list[tuple[float, float]]) -> None:
    offsets = [0.0]
    for left, right in pairwise(row):
        offsets.append(offsets[-1] + _distance(left, right))
    for item, x in zip(row, kept_apart(wishes, offsets), strict=True):
        item.x = x


def kept_apart(wishes: list[tuple[float, float]], offsets: list[float]) -> list[float]:
    """The positions nearest to the weighted wishes that are `offsets` apart, by pooling adjacent violators."""
    pools: list[tuple[float, float, int]] = []
    for (wish, weight), offset in zip(wishes, offsets, strict=True):
        mean, size = wish - offset, 1
        while pools and pools[-1][0] > mean:
            other, more, count = pools.pop()
            mean, weight, size = (mean * weight + other * more) / (weight + more), weight + more, size + count
        pools.append((mean, weight, size))
    means = (mean for mean, _, size in pools for _ in range(size))
    return [mean + offset for mean, offset in zip(means, offsets, strict=True)]
