"""The model as users hold it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any

from pepaqn import language
from pepaqn.analysis import checking, long_run
from pepaqn.analysis.checking import Findings
from pepaqn.analysis.markov_chain import MarkovChain
from pepaqn.analysis.passage import PassageTime, passage
from pepaqn.analysis.plan import Plan, make_plan
from pepaqn.analysis.solution import Solution
from pepaqn.analysis.transient import Trajectory, transient
from pepaqn.diagnostics import Source
from pepaqn.errors import UsageError
from pepaqn.limits import Limits
from pepaqn.markov.transient.evolution import checked_times
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.options import Options
from pepaqn.statespace import build_chain
from pepaqn.system.expansion import compiler
from pepaqn.system.expansion.overrides import resolve_key
from pepaqn.system.instance import Instance, Override

_MOST_CHARACTERS_SHOWN = 5_000


def load(path: str | os.PathLike[str], *, limits: Limits | None = None) -> "Model":
    """Read a `.pepa` file, or standard input for `-`."""
    limits = limits or Limits()
    return _from_source(language.read_source(path, limits), {}, limits)


def parse(text: str, *, name: str = "<model>", limits: Limits | None = None) -> "Model":
    """`name` is what messages call the text."""
    limits = limits or Limits()
    return _from_source(language.source_from_text(text, name, limits), {}, limits)


def _from_source(source: Source, overrides: Mapping[str, Override], limits: Limits) -> "Model":
    return Model(source, language.parse(source, limits), overrides, limits)


class Model(Instance):
    """A PEPA model with values for its parameters. It never changes: get one from `load` or `parse`."""

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value}" for name, value in self.overrides.items())
        return f"<Model {self.name}{settings}>"

    def _repr_html_(self) -> str:
        from pygments import highlight
        from pygments.formatters import HtmlFormatter

        from pepaqn.language.highlight import PepaLexer

        heading = repr(self)[1:-1].replace("\n", " ")
        rest = "\n// ... and more, which .text has" * (len(self.text) > _MOST_CHARACTERS_SHOWN)
        text = f"// {heading}\n{self.text[:_MOST_CHARACTERS_SHOWN].strip()}{rest}"
        style = HtmlFormatter(noclasses=True, cssstyles="color: black; padding: 0.5em")
        return str(highlight(text, PepaLexer(), style))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_source, (self.source, self.overrides, self.limits)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def text(self) -> str:
        return self.source.text

    @property
    def parameters(self) -> list[str]:
        """The names that `with_parameters` takes."""
        return compiler.parameter_names(self.tree)

    def parameter(self, name: str) -> float:
        """The current value of `n`, or of `q(2)`."""
        return compiler.parameter_value(self.tree, self.overrides, name, self.limits)

    def with_parameters(self, values: Mapping[str, Override] | None = None, /, **named: Override) -> "Model":
        """The model with other values. Use the mapping for names that Python does not allow: `{"lambda": 6}`."""
        overrides = dict(self.overrides)
        for name, value in {**(values or {}), **named}.items():
            resolve_key(self.tree, name)
            overrides.pop(name, None)
            overrides[name] = value
        return replace(self, overrides=overrides)

    def with_limits(self, **limits: int) -> "Model":
        """The model with other `Limits`, as in `with_limits(states=50_000_000)`."""
        known = [limit.name for limit in fields(Limits)]
        for name in limits.keys() - known:
            raise UsageError(f"unknown limit {name}; the limits are {', '.join(known)}")
        return replace(self, limits=replace(self.limits, **limits))

    def check(self, *, max_states: int = 1_000_000) -> Findings:
        """Look for errors and likely mistakes, exploring up to about `max_states` states of each chain."""
        return checking.check(self, max_states)

    def explain(self, method: str = "auto", *, solver: str = "auto", approximate: bool = False) -> Plan:
        """The parts into which the model splits, the route for each, and why no cheaper one applies."""
        return make_plan(
            self, checked_options(method, solver, approximate=approximate), long_run.long_run_questions(self)
        )

    def solve(
        self,
        method: str = "auto",
        *,
        solver: str = "auto",
        variance: bool = False,
        approximate: bool = False,
        max_states: int | None = None,
        seed: int | None = None,
        precision: float = Options.precision,
        time_limit: float = Options.time_limit,
        executor: Executor | None = None,
    ) -> Solution:
        """The long run. `auto` is exact, unless `approximate` allows otherwise and nothing exact is affordable.

        `solver` picks the solver for product-form networks. A simulation runs to the relative `precision` or for
        `time_limit` seconds. Independent submodels and replications go through `executor`.
        """
        model = self if max_states is None else self.with_limits(states=max_states)
        options = checked_options(method, solver, approximate, seed, precision, time_limit, executor)
        return long_run.solve(model, options, variance)

    def chain(self) -> MarkovChain:
        """The whole Markov chain, whether or not a cheaper route would solve the model."""
        return MarkovChain(build_chain(self.system, self.limits))

    def transient(
        self,
        times: Iterable[float] | float,
        method: str = "auto",
        *,
        approximate: bool = False,
        seed: int | None = None,
        precision: float = Options.precision,
        time_limit: float = Options.time_limit,
        executor: Executor | None = None,
    ) -> Trajectory:
        """Means at the given times after the initial state. The options are those of `solve`."""
        options = checked_options(method, "auto", approximate, seed, precision, time_limit, executor)
        return transient(self, options, checked_times(times))

    def passage(
        self,
        start: str | Sequence[str],
        end: str | Sequence[str],
        *,
        tag: str | None = None,
        times: Iterable[float] | None = None,
        quantiles: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
    ) -> PassageTime:
        """The time from an occurrence of a `start` action, in the long run, to the next `end` action.

        With `tag`, both are the actions of one marked copy of that process.
        """
        starts, ends = ([names] if isinstance(names, str) else list(names) for names in (start, end))
        grid = None if times is None else checked_times(times)
        return passage(self, Options(), starts, ends, tag, grid, quantiles)
