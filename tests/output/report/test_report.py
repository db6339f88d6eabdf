import json
import os
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pytest

import pepaqn
from pepaqn.output.report.charts import value_chart


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses |= {value for name, value in attrs if name in ("src", "href")}

    def handle_data(self, data):
        self.text += data


def test_a_decomposed_model(example):
    html = pepaqn.report(example("unreliable"))
    page = Page(html)
    for expected in (
        "16.27831",
        "Variance of jobs",
        "34.3",
        "Mean 16.28, standard deviation 5.857",
        "State of Queue(1,0)",
        "No product-form",
        "environment",
        "Down(k) = (repair, eta).Up(k);",
    ):
        assert expected in page.text
    assert all(address.startswith(("#", "data:")) for address in page.addresses) and "url(" not in html
    assert all(f'id="{address[1:]}"' in html for address in page.addresses if address[0] == "#")


def test_a_network(example):
    text = Page(pepaqn.report(example("web_shop", shoppers=40))).text
    assert all(part in text for part in ("shoppers=40", "bottleneck: cpu", "Queueing network", "Number in ShopperCpu"))
    assert "Variance" not in text


def test_an_approximation_is_labelled(example):
    text = Page(pepaqn.report(example("crowd"), method="fluid")).text
    assert "Approximate results" in text and "Exact" not in text


def test_a_model_that_splits_but_has_no_total():
    text = Page(
        pepaqn.report(pepaqn.parse("A = (a, 1).B; B = (b, 2).A; C = (c, 1).D; D = (d, 3).C; (A <a> A) || C"))
    ).text
    assert "Decomposition" in text and "Variance" not in text


def test_warnings_are_shown():
    text = Page(pepaqn.report(pepaqn.parse("unused = 1; P = (a, 1).Stop; P"))).text
    assert "2 warnings" in text and "[deadlock]" in text


def test_names_and_comments_stay_text(hostile):
    page = Page(pepaqn.report(hostile))
    assert not page.tags & {"script", "img", "b", "u", "marquee"}
    assert all(text in page.text for text in ("<script>document.title", "<marquee>.pepa", "{{ 7 * 7 }}", "</svg><i>"))


def test_many_states_and_long_text_keep_it_small():
    definitions = (f"P{j} = (up{j}, 1).P{(j + 1) % 2000}; // {'remark ' * 30}" for j in range(2000))
    html = pepaqn.report(pepaqn.parse("\n".join(definitions) + "\nP0"))
    assert len(html) < 150_000 and "Cut short" in html and "largest of 2,000" in html


def test_random_models(random_models):
    for model, _ in random_models(5, 15):
        assert not re.search(r"\bnan\b|\binf\b", pepaqn.report(model))


@pytest.mark.parametrize("values", [[3.0], [0.0, 0.1, 0.7], [-5.0, 1e-12, 1e9], list(np.arange(5000.0))])
def test_a_chart_keeps_its_bars_in_the_frame(values):
    svg = value_chart("x", {"": dict.fromkeys(values, 1 / len(values))}).svg
    bars = [tuple(map(float, bar)) for bar in re.findall(r"M([\d.]+) 148V([\d.]+)h([\d.]+)", svg)]
    assert 0 < len(bars) <= 70 and all(44 <= x <= 328.1 - width and 8 <= y <= 148 for x, y, width in bars)


MEASURE = """<iframe style="width:{width}px;height:800px;border:0" src="page.html" onload="
  const page = this.contentDocument, texts = [...page.querySelectorAll('svg text')];
  const clipped = texts.filter(text => {{
    const inner = text.getBoundingClientRect(), outer = text.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 1 || inner.right > outer.right + 1;
  }});
  document.body.textContent = JSON.stringify({{
    title: page.title, width: page.documentElement.scrollWidth, texts: texts.length,
    clipped: clipped.map(text => text.textContent),
    requests: this.contentWindow.performance.getEntriesByType('resource')
  }})"></iframe>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.parametrize(("name", "width"), [("unreliable", 360), ("web_shop", 1200), (None, 360)])
def test_in_a_browser(example, hostile, tmp_path, name, width):
    model = example(name) if name else hostile
    pepaqn.report(model, tmp_path / "page.html")
    (tmp_path / "frame.html").write_text(MEASURE.format(width=width))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    command.append((tmp_path / "frame.html").as_uri())
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["title"] == os.path.basename(model.name)
    assert seen["width"] <= width and seen["texts"] > 10
    assert seen["clipped"] == [] and seen["requests"] == []
