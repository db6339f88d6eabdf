"""A total's variance: exact, and under the two approximations that need only the submodels."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.model import Model
from pepaqn.analysis.planner import Step
from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing
from pepaqn.errors import LimitError, UsageError
from pepaqn.questions import Mean, StateFunction, Variance
from pepaqn.questions.throughputs import over_counts
from pepaqn.routes.ctmc.covariance import Terms, covariance
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.solvers import Reuse, SteadySolver
from pepaqn.routes.independence.convolution import merge_equal
from pepaqn.routes.law import Law
from pepaqn.routes.matrix_geometric.law import MatrixGeometricLaw
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block
from pepaqn.studies.variance.approximations import SystemState, independent_total
from pepaqn.studies.variance.levels import sum_of_levels
from pepaqn.studies.variance.result import APPROXIMATIONS, VarianceStudy
from pepaqn.studies.variance.totals import Lattice, common_step
from pepaqn.system.additive import additive_parts
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import Form, Value
from pepaqn.wording import option

_STATES_FOR_EXACT_DISTRIBUTION = 300_000
_VECTORS_FOR_EXACT_DISTRIBUTION = 2_000_000


def variance(
    model: Model, measure: str | None = None, *, distributions: bool = True, executor: Executor | None = None
) -> VarianceStudy:
    """Study the named measure: by default the first one, or the sum of the components' levels if there is none."""
    return study_variance(model, measure, distributions, executor)


@dataclass
class _Share:
    """What one independent block adds to the total. A variance of None could not be afforded."""

    mean: float
    variance: dict[str, float | None]
    states: dict[str, int | None]
    lattice: dict[str, Callable[[float], Lattice]]
    names: list[str]
    covariance: Floats | None
    splits: bool = False
    notes: list[str] = field(default_factory=list)


def study_variance(
    instance: Instance,
    name: str | None,
    distributions: bool,
    executor: Executor | None = None,
    reuse: Reuse | None = None,
) -> VarianceStudy:
    inquiry = Inquiry(instance, Options(executor=executor), reuse)
    name, measure, notes = _chosen_measure(instance, name, inquiry.planner.blocks)
    (agenda,) = inquiry.planner.plan([Variance(StateFunction(measure, None, name))])
    run = inquiry.run(agenda)
    steps, measurer, solver = agenda.steps, run.measurer, inquiry.workspace.steady
    warnings = tuple(dict.fromkeys([*inquiry.warnings, *(each for result in run.results for each in result.warnings)]))
    if not all(result.law for result in run.results):
        return _without_approximations(inquiry, StateFunction(measure, None, name), notes)
    total = additive_parts(instance.system, measure)
    if total.others:
        notes.append(f"No approximations: {name} is not a sum of terms that each depend on one component.")
        mean, exact = float(measurer.mean(name, measure)), float(measurer.variance(name, measure))
        spread: dict[str, dict[float, float] | None] = dict.fromkeys(
            (*APPROXIMATIONS, "exact") if distributions else ()
        )
        if distributions:
            try:
                with solver.limited_to(min(solver.limits.states, _STATES_FOR_EXACT_DISTRIBUTION)):  # or one at hand
                    values, probability = merge_equal(*measurer.distribution(name, measure))
                spread["exact"] = dict(zip(values.tolist(), probability.tolist(), strict=True))
            except LimitError as error:
                notes.append(f"No exact distribution: {error}.")
        variances, states = dict.fromkeys(APPROXIMATIONS) | {"exact": exact}, dict.fromkeys(APPROXIMATIONS)
        states |= {"exact": max((part.states or 0 for part in solver.chains.parts()), default=None)}
        return VarianceStudy(name, mean, variances, states, (), None, spread, tuple(notes), warnings)

    forms = measurer.by_block(total.form)
    shares = [_share(steps[place], measurer.blocks[place], form, solver) for place, form in forms.items()]
    methods = (*APPROXIMATIONS, "exact") if len(shares) > 1 or any(share.splits for share in shares) else ("exact",)
    notes += [note for share in shares for note in share.notes]
    if len(methods) == 1:
        notes.append(_why_no_split([steps[place] for place in forms]))
    variances = {method: _sum_of([share.variance[method] for share in shares]) for method in methods}
    states = {method: max((share.states[method] or 0 for share in shares), default=0) or None for method in methods}
    spread = {}
    for method in methods if distributions else ():
        spread[method] = _distribution(shares, method, total.form, total.constant, notes)
    return VarianceStudy(
        name,
        total.constant + sum(share.mean for share in shares),
        dict.fromkeys(APPROXIMATIONS) | variances,
        dict.fromkeys(APPROXIMATIONS) | states,
        tuple(component for share in shares for component in share.names),
        _block_diagonal([share.covariance for share in shares]),
        dict.fromkeys(APPROXIMATIONS) | spread if distributions else {},
        tuple(notes),
        warnings,
    )


def _without_approximations(inquiry: Inquiry, measure: StateFunction, notes: list[str]) -> VarianceStudy:
    """For a route that answers questions, but gives no law."""
    answers = inquiry.ask([Mean(measure), Variance(measure)]).answers
    variances = dict.fromkeys(APPROXIMATIONS) | {"exact": answers[Variance(measure)]}
    notes = [*notes, "No approximations: the model does not split into submodels that can be solved exactly."]
    states = dict.fromkeys(variances)
    return VarianceStudy(
        measure.name, answers[Mean(measure)], variances, states, (), None, {}, tuple(notes), inquiry.warnings
    )


def check_measure(instance: Instance, name: str | None) -> None:
    measures = instance.tree.measures
    if name is not None and name not in measures:
        known = f"the measures are {listing(measures, 30)}" if measures else "the model declares none"
        raise UsageError(f"unknown measure {name}; {known}")


