"""The numbers in the answers to questions, which must settle as a window widens."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pepaqn.markov import FirstPassage
from pepaqn.questions import Means, Probability, Question
from pepaqn.routes.route import Block
from pepaqn.routes.truncation.refinement import Figure

_FLOOR = 0.01  # a smaller population or throughput has its error taken relative to this, or to this share of the most


def figures_of(block: Block, answers: Mapping[Question, Any]) -> Iterator[Figure]:
    for question, answer in answers.items():
        if isinstance(answer, Means):
            pools = {cut.name for cut in block.system.cuts if cut.is_stream}
            for name, mean in answer.population.items():
                if name not in pools:
                    yield Figure(f"#{name}", mean, _FLOOR)
            floor = _FLOOR * max(map(np.max, answer.throughput.values()), default=0.0)
            for name, mean in answer.throughput.items():
                yield Figure(f"throughput({name})", mean, floor or _FLOOR)
        elif isinstance(answer, FirstPassage):
            yield Figure(f"the mean of {question.of.name}", answer.mean)
            yield Figure(f"the quantiles of {question.of.name}", list(answer.quantiles.values()))
            if getattr(question, "times", None):
                yield Figure(f"the distribution of {question.of.name}", answer.cdf, 1.0, 1.0)
        else:
            yield Figure(_name(question), answer, span=1.0 if isinstance(question, Probability) else math.inf)


def _name(question: Question) -> str:
    if isinstance(question, Probability):
        return f"{question.of.name} {question.relation} {question.bound:g}"
    level = f"{question.level:g} " if hasattr(question, "level") else ""
    return f"the {level}{type(question).__name__.lower()} of {question.of.name}"
