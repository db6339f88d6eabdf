"""The rates of a tagged job within an equivalent server, and of the others while it is there.

With the vector n of jobs in a server, let Q_s(n) be the mean number in the local state s, and f(n) the mean flow of one
of its activities. The tagged job takes that activity at the rate f(n) / Q_s(n). While it is in s, others of the class q
leave at the rate X_q(n) Q_s(n - 1_q) / Q_s(n), since by the arrival theorem each leaves the long run of n - 1_q behind.
Those are the true rates averaged over where the other jobs are. So what is lost is that their places persist.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.system.rates.formula import Value, apply, count, linear


class InnerFlow(NamedTuple):
    """The mean flow of an activity, between local states of the model itself."""

    source: str
    action: str
    target: str
    rate: Floats


@dataclass(frozen=True, eq=False)
class InnerStates:
    """What the outer model's local state `name` stands for. Jobs enter at the first state of `jobs`.

    Each table has an axis for the count of each outer state in `axes`, which are those of one server.
    """

    name: str
    axes: tuple[str, ...]
    jobs: Mapping[str, Floats]
    flows: Sequence[InnerFlow]

    @property
    def entry(self) -> str:
        return next(iter(self.jobs))

    def tagged(self, state: str) -> str:
        """The name of the tagged job's local state."""
        return f"{state} in {self.name}"

    def up_to(self, caps: Mapping[str, int]) -> "InnerStates":
        """With tables for so many other jobs, and the tagged one."""
        box = tuple(slice(caps[name] + 2 if name in caps else None) for name in self.axes)
        flows = [flow._replace(rate=flow.rate[box]) for flow in self.flows]
        return replace(self, jobs={state: table[box] for state, table in self.jobs.items()}, flows=flows)

    def rate(self, flow: InnerFlow) -> Value:
        """That of the tagged job."""
        return lookup(self.axes, ratio(flow.rate, self.jobs[flow.source]))

    def exit_factor(self, name: str) -> Value:
        """What multiplies the rate at which each other job leaves the outer state `name`."""
        axis = self.axes.index(name)
        chosen: Value = 1.0
        for state, jobs in self.jobs.items():
            there = np.indices(jobs.shape, dtype=float)[axis]
            factor = ratio(there * np.roll(jobs, 1, axis), (there - (name == self.name)) * jobs)
            chosen = apply("if", count(self.tagged(state)), lookup(self.axes, factor), chosen)
        return chosen


def lookup(axes: Sequence[str], table: Floats) -> Value:
    """The entry of the table at the counts of the local states `axes`."""
    strides = np.cumprod((1, *table.shape[:0:-1]), dtype=float)[::-1].tolist()
    return apply("lookup", linear(1.0, zip(axes, strides, strict=True)), *table.ravel().tolist())


def ratio(above: Floats, below: Floats) -> Floats:
    """It is 0 where there is nothing to divide by."""
    quotient: Floats = np.divide(above, below, out=np.zeros(below.shape), where=below > 0)
    return quotient