def _chosen_measure(instance: Instance, name: str | None, blocks: list[Block]) -> tuple[str, Value, list[str]]:
    measures = instance.specification.measures
    check_measure(instance, name)
    if not measures:
        instance.require_finite("a variance study without a measure")
        measure, note = sum_of_levels(blocks)
        return "levels", measure, [note]
    chosen = name or next(iter(measures))
    several = [f"This is the first of the measures {listing(measures)}; {option('measure')} picks another."]
    return chosen, over_counts(instance.system, measures[chosen]), several if name is None and len(measures) > 1 else []


def _share(step: Step, solved: Law, form: Form, solver: SteadySolver) -> _Share:
    block = step.block
    if isinstance(solved, MatrixGeometricLaw) and not solved.has_one_index([form]):
        block, form, solved = solved.finite.block, solved.in_finite(form), solved.finite
    if isinstance(solved, ChainLaw):
        terms = Terms(block.dependencies, form)
        # The terms can be separate even where some other result of the model needs its whole chain.
        separate = not any(all(map(closure.holds_whole, terms.shares)) for closure in terms.closures.values())
        if terms.shares and (separate or (len(terms.shares) == 1 and step.route.name == "decomposition")):
            return _split_share(terms, solved, form, solver)
        values, probability = solved.distribution([form])
        mean, exact = float(values[:, 0] @ probability), float(covariance(values[:, 0], values[:, 0], probability))
    else:
        mean, exact = sum(weight * solved.population.get(state, 0.0) for state, weight in form), solved.variance(form)
    states = (
        max((chain.size for chain, _ in solver.chains.done.values()), default=None) if step.plan.submodels else None
    )
    methods = (*APPROXIMATIONS, "exact")

    def lattice(spacing: float) -> Lattice:
        if step.plan.networks and solved.joint_size([form]) > _VECTORS_FOR_EXACT_DISTRIBUTION:
            raise LimitError(f"the network has more than {_VECTORS_FOR_EXACT_DISTRIBUTION:,} vectors of jobs")
        values, probability = solved.distribution([form])
        return Lattice.plain(values[:, 0], probability, spacing)

    by_method: list[dict[str, Any]] = [dict.fromkeys(methods, value) for value in (exact, states, lattice)]
    return _Share(mean, by_method[0], by_method[1], by_method[2], [block.name], np.array([[exact]]))


def _split_share(terms: Terms, chains: ChainLaw, form: Form, solver: SteadySolver) -> _Share:
    marginals = list(terms.marginals(solver).values())
    system_state = SystemState(terms, solver)

    def exact_lattice(step: float) -> Lattice:
        if chains.holder([form]).system.state_bound() > min(solver.limits.states, _STATES_FOR_EXACT_DISTRIBUTION):
            raise LimitError(f"it needs a chain of more than {_STATES_FOR_EXACT_DISTRIBUTION:,} states")
        values, probability = chains.distribution([form])
        return Lattice.plain(values[:, 0], probability, step)

    share = _Share(
        mean=terms.constant + sum(part.multiplicity * part.mean for part in marginals),
        variance={"component_state": sum(part.multiplicity * part.variance for part in marginals)},
        states={"component_state": max(len(part.values) for part in marginals)},
        lattice={
            "component_state": lambda step: independent_total(marginals, step).shifted(terms.constant),
            "system_state": lambda step: system_state.distribution(step).shifted(terms.constant),
            "exact": exact_lattice,
        },
        names=[terms.components[number].name for number in terms.shares],
        covariance=None,
        splits=True,
    )
    if system_state.narrowed:
        share.notes.append("The system state leaves out what only one term sees, which would make it too large.")
    try:
        share.variance["system_state"], share.states["system_state"] = (
            system_state.variance(),
            system_state.largest_chain,
        )
    except LimitError as error:
        share.variance["system_state"] = share.states["system_state"] = None
        del share.lattice["system_state"]
        share.notes.append(f"No system-state approximation: {error}.")
    try:
        share.covariance = terms.covariance_matrix(solver)
        share.variance["exact"] = float(share.covariance.sum())
        share.states["exact"] = max(terms.largest_pair_built, share.states["component_state"] or 0)
    except LimitError as error:
        share.variance["exact"] = share.states["exact"] = None
        share.notes.append(f"No exact variance: for a pair of terms, {error}.")
    return share


def _why_no_split(steps: list[Step]) -> str:
    if not steps:
        return "No approximations: the measure does not depend on the state."
    if steps[0].plan.networks:
        return "No approximations: this is a product-form network, whose stations are not separate submodels."
    if (refusal := steps[0].refusals.get("decomposition")) is None:
        return "No approximations: the model does not decompose between the measure's terms, as one depends on all."
    return f"No approximations, as the model does not decompose: {refusal.reason}"


def _sum_of(values: list[float | None]) -> float | None:
    return None if None in values else float(sum(value or 0.0 for value in values))


def _distribution(
    shares: list[_Share], method: str, form: Form, constant: float, notes: list[str]
) -> dict[float, float] | None:
    if any(method not in share.lattice for share in shares):
        return None
    try:
        step = common_step([weight for _, weight in form])
        start = Lattice(constant, step, np.ones((1, 1)))
        return reduce(Lattice.plus, (share.lattice[method](step) for share in shares), start).to_mapping()
    except LimitError as error:
        notes.append(f"No {method.replace('_', '-')} distribution: {error}.")
        return None


def _block_diagonal(blocks: list[Floats | None]) -> Floats | None:
    known = [block for block in blocks if block is not None]
    if len(known) < len(blocks):
        return None
    matrix, first = np.zeros((sum(map(len, known)),) * 2), 0
    for block in known:
        matrix[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return matrix
