"""Questions about a path, on the smallest chain that holds what they mention."""

from collections.abc import Sequence

from pepaqn.diagnostics import Diagnostic
from pepaqn.questions import Accumulated, Passage, Question, TimeTo
from pepaqn.questions.throughputs import throughputs_in
from pepaqn.routes.ctmc.passage import PassagePlan
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.ctmc.reachability import ReachabilityPlan
from pepaqn.routes.ctmc.rewards import reward_plan
from pepaqn.routes.decomposition import Closure, Dependencies, Submodel, extract
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block
from pepaqn.routes.tagged import tagged_system
from pepaqn.system.rates.formula import Form, forms_in


def path_plan(block: Block, questions: Sequence[Question], options: Options, whole: bool) -> ChainPlan:
    """With `whole`, the chain holds every component of the block."""
    quantity, dependencies = questions[0].of, block.dependencies
    if isinstance(quantity, Accumulated) and not isinstance(quantity.until, TimeTo):
        return reward_plan(block, questions, options, whole)
    if not isinstance(quantity, Passage):
        formulas = [formula for question in questions for formula in question.of.formulas]
        submodel = witness(dependencies, frozenset(throughputs_in(formulas)), forms_in(formulas), whole=whole)
        return ReachabilityPlan(block, tuple(questions), options, (submodel,), submodel.system.state_bound())
    warnings: tuple[Diagnostic, ...] = ()
    if quantity.tag is not None:
        system, warnings = tagged_system(block.instance, quantity)
        dependencies = Dependencies(system)
    submodel = witness(dependencies, quantity.start | quantity.end, tagged=quantity.tag is not None, whole=whole)
    return PassagePlan(block, tuple(questions), options, (submodel,), submodel.system.state_bound(), warnings)


def witness(
    dependencies: Dependencies,
    labels: frozenset[str],
    forms: Sequence[Form] = (),
    *,
    tagged: bool = False,
    whole: bool = False,
) -> Submodel:
    """The smallest submodel that holds the counts, and marks the firings of the actions, or the tagged copy's."""
    components, closure = dependencies.system.components, Closure(dependencies)
    observed: dict[int, set[str]] = {}
    for bounds in dependencies.channels:
        channel = bounds.channel
        if channel.label in labels:
            marked = [number for number in channel.components() if components[number].marked]
            for number in marked if tagged else bounds.observers():
                observed.setdefault(number, set()).add(channel.action)
                closure.keep(number, components[number].copies)
                closure.flow(number, channel.action)
    for form in forms:
        closure.count(form)
    if whole:
        for number, component in enumerate(components):
            closure.keep(number, component.copies)
    return extract(closure.close(), observed)
