"""The compiled kernel, the rule on numbers and the rule on formulas must agree, in every reachable state."""

from collections import Counter
from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model, with_immediates

import pepaqn
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.statespace import build_chain
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.formula import evaluate
from pepaqn.system.rates.rule import ChannelFlows
from pepaqn.system.rates.tables import tabulate
from pepaqn.system.rates.throughput import throughput_formula


class Numbers:
    total, least = staticmethod(sum), staticmethod(min)

    def __init__(self, counts):
        self.counts = counts

    def value(self, value):
        return float(evaluate(value, lambda form: sum(weight * self.counts[name] for name, weight in form)))

    def when(self, condition, then, otherwise):
        return then if condition > 0 else otherwise

    def times(self, amount, factor):
        return amount * factor if amount else 0.0

    def ratio(self, part, whole):
        return part / whole if whole else 0.0


def sound_chains(seed, count):
    random = Random(seed)
    while count:
        processes, system, _ = tangled_model(random)
        text = model_text(with_immediates(processes, random) if count % 2 else processes, system)
        try:
            model = pepaqn.parse(text).with_limits(states=300)
            yield text, model.system, build_chain(model.system, model.limits)
        except (pepaqn.ModelError, pepaqn.LimitError):
            continue
        count -= 1


def test_the_kernel_agrees_with_the_rule():
    for text, _, chain in sound_chains(1, 60):
        chain, system = chain.unreduced, chain.layout.system
        meter = FlowMeter(tabulate(system))
        first = meter.tables.slot_start
        for state in Random(0).sample(range(chain.size), min(chain.size, 5)):
            counts, names = np.zeros(first[-1]), Counter()
            for number, local, copies in chain.occupied(state):
                counts[first[number] + local] = copies
                names.update(system.components[number].automaton.members(local) * copies)
            compiled, folded = Counter(), Counter()
            for slot, activity, flow in zip(meter.source, meter.tabulation.activities, meter.checked(counts).activity):  # noqa: B905
                compiled[slot, activity] += flow
            for channel in system.channels:
                flows = ChannelFlows(system, channel, lambda n, s: counts[first[n] + s], Numbers(names))  # noqa: B023
                kind = RateKind.IMMEDIATE if flows.throughput(RateKind.IMMEDIATE) else RateKind.ACTIVE
                for number, local, activity, rate in flows.firings(kind):
                    folded[first[number] + local, activity] += rate
            assert dict(+folded) == pytest.approx(dict(+compiled), rel=1e-12), text


def test_throughput_formulas_give_the_rates_of_the_chain():
    found = Counter()
    for text, system, chain in sound_chains(2, 80):
        for label in chain.actions:
            formula = throughput_formula(system, label)
            found[formula is not None] += 1
            if formula is not None:
                values = evaluate(formula, chain.form_values) + np.zeros(chain.size)
                assert values == pytest.approx(chain.action_rates({label}), abs=1e-12), f"{label} in\n{text}"
    assert found[True] > found[False] > 0


@pytest.mark.parametrize(
    ("equation", "label", "exists"),
    [
        ("(P[2] <a> S) || (P[3] <a> S)", "b", True),
        ("(P[2] <a> S) || (P[3] <a> S)", "a", False),
        ("(P[2] <b> R) || P[3]", "a", True),
        ("(P <a> S)[3]", "b", True),
        ("(P <a> S)[3]", "a", False),
        ("P[2] / {a} || P[2]", "tau", False),
        ("P[2] / {a} || S", "tau", True),
    ],
)
def test_a_formula_exists_if_the_counts_tell_the_rate(equation, label, exists):
    text = "P = (a, 1).Q; Q = (b, 2 / (1 + #Q)).P; S = (a, 1.5).S1; S1 = (c, 1).S; R = (b, 1).R;"
    assert (throughput_formula(pepaqn.parse(text + equation).system, label) is not None) == exists
