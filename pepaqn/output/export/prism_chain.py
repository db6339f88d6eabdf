"""A chain in the PRISM language, state by state, for models with immediate actions, which PRISM's CTMCs lack."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.diagnostics import printable
from pepaqn.errors import LimitError, NotApplicableError
from pepaqn.output.export.prism_expressions import number
from pepaqn.questions.throughputs import labels_named, over_counts, split_throughputs
from pepaqn.statespace import build_chain
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import count
from pepaqn.wording import option

_MOST_STATES = 100_000
_START_SPEED = 1e6  # of a start state, over that of the fastest other


class ListedChain:
    """The tangible states of a model. Raises `NotApplicableError` if they are too many to list."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        try:
            limits = replace(instance.limits, states=min(instance.limits.states, _MOST_STATES))
            self.chain = build_chain(instance.system, limits)
        except LimitError:
            if instance.limits.states < _MOST_STATES:
                raise
            raise NotApplicableError(
                "PRISM has no immediate actions, so the export lists the chain state by state, and this one has more "
                f"than {_MOST_STATES:,} states\n  hint: use smaller populations, or {option('format', 'mtx')}"
            ) from None

    def module(self) -> Iterator[str]:
        """The lines of the one module."""
        chain, generator = self.chain, self.chain.generator
        rates, starts = generator.rate_table[generator.rate_index], np.flatnonzero(chain.initial)
        yield "// The chain that is left once the states with immediate actions are eliminated."
        yield "module Chain"
        yield f"  s : [0..{chain.size}] init {starts[0] if len(starts) == 1 else chain.size};"
        for state in range(chain.size):
            row = slice(*generator.row_start[state : state + 2])
            # Storm gives no reward in a state without a command, so a deadlock gets a loop.
            updates = _updates(generator.target[row], rates[row]) or "1.0 : true"
            yield printable(f"  [] s={state} -> {updates}; // {chain.state_name(state)}")
        if len(starts) > 1:
            speed = _START_SPEED * (np.bincount(generator.sources(), rates).max(initial=0.0) or 1.0)
            yield f"  // Immediate actions choose the initial state. Here that takes a mean time of {1 / speed:.3g},"
            yield "  // which has no effect on the long run."
            yield f"  [] s={chain.size} -> {_updates(starts, speed * chain.initial[starts])};"
        yield "endmodule"

    def reward(self, kind: str, name: str) -> list[str]:
        """The items of the reward structure for a throughput, a population or a measure."""
        chain, instance = self.chain, self.instance
        if kind == "throughput":
            values = chain.action_rates({name})
        else:
            rest, weights = split_throughputs(
                count(name) if kind == "population" else instance.specification.measures[name]
            )
            values = chain.formula_values(over_counts(instance.system, rest))
            for action, weight in weights.items():
                values += weight * chain.action_rates(labels_named(chain.actions, action))
        return [f"s={state} : {number(values[state])};" for state in np.flatnonzero(values)]


def _updates(targets: Ints, rates: Floats) -> str:
    return " + ".join(f"{number(rate)} : (s'={target})" for target, rate in zip(targets, rates, strict=True))
