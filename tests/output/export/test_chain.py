import csv
import io

import numpy as np
import pytest
from scipy.io import mmread

import pepaqn

PAIR = "Idle = (work, 2).Busy + (poll, 5).Idle; Busy = (rest, 3).Idle + (rest, 1).Idle; Idle[2]"
NAMES = ["{Idle[2]}", "{Idle, Busy}", "{Busy[2]}"]
GENERATOR = [[-4, 4, 0], [4, -6, 2], [0, 8, -8]]


def test_generator_states_and_probabilities():
    chain = pepaqn.parse(PAIR).chain()
    assert chain.states == NAMES and len(chain) == 3
    assert chain.generator.toarray().tolist() == GENERATOR
    assert chain.probabilities == pytest.approx(np.array([4, 4, 1]) / 9)


def test_derivation_graph_has_actions_and_self_loops():
    graph = pepaqn.parse(PAIR).chain().to_networkx()
    assert list(graph) == NAMES and graph.number_of_edges() == 6
    assert graph["{Idle[2]}"]["{Idle[2]}"]["poll"] == {"action": "poll", "rate": 10}
    assert graph["{Busy[2]}"]["{Idle, Busy}"]["rest"]["rate"] == 8


def test_names_are_distinct_and_agree_with_populations(random_models):
    for model, solution in random_models(3, 25):
        chain = model.chain()
        assert len(set(chain.states)) == len(chain) and '"' not in "".join(chain.states)
        if "(" not in "".join(chain.states):  # no counted composites
            means = dict.fromkeys(solution.population, 0.0)
            for name, probability in zip(chain.states, chain.probabilities, strict=True):
                for piece in name.translate(str.maketrans("{}|,]", "     ")).split():
                    state, _, copies = piece.partition("[")
                    means[state] += probability * int(copies or 1)
            assert means == pytest.approx(solution.population, abs=1e-10)


def test_quoted_names_cannot_collide():
    text = 'A = (a, 1)."A | B"; "A | B" = (b, 1).A; C = (c, 1)."B | C"; "B | C" = (d, 1).C; A || C'
    assert len(set(pepaqn.parse(text).chain().states)) == 4


def test_matrix_market_on_one_stream():
    text = pepaqn.export(pepaqn.parse(PAIR), "mtx")
    assert mmread(io.StringIO(text)).toarray().tolist() == GENERATOR
    assert "% state 2: {Idle, Busy}\n" in text


@pytest.mark.parametrize("letter", ["a", "語"])
def test_matrix_market_lines_are_short(letter):
    name = "P" + letter * 3000
    text = pepaqn.export(pepaqn.parse(f'"{name}" = (a, 1).Q; Q = (b, 1)."{name}"; Q'), "mtx")
    assert max(len(line.encode()) for line in text.splitlines()) <= 1024
    assert name in text.replace("\n%+", "") and mmread(io.StringIO(text)).shape == (2, 2)


def test_matrix_market_with_its_table(tmp_path, example):
    model = example("stiff")
    pepaqn.export(model, "mtx", tmp_path / "q.mtx")
    assert (mmread(tmp_path / "q.mtx") != model.chain().generator).nnz == 0
    with open(tmp_path / "q.states.csv", encoding="utf-8") as table:
        assert list(csv.reader(table))[:2] == [["row", "state"], ["1", "Queue(0) | Calm"]]


@pytest.mark.parametrize("format", ["mtx", "pepa", "prism", "dot"])
@pytest.mark.parametrize("text", ["Stop", "P = (a, 1).P; P[0]", "P = (a, 1).P; P"])
def test_models_in_which_nothing_changes(text, format):
    assert "Exported by pepaqn" in pepaqn.export(pepaqn.parse(text), format)


def test_dot(hostile):
    assert '  0 -> 0 [label="poll, 10"];' in pepaqn.export(pepaqn.parse(PAIR), "dot")
    text = pepaqn.export(hostile, "dot")
    assert "back\\\\" in text and "<b>&amp;amp;" in text and "\x07" not in text
