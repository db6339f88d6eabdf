"""Rule out a point whose percentile is surely too high, without finding that percentile.

An undersized system has long response times, which are the costliest to solve for. But that its 95th percentile is over
b needs only P(T <= b) < 0.95, which a rough bound shows, and for which the job is followed only up to b.
"""

import math
from contextlib import suppress

from pepaqn.analysis.planner import Planner
from pepaqn.analysis.queries import value_without_solving
from pepaqn.errors import PepaqnError
from pepaqn.questions import Passage, Quantile
from pepaqn.questions.evaluation import ExpressionEvaluator
from pepaqn.questions.expression import Expression
from pepaqn.routes.options import Options
from pepaqn.routes.response_time.network_passage import Effort
from pepaqn.routes.response_time.plan import ResponseTimePlan
from pepaqn.studies.optimize.problem import Comparison
from pepaqn.system.instance import Instance

_ROUGH = 1e-3


def surely_fails(instance: Instance, options: Options, comparisons: list[Comparison]) -> bool | None:
    """Whether a ceiling on a passage's quantile is proved not to hold. None if no comparison can be tested so."""
    verdict = None
    for left, relation, right in comparisons:
        low, high = (left, right) if "<" in relation else (right, left)
        with suppress(PepaqnError):
            ceiling, question = value_without_solving(high, instance), _quantile(instance, low)
            if ceiling is None or question is None or not 0 < ceiling < math.inf:
                continue
            plan = Planner(instance, options).plan([question])[0].steps[0].plan
            if isinstance(plan, ResponseTimePlan):
                effort = Effort(instance.limits.states, wanted=_ROUGH, enough=_ROUGH)
                if plan.passage.most_chance_by(ceiling, effort) < question.level:
                    return True
                verdict = False
    return verdict


def _quantile(instance: Instance, expression: Expression) -> Quantile | None:
    """The question, if the expression is just a quantile of a passage."""
    evaluation = ExpressionEvaluator(instance, {})
    evaluation.result(expression)
    question, *others = [*evaluation.missing, None]
    if len(others) != 1 or not isinstance(question, Quantile) or not isinstance(question.of, Passage):
        return None
    probes = (1e-9, 0.7310585786, 1e9)
    is_itself = all(ExpressionEvaluator(instance, {question: probe}).result(expression) == probe for probe in probes)
    return question if is_itself else None
