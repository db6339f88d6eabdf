"""The exact variance of a total and the two approximations of Thomas and Bradley, added up over independent blocks."""

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from pepaqn.analysis.inquiry import HOPELESS, STATES_TRIED, Inquiry
from pepaqn.analysis.planner import Step
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ConvergenceError, LimitError
from pepaqn.limits import Limits
from pepaqn.questions import StateFunction, Variance
from pepaqn.routes.ctmc.covariance import Terms
from pepaqn.routes.independence.convolution import merge_equal
from pepaqn.routes.matrix_geometric.law import MatrixGeometricLaw
from pepaqn.routes.matrix_geometric.route import MatrixGeometricPlan
from pepaqn.routes.route import RouteResult
from pepaqn.studies.variance.budget import Budget
from pepaqn.studies.variance.lattice import Lattice, common_step
from pepaqn.studies.variance.methods import BY_SUBMODELS, EXACT, Finding
from pepaqn.studies.variance.shares import Share, SplitShare, WholeShare
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Form, linear

# The bound on a whole chain may be far above its size. So one that is past the budget is still explored for a while.
_STATES_PER_SECOND = 40_000


class Submodels:
    """A total, planned block by block. Making it solves only the marginals that say where to cut unbounded queues.

    A whole chain that may take more than `patience` seconds is given up on early, unless the user has set the limits.
    """

    def __init__(self, total: StateFunction, inquiry: Inquiry, patience: float) -> None:
        self.total, self.inquiry, self._patience = total, inquiry, patience
        (self._agenda,) = inquiry.planner.plan([Variance(total)])
        self._solver = inquiry.workspace.solver(total.times)
        self._sum = additive_parts(inquiry.instance.system, total.value)
        self._cuts: list[RouteResult] = []
        self._constant = 0.0 if self._sum.others else self._sum.constant
        self.shares = [WholeShare(total, self._whole_inquiry, ())] if self._sum.others else self._shares_of_blocks()

    @cached_property
    def _whole_inquiry(self) -> Inquiry:
        instance, plans = self.inquiry.instance, [step.plan for step in self._agenda.steps if step.plan.submodels]
        bound = max((submodel.system.state_bound() for plan in plans for submodel in plan.submodels), default=0)
        is_slow = bound > HOPELESS * instance.limits.states or any(plan.seconds > self._patience for plan in plans)
        if not is_slow or instance.limits != Limits() or self.inquiry.options.method != "auto":
            return self.inquiry
        states = math.ceil(min(STATES_TRIED, self._patience * _STATES_PER_SECOND))
        return Inquiry(replace(instance, limits=Limits(states=states)), self.inquiry.options)

    def _shares_of_blocks(self) -> list[Share]:
        forms = {step: form for step in self._agenda.steps if (form := self._form_in(step))}
        have_names_in_common = sum(map(len, forms.values())) > len(set().union(*forms.values()))
        shares: list[Share] = []
        for step, form in forms.items():
            function = replace(self.total, value=linear(0.0, form))
            alone = replace(self._agenda, steps=(step,)) if have_names_in_common else None
            shares.append(
                self._split(step, form) or WholeShare(function, self._whole_inquiry, (step.block.name,), alone)
            )
        return shares

    def _form_in(self, step: Step) -> Form:
        system, window = step.block.system, step.block.instance.window
        series = window.series_of(system.cuts) if window else ()
        return tuple((name, weight) for name, weight in self._sum.form if name in system.holders or name in series)

    def _split(self, step: Step, form: Form) -> SplitShare | None:
        """The terms can be separate even where some other result of the model needs its whole chain."""
        block = step.block
        if isinstance(step.plan, MatrixGeometricPlan):
            try:
                result = step.plan.solve(self.inquiry.workspace)
                if not isinstance(result.law, MatrixGeometricLaw) or result.law.has_one_index([form]):
                    return None
                block, form = result.law.finite.block, result.law.in_finite(form)
            except (LimitError, ConvergenceError):  # which the inquiry will meet again, and may get round
                return None
            self._cuts.append(result)
        elif step.plan.networks or (block.system.cuts and not step.plan.submodels):
            return None
        terms = Terms(block.dependencies, form)
        separate = not any(all(map(closure.holds_whole, terms.shares)) for closure in terms.closures.values())
        is_alone = len(terms.shares) == 1 and step.route.name == "decomposition"
        return SplitShare(block, form, terms, self._solver) if terms.shares and (separate or is_alone) else None

    @property
    def split_shares(self) -> list[SplitShare]:
        return [share for share in self.shares if isinstance(share, SplitShare)]

    @property
    def methods(self) -> tuple[str, ...]:
        """Those that apply."""
        return BY_SUBMODELS if len(self.shares) > 1 or self.split_shares else (EXACT,)

    @property
    def why_no_split(self) -> str:
        subject, steps = "No component-state or system-state approximation", self._agenda.steps
        if self._sum.others:
            return f"{subject}: {self.total.name} is not a sum of terms that each depend on one component."
        if not self.shares:
            return f"{subject}: the measure does not depend on the state."
        if steps[0].plan.networks:
            return f"{subject}: this is a product-form network, whose stations are not separate submodels."
        if steps[0].block.system.cuts:
            return f"{subject}: they need the long run of several terms, each with at most one unbounded index."
        if (refusal := steps[0].refusals.get("decomposition")) is None:
            return f"{subject}: the model does not decompose between the measure's terms, as one depends on all."
        return f"{subject}, as the model does not decompose: {refusal.reason}"

    @property
    def is_truncated(self) -> bool:
        """Whether the planner had no exact route, and solved a window of likely states."""
        wholes = (share for share in self.shares if isinstance(share, WholeShare))
        return any(share.is_truncated for share in wholes)

    @property
    def warnings(self) -> list[Diagnostic]:
        asked = self._whole_inquiry if len(self.split_shares) < len(self.shares) else self.inquiry
        return [*asked.warnings, *(warning for result in self._cuts for warning in result.warnings)]

    def require(self, method: str, budget: Budget) -> None:
        """Raises `UnaffordableError` if the method is past the budget."""
        for share in self.split_shares:
            share.require(method, budget)

    def find(self, method: str) -> Finding:
        found = [share.find(method) for share in self.shares]
        nothing = 0.0 if self.total.times is None else np.zeros(len(self.total.times))
        return Finding(
            nothing + self._constant + sum(each.mean for each in found),
            nothing + sum(each.variance for each in found),
            max((each.states or 0 for each in found), default=0) or None,
            is_from_submodels=True,
        )

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(name for share in self.shares for name in share.names)

    @property
    def covariance(self) -> Floats | None:
        """Of the `terms`, in the long run. None until the exact variance has been found."""
        blocks = [share.covariance for share in self.shares if share.covariance is not None]
        if len(blocks) < len(self.shares) or self._sum.others:
            return None
        matrix, first = np.zeros((len(self.terms),) * 2), 0
        for block in blocks:
            matrix[first : first + len(block), first : first + len(block)] = block
            first += len(block)
        return matrix

    def distribution(self, method: str) -> dict[float, float]:
        """Of the total in the long run, by a method that has been found. Raises `LimitError`."""
        if self._sum.others and isinstance(share := self.shares[0], WholeShare):
            values, probability = merge_equal(*share.distribution())
            return dict(zip(values.tolist(), probability.tolist(), strict=True))
        step = common_step([weight for _, weight in self._sum.form])
        start = Lattice(self._constant, step, np.ones((1, 1)))
        return reduce(Lattice.plus, (share.lattice(method, step) for share in self.shares), start).to_mapping()
