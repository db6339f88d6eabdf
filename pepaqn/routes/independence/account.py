"""What `explain` says of functions of independent parts."""

from collections.abc import Iterable, Iterator, Sequence

from pepaqn.questions import Question, StateFunction
from pepaqn.routes.ctmc.plan import StatePlan
from pepaqn.routes.decomposition import Closure, extract
from pepaqn.routes.independence.factors import SMALL_CHAIN, factor_chains
from pepaqn.routes.route import RoutePlan
from pepaqn.system.rates.formula import Form, expanded, forms_in


def accounts(plans: Sequence[RoutePlan], questions: Iterable[Question]) -> Iterator[str]:
    """A sentence for each function of the state that is not linear, and counts several independent parts."""
    for function in dict.fromkeys(question.of for question in questions):
        if isinstance(function, StateFunction):
            forms = forms_in(other for other, _ in expanded(function.value).others)
            if (parts := sum(_parts_counted(plan, forms) for plan in plans)) > 1:
                yield (
                    f"{function.name} is a function of {parts:,} independent parts. It comes from their own "
                    "distributions, so no chain holds two of them."
                )


def _parts_counted(plan: RoutePlan, forms: list[Form]) -> int:
    block = plan.block
    if not any(map(block.system.counted_in, forms)):
        return 0
    if not isinstance(plan, StatePlan) or any(submodel.is_whole for submodel in plan.submodels):
        return 1
    holder = extract(Closure.of(block.dependencies, {}, forms)).system
    return sum(chain.scale for chain in factor_chains(block, holder)) if holder.state_bound() > SMALL_CHAIN else 1
