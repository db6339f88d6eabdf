"""The model as users hold it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any, overload

from pepaqn import language
from pepaqn.analysis import checking, long_run
from pepaqn.analysis.answer import Answer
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
from pepaqn.questions.expression import parse_expressions
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.options import Options
from pepaqn.statespace import build_chain
from pepaqn.system.expansion.compiler import parameter_value
from pepaqn.system.expansion.overrides import parameter_names, resolve_key
from pepaqn.system.instance import Instance, ParameterValue
from pepaqn.wording import option

_MOST_CHARACTERS_SHOWN = 5_000


def load(path: str | os.PathLike[str], *, limits: Limits | None = None) -> "Model":
    """Read a model.

    Args:
        path: A `.pepa` file, or `-` for standard input.
        limits: The sizes past which to refuse.

    Returns:
        The model, with its syntax and names checked. Its values are checked when it is first used.

    Raises:
        ModelError: The file cannot be read, or has a fault of syntax or names.
        LimitError: It is too large.
    """
    limits = limits or Limits()
    return _from_source(language.read_source(path, limits), {}, limits)


def parse(text: str, *, name: str = "<model>", limits: Limits | None = None) -> "Model":
    """As `load`, from the model's text. `name` is what messages call it.

    Examples:
        >>> parse("Up = (fail, 1).Down; Down = (repair, 3).Up; Up").evaluate("#Up")
        0.75
    """
    limits = limits or Limits()
    return _from_source(language.source_from_text(text, name, limits), {}, limits)


def _from_source(
    source: Source, overrides: Mapping[str, ParameterValue], limits: Limits, levels: Mapping[str, int] | None = None
) -> "Model":
    return Model(source, language.parse(source, limits), overrides, limits, levels or {})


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
        rest = "\n// ... and more, which .text has" if len(self.text) > _MOST_CHARACTERS_SHOWN else ""
        text = f"// {heading}\n{self.text[:_MOST_CHARACTERS_SHOWN].strip()}{rest}"
        style = HtmlFormatter(noclasses=True, cssstyles="color: black; padding: 0.5em")
        return str(highlight(text, PepaLexer(), style))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_source, (self.source, self.overrides, self.limits, self.levels)

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.source.name

    @property
    def text(self) -> str:
        """The text that it was read from."""
        return self.source.text

    @property
    def parameters(self) -> list[str]:
        """The names that `with_parameters` takes."""
        return parameter_names(self.tree)

    def parameter(self, name: str) -> float:
        """The current value of `n`, or of `q(2)`."""
        return parameter_value(self.tree, self.overrides, name, self.limits)

    def with_parameters(
        self, values: Mapping[str, ParameterValue] | None = None, /, **named: ParameterValue
    ) -> "Model":
        """The model with other values, as in `with_parameters(n=8)`. Whatever is defined from them follows.

        Args:
            values: For names that Python does not allow: `{"lambda": 6, "q(2)": 0.5}`.
            **named: Each a number, a list, or the text of an expression.

        Raises:
            UsageError: The model has no such parameter.
        """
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
        """Look for errors and likely mistakes, exploring up to about `max_states` states of each chain.

        Returns:
            The errors and warnings. A faulty model raises nothing here.
        """
        return checking.check(self, max_states)

    def explain(
        self, method: str = "auto", *, solver: str = "auto", approximate: bool = False, show: str | Sequence[str] = ()
    ) -> Plan:
        """The plan that `solve` would run with these arguments. It builds no state space.

        Returns:
            The parts into which the model splits, the route for each, and why no cheaper one applies.

        Raises:
            ModelError: The model is faulty.
            UsageError: An argument is wrong.
        """
        options = checked_options(method, solver, approximate)
        return make_plan(self, options, long_run.first_questions(self, options, parse_expressions(show)))

    def solve(
        self,
        method: str = "auto",
        *,
        show: str | Sequence[str] = (),
        solver: str = "auto",
        variance: bool = False,
        approximate: bool = False,
        max_states: int | None = None,
        seed: int | None = None,
        precision: float = Options.precision,
        time_limit: float = Options.time_limit,
        executor: Executor | None = None,
    ) -> Solution:
        """The model's queries, and its long-run throughputs, populations and measures.

        Args:
            method: `auto` takes the cheapest exact route for each part. The routes are `product-form`,
                `decomposition`, `upstream`, `absorption`, `symmetry`, `ctmc` and `matrix-geometric`, and the
                approximations `truncation`, `flow-equivalent`, `fluid`, `moments` and `simulate`.
            show: Expressions to answer, into `Solution.queries`. Nothing else is then computed.
            solver: The solver for product-form networks, one of `pepaqn.queueing.SOLVERS`.
            variance: Whether to give each measure's variance.
            approximate: Lets `auto` approximate when nothing exact is affordable.
            max_states: The most states of any chain.
            seed: For simulation and sampling.
            precision: A simulation runs until its intervals are this narrow, relatively.
            time_limit: Or until this many seconds have passed.
            executor: Runs independent submodels and replications. See `open_executor`.

        Returns:
            The answers, with how they were found and whether they are exact.

        Raises:
            ModelError: The model is faulty.
            UsageError: An argument is wrong.
            SolveError: No trustworthy answer could be computed.
        """
        model = self if max_states is None else self.with_limits(states=max_states)
        options = checked_options(method, solver, approximate, seed, precision, time_limit, executor)
        if show and variance:
            raise UsageError(f"{option('variance', True)} is for the measures: to show a variance, write variance(...)")
        return long_run.solve(model, options, variance, parse_expressions(show))

    @overload
    def evaluate(self, expression: str, /, **options: Any) -> Answer: ...
    @overload
    def evaluate(self, expression: str, second: str, /, *more: str, **options: Any) -> tuple[Answer, ...]: ...
    def evaluate(self, expression: str, /, *more: str, **options: Any) -> Answer | tuple[Answer, ...]:
        """Answer one question, or several that share their work. The options and errors are those of `solve`.

        Args:
            expression: The name of a query, or text such as `"quantile(time_to(#Lost > 0), 0.5)"`.
            more: Further ones.

        Returns:
            A float, or a tuple of them for several. Each also has `exact`, `half_width` and `warnings`.
        """
        found = self.solve(show=[expression, *more], **options)
        widths = found.half_width.queries if found.half_width else {}
        texts = (text.strip() for text in (expression, *more))
        answers = tuple(Answer(found.queries[text], found.exact, widths.get(text), found.warnings) for text in texts)
        return answers if more else answers[0]

    def chain(self) -> MarkovChain:
        """The whole Markov chain, whether or not a cheaper route would solve the model. Raises `LimitError`."""
        self.require_finite("the whole chain")
        return MarkovChain(build_chain(self.system, self.limits))

    def transient(
        self,
        times: Iterable[float] | float,
        method: str = "auto",
        *,
        variance: bool = False,
        approximate: bool = False,
        seed: int | None = None,
        precision: float = Options.precision,
        time_limit: float = Options.time_limit,
        executor: Executor | None = None,
    ) -> Trajectory:
        """Means at the given times after the initial state. The other arguments and the errors are those of `solve`.

        Args:
            times: Finite times, in increasing order.

        Returns:
            An array over the times for each throughput, population and measure.
        """
        options = checked_options(method, "auto", approximate, seed, precision, time_limit, executor)
        return transient(self, options, checked_times(times), variance)

    def passage(
        self,
        start: str | Sequence[str] | None = None,
        end: str | Sequence[str] = (),
        *,
        tag: str | None = None,
        times: Iterable[float] | None = None,
        quantiles: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
        method: str = "auto",
        approximate: bool = False,
        seed: int | None = None,
        precision: float = Options.precision,
        time_limit: float = Options.time_limit,
        executor: Executor | None = None,
    ) -> PassageTime:
        """The distribution of the time between two actions. The other arguments and the errors are those of `solve`.

        Args:
            start: Actions that start the clock, in the long run. With None, it starts in the initial state.
            end: Actions that stop it.
            tag: A process. The actions are then those of one marked copy of it.
            times: Where to give the distribution. By default, at round times that cover most of it.
            quantiles: The probabilities at which to give the time.

        Returns:
            The distribution function, density, mean and quantiles.
        """
        options = checked_options(method, "auto", approximate, seed, precision, time_limit, executor)
        starts, ends = ([names] if isinstance(names, str) else list(names or ()) for names in (start, end))
        return passage(self, options, starts, ends, tag, None if times is None else checked_times(times), quantiles)
