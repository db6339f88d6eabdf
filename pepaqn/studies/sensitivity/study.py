"""Derivatives and elasticities of expressions, by each parameter."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import evaluate
from pepaqn.diagnostics import Diagnostic
from pepaqn.questions.expression import Expression, parse_expressions
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.options import Options
from pepaqn.runtime import progress
from pepaqn.studies.points import Evaluation, Point
from pepaqn.studies.questions import AskExpressions, approximation_of, usual_expressions, with_common_seed
from pepaqn.studies.sensitivity import first_order
from pepaqn.studies.sensitivity.differences import Slopes, shape
from pepaqn.studies.sensitivity.first_order import FirstOrder
from pepaqn.studies.sensitivity.parameters import chosen_parameters
from pepaqn.studies.sensitivity.result import Sensitivity
from pepaqn.studies.whole_numbers import is_whole_at

__all__ = ["Sensitivity", "sensitivity"]

_STEP, _ACCURACY = 1e-3, 1e-8  # relative, for differences of solutions
_SIMULATED_STEP = 0.05
_STEP_FROM_ZERO = 1e-6


class Derivative(NamedTuple):
    slope: float
    method: str
    half_width: float | None = None
    remark: str | None = None


def sensitivity(
    model: Model,
    show: str | Sequence[str] = (),
    over: str | Sequence[str] = (),
    *,
    method: str = "auto",
    solver: str = "auto",
    approximate: bool = False,
    seed: int | None = None,
    precision: float = Options.precision,
    time_limit: float = Options.time_limit,
    executor: Executor | None = None,
) -> Sensitivity:
    """Rank the parameters by how much each answer responds to them. The options and errors are those of `Model.solve`.

    Long-run means and mean times to a condition take one adjoint solve on each chain, for any number of parameters.
    Other questions and routes take central differences, and a whole number takes the change for one more.

    Args:
        model: The model, at the values of interest.
        show: Expressions. By default the queries and measures, or else the throughputs.
        over: Parameters. By default, each definition that has a number of its own.

    Returns:
        The values, derivatives and elasticities.
    """
    options = with_common_seed(checked_options(method, solver, approximate, seed, precision, time_limit))
    expressions = parse_expressions(show) or usual_expressions(model)
    parameters = chosen_parameters(model, [over] if isinstance(over, str) else over)
    study = _Study(model, expressions, options, executor)
    found = study.derivatives(parameters)
    values = study.base.values
    elasticity = {
        text: {name: _elasticity(found[text, name].slope, at, value) for name, at in parameters.items()}
        for text, value in values.items()
    }
    ranks = {
        text: sorted(of, key=lambda name: 1 if math.isnan(of[name]) else -abs(of[name]))
        for text, of in elasticity.items()
    }
    return Sensitivity(
        value=values,
        parameters=parameters,
        derivative={text: {name: found[text, name].slope for name in names} for text, names in ranks.items()},
        elasticity={text: {name: elasticity[text][name] for name in names} for text, names in ranks.items()},
        method={text: {name: found[text, name].method for name in names} for text, names in ranks.items()},
        half_width={
            text: {name: width for name in names if (width := found[text, name].half_width) is not None}
            for text, names in ranks.items()
            if text in study.base.half_widths
        },
        approximation=study.approximation,
        warnings=(*study.base.warnings, *_warnings(found)),
    )


def _elasticity(slope: float, at: float, value: float) -> float:
    return slope * at / value + 0.0 if value and math.isfinite(value) else math.nan


def _warnings(found: dict[tuple[str, str], Derivative]) -> Iterator[Diagnostic]:
    for (text, name), derivative in found.items():
        if derivative.remark:
            yield Diagnostic("warning", "no-derivative", f"{text} has no derivative by {name}: {derivative.remark}")


class _Study:
    def __init__(
        self, model: Model, expressions: Sequence[Expression], options: Options, executor: Executor | None
    ) -> None:
        self.model, self.expressions, self.options, self.executor = model, expressions, options, executor
        self.inquiry = Inquiry(model, replace(options, executor=executor))
        self.base = evaluate(self.inquiry, expressions)
        for error in self.base.errors.values():
            raise error
        self.approximation = approximation_of(self.inquiry)

    def derivatives(self, parameters: dict[str, float]) -> dict[tuple[str, str], Derivative]:
        whole = {name for name, at in parameters.items() if is_whole_at(self.model, name, at, self.expressions)}
        continuous = {name: at for name, at in parameters.items() if name not in whole}
        found = self._by_adjoints(continuous) if self.inquiry.exact else {}
        found |= self._by_differences(continuous, found)
        # A whole number at which a result jumps is a threshold on a count.
        whole |= {name for (_, name), each in found.items() if each.method == "jump" and parameters[name].is_integer()}
        return found | self._by_one_more({name: at for name, at in parameters.items() if name in whole})

    def _by_adjoints(self, parameters: dict[str, float]) -> dict[tuple[str, str], Derivative]:
        """Only where the result is smooth. The rest is left to differences of real solutions."""
        linear, found = FirstOrder(self.model, self.inquiry, self.expressions, parameters), {}
        for number, name in enumerate(linear.parameters):
            progress.report("Differentiating", number, len(linear.parameters))
            at, step = parameters[name], first_order.STEP * abs(parameters[name])
            low, high = linear.values(name, at - step), linear.values(name, at + step)
            if low is None or high is None:
                continue
            for text in low.keys() & high.keys():
                slopes = Slopes.around(at, step, (low[text], self.base.values[text], high[text]), 1e-13)
                if slopes and not slopes.disagree:
                    found[text, name] = Derivative(slopes.central, "adjoint")
        return found

    def _by_differences(
        self, parameters: dict[str, float], known: dict[tuple[str, str], Derivative]
    ) -> dict[tuple[str, str], Derivative]:
        wanted = [(each, name) for name in parameters for each in self.expressions if (each.text, name) not in known]
        relative = _SIMULATED_STEP if self.base.half_widths else _STEP
        steps = {name: relative * abs(at) or _STEP_FROM_ZERO for name, at in parameters.items()}
        wide = self._slopes(wanted, parameters, steps)
        doubtful = [
            key for key, (slopes, _) in wide.items() if slopes and slopes.disagree and not self.base.half_widths
        ]
        narrow = self._slopes(doubtful, parameters, {name: step / 10 for name, step in steps.items()})
        found = {}
        for key, (slopes, points) in wide.items():
            text, name = key[0].text, key[1]
            closer = narrow[key][0] if key in narrow else None
            if slopes is None:
                found[text, name] = self._failure(text, points)
            elif closer is None:
                widths = [point.half_width[text] for point in points if text in point.half_width]
                found[text, name] = Derivative(
                    slopes.central, "differences", max(widths) / steps[name] if widths else None
                )
            elif (kind := shape(slopes, closer)) == "smooth":
                found[text, name] = Derivative(closer.central, "differences")
            elif kind == "kink":
                remark = f"its slope is {closer.left:.4g} below {parameters[name]:g} and {closer.right:.4g} above"
                found[text, name] = Derivative(closer.central, kind, remark=f"{remark}, and their mean is given")
            else:
                found[text, name] = Derivative(math.nan, kind, remark=f"it jumps at {parameters[name]:g}")
        return found

    def _slopes(
        self, wanted: list[tuple[Expression, str]], parameters: dict[str, float], steps: dict[str, float]
    ) -> dict[tuple[Expression, str], tuple[Slopes | None, list[Point]]]:
        names = list(dict.fromkeys(name for _, name in wanted))
        settings = [{name: parameters[name] + sign * steps[name]} for name in names for sign in (-1, 1)]
        points = self._solve(tuple(dict.fromkeys(expression for expression, _ in wanted)), settings)
        found = {}
        for expression, name in wanted:
            low, high = sides = points[2 * names.index(name) :][:2]
            values = (
                low.values.get(expression.text),
                self.base.values[expression.text],
                high.values.get(expression.text),
            )
            found[expression, name] = Slopes.around(parameters[name], steps[name], values, _ACCURACY), sides
        return found

    def _by_one_more(self, parameters: dict[str, float]) -> dict[tuple[str, str], Derivative]:
        """Or by one fewer, where the model has no room for more."""
        found: dict[tuple[str, str], Derivative] = {}
        for sign in (1, -1):
            points = self._solve(tuple(self.expressions), [{name: at + sign} for name, at in parameters.items()])
            for name, point in zip(list(parameters), points, strict=True):
                for text, value in self.base.values.items():
                    if text in point.values and math.isfinite(value):
                        width = (
                            point.half_width[text] + self.base.half_widths.get(text, 0.0) if point.half_width else None
                        )
                        found[text, name] = Derivative(sign * (point.values[text] - value), "whole", width)
                    elif (text, name) not in found:
                        found[text, name] = self._failure(text, [point])
            parameters = {name: at for (name, at), point in zip(parameters.items(), points, strict=True) if point.error}
        return found

    def _failure(self, text: str, points: list[Point]) -> Derivative:
        causes = [str(point.error).partition("\n")[0] for point in points if point.error]
        remark = causes[0] if causes else "it is unbounded nearby"
        return Derivative(math.nan, "failed", remark=remark if math.isfinite(self.base.values[text]) else None)

    def _solve(self, expressions: tuple[Expression, ...], settings: list[dict[str, float]]) -> list[Point]:
        report = partial(progress.report, "Solving nearby", total=len(settings))
        points = Evaluation(self.model, AskExpressions(expressions, self.options)).at(settings, self.executor, report)
        self.approximation = self.approximation or next(filter(None, (point.approximation for point in points)), None)
        return points
