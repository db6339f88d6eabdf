"""What a study asks at each point: expressions, or a total's variances."""

import secrets
from dataclasses import dataclass, replace

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.queries import evaluate
from pepaqn.questions.expression import Expression, declared, parse_expression
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.studies.points import Point
from pepaqn.studies.variance.methods import EXACT, Selection
from pepaqn.studies.variance.study import compared, long_run_study
from pepaqn.system.instance import Instance
from pepaqn.system.names import bare_name


def usual_expressions(instance: Instance) -> tuple[Expression, ...]:
    """The queries and the measures, or else the throughputs, with an indexed action's added up."""
    if found := declared(instance.tree, measures=True):
        return found
    actions = dict.fromkeys(
        action if action in instance.tree.actions else bare_name(action) for action in instance.actions
    )
    return tuple(replace(parse_expression(f'throughput("{name}")'), text=f"throughput({name})") for name in actions)


def with_common_seed(options: Options) -> Options:
    """The same random numbers at every point make differences between points less noisy."""
    return options if options.seed is not None else replace(options, seed=secrets.randbits(32))


@dataclass(frozen=True)
class AskExpressions:
    """Without `expressions`, the usual ones."""

    expressions: tuple[Expression, ...]
    options: Options

    def __call__(self, instance: Instance, reuse: Reuse) -> Point:
        inquiry = Inquiry(instance, self.options, reuse)
        found = evaluate(inquiry, self.expressions or usual_expressions(instance))
        error = next(iter(found.errors.values()), None)
        return Point(found.values, found.half_widths, approximation_of(inquiry), found.warnings, error=error)


def approximation_of(inquiry: Inquiry) -> str | None:
    """The method, or the network solver, of each part that is not exact."""
    parts = (part for result in inquiry.results if not result.exact for part in result.parts)
    names = dict.fromkeys(str(part.solver) if part.method == "product-form" else part.method for part in parts)
    return "+".join(names) or None


@dataclass(frozen=True)
class AskVariance:
    measure: str | None
    selection: Selection
    options: Options

    def __call__(self, instance: Instance, reuse: Reuse) -> Point:
        comparison = compared(instance, self.measure, None, self.selection, self.options, reuse)
        study = long_run_study(comparison, distributions=False)
        errors = {f"{method}_error": error for method, error in study.relative_error.items()}
        values = {"mean": study.mean, **study.variance, **errors}
        known = {name: value for name, value in values.items() if value is not None}
        return Point(known, study.half_width, None if study.best == EXACT else study.best, study.warnings, study.notes)
