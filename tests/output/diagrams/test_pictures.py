from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest

import pepaqn
from pepaqn.output.diagrams.layout import Item, lay_out
from pepaqn.output.diagrams.svg import arranged


def texts(picture):
    return [node.text for node in ElementTree.fromstring(picture.svg).iter("{http://www.w3.org/2000/svg}text")]


def assert_nothing_overlaps(picture):
    for panel in map(arranged, picture._diagrams):
        shapes = [(item.x, item.y, item.width, item.height) for _, item in panel.boxes]
        shapes += [(label.x, label.y, label.width, 15 * len(label.lines)) for label in panel.labels if label.lines]
        for x, y, width, height in shapes:
            assert -0.01 <= panel.inset + x - width / 2 <= panel.width - width + 0.01
            assert -0.01 <= y - height / 2 <= panel.height - panel.top - height + 0.01
        for a, b in combinations(shapes, 2):
            assert abs(a[0] - b[0]) >= (a[2] + b[2]) / 2 - 0.01 or abs(a[1] - b[1]) >= (a[3] + b[3]) / 2 - 0.01


def test_automata_of_one_shape_are_drawn_once(example):
    shown = texts(pepaqn.draw(example("unreliable"), "automata"))
    assert {"Down(1)", "fail(1), 1", "arrive(1), ⊤", "arrive(2), f(state)", "Same shape: Up(2) and Up(3)"} <= set(shown)
    assert "Down(2)" not in shown


def test_decomposition(example):
    shown = texts(pepaqn.draw(example("unreliable"), "decomposition"))
    assert {"Up(1), Up(2) and Up(3)", "environment", "Queue(3,0)", "up to 88 states"} <= set(shown)
    assert "part of the state of" in texts(pepaqn.draw(example("nodes"), "decomposition"))
    assert "No decomposition" in texts(pepaqn.draw(example("round_robin"), "decomposition"))
    shown = texts(pepaqn.draw(example("unreliable", n=30), "decomposition"))
    assert "Queue(1,0)" in shown and any(line.endswith("more parts") for line in shown)


def test_the_picture_in_the_docs_is_current(example):
    saved = Path(__file__).parents[3] / "docs" / "images" / "decomposition.svg"
    assert saved.read_text(encoding="utf-8") == pepaqn.draw(example("unreliable"), "decomposition").svg


def test_network(example):
    picture = pepaqn.draw(example("web_shop"), "network")
    assert {"cpu", "4 servers", "delay of 2", "0.6", "0.4"} <= set(texts(picture))
    assert picture.dot.count("->") == 7
    with pytest.raises(pepaqn.NotApplicableError, match="no product-form network"):
        pepaqn.draw(example("weighted_sharing"), "network")


def test_a_network_with_random_classes_is_refused_with_a_reason():
    text = "station cpu; A = (think, 1).A1; A1 = (cpu, 9).A; B = (cpu, 2).B; New = (pick, 1).A + (pick, 2).B; New[900]"
    with pytest.raises(pepaqn.NotApplicableError, match="without one network of fixed classes"):
        pepaqn.draw(pepaqn.parse(text), "network")


@pytest.mark.parametrize(
    "text",
    [
        "P(j) = [j < 3000] (up, 1).P(j + 1) + [j > 0] (down, 2).P(j - 1); P(0)",
        "P(j) = sum(k in 0..30: (go(k), 1).P(k)); P(0)",
        "P(j) = sum(k in 0..8: (go(k), 1).P(k)); P(0)",
        "P(n, j) = (go, 1).P(n, mod(j + 1, n)); par(n in 1..40: P(n, 0))",
    ],
)
def test_large_automata_are_elided(text):
    picture = pepaqn.draw(pepaqn.parse(text), "automata")
    assert len(picture.svg) < 50_000 and any("more" in line for line in texts(picture))
    assert_nothing_overlaps(picture)


def test_random_models(random_models):
    for model, _ in random_models(4, 20):
        for what in ("automata", "decomposition"):
            assert_nothing_overlaps(pepaqn.draw(model, what))


def test_layout_untangles_a_planar_graph():
    boxes = {name: Item(40, 20, is_box=True) for name in "abcxyz"}
    lay_out(boxes, [(upper, lower, Item(30, 10)) for upper, lower in ("az", "cx", "by", "bx", "ay")])
    assert "".join(sorted(boxes, key=lambda name: (boxes[name].y, boxes[name].x))) in ("abczyx", "cbaxyz")


def test_names_stay_text(hostile):
    assert {"<script>", "</svg><i>", "<b>&amp;, 1"} <= set(texts(pepaqn.draw(hostile, "automata")))
