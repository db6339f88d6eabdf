"""The numbers in the answers to questions, which must settle as a window widens."""

import math
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from pepaqn.markov import FirstPassage
from pepaqn.questions import Accumulated, Mean, Means, Probability, Question, StateFunction, TimeTo, Variance
from pepaqn.questions.throughputs import split_throughputs, throughputs_in
from pepaqn.routes.population.whole_counts import is_condition
from pepaqn.routes.route import Block
from pepaqn.routes.settling import name_of
from pepaqn.routes.truncation.refinement import Figure
from pepaqn.system.additive import value_bounds
from pepaqn.system.rates.formula import Value, is_formula
from pepaqn.system.system import System

_FLOOR = 0.01  # a smaller population or throughput has its error taken relative to this, or to this share of the most


def figures_of(block: Block, answers: Mapping[Question, Any], asked: Container[Question]) -> Iterator[Figure]:
    """A question that was not `asked` stands in for one that spans blocks."""
    for question, answer in answers.items():
        if isinstance(answer, Means):
            pools = {cut.name for cut in block.system.cuts if cut.is_stream}
            copies = math.inf if block.system.cuts else _copies(block.system)
            for name, mean in answer.population.items():
                if name not in pools:
                    yield Figure(f"#{name}", mean, _FLOOR, copies)
            floor = _FLOOR * max(map(np.max, answer.throughput.values()), default=0.0)
            for name, mean in answer.throughput.items():
                yield Figure(f"throughput({name})", mean, floor or _FLOOR, _greatest_rate(block.system, name))
        elif isinstance(answer, FirstPassage):
            yield Figure(f"the mean of {question.of.name}", answer.mean)
            yield Figure(f"the quantiles of {question.of.name}", list(answer.quantiles.values()))
            if getattr(question, "times", None):
                yield Figure(f"the distribution of {question.of.name}", answer.cdf, 1.0, 1.0)
        else:
            floor = 0.0 if question in asked else _FLOOR
            yield Figure(name_of(question), answer, floor, _span_of_answer(block.system, question))


def _copies(system: System) -> float:
    """The most that one local state can hold."""
    return float(sum(component.copies * len(component.automaton.members(0)) for component in system.components))


def _span_of_answer(system: System, question: Question) -> float:
    quantity = question.of
    if isinstance(question, Probability):
        return 1.0
    if isinstance(quantity, StateFunction) and isinstance(question, Mean | Variance):
        span = _span(system, quantity.value)
        return span if isinstance(question, Mean) else span * span
    if isinstance(quantity, Accumulated) and not isinstance(quantity.until, TimeTo):
        return quantity.until * _span(system, quantity.reward) if quantity.until else 0.0
    return math.inf


def _span(system: System, value: Value) -> float:
    """The most by which a function differs between two states. Beyond a window, only a condition's is known."""
    if is_formula(value) and not throughputs_in([value]) and system.cuts:
        return 1.0 if is_condition(value) else math.inf
    rest, weights = split_throughputs(value)
    least, most = value_bounds(system, rest)
    span = most - least + sum(abs(weight) * _greatest_rate(system, label) for label, weight in weights.items())
    return math.inf if math.isnan(span) else span


def _greatest_rate(system: System, label: str) -> float:
    """A cooperation is no faster than its active parties together."""
    if system.cuts or system.immediate_actions:
        return math.inf
    total = 0.0
    for channel in (channel for channel in system.channels if channel.label == label):
        for component in map(system.components.__getitem__, channel.components()):
            rates = {
                tuple(activity.rate for activity in row if not activity.passive)
                for row in component.automaton.offers[channel.action].values()
            }
            total += component.copies * max(sum(value_bounds(system, rate)[1] for rate in row) for row in rates)
    return total
