"""The long run of a block whose submodels each have at most one unbounded index."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError, NotApplicableError
from pepaqn.questions.subjects import Subjects
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.decomposition import Closure, Submodel, extract, split
from pepaqn.routes.law import Law
from pepaqn.routes.matrix_geometric.level_sums import LevelSums
from pepaqn.routes.matrix_geometric.repetition import LevelStructure, levels_of, repeats_from
from pepaqn.routes.matrix_geometric.submodels import FoldedState, LevelSolver, UnsettledPhasesError, coordinates
from pepaqn.routes.parts import Part
from pepaqn.routes.route import Block
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Form, Value, add, apply, as_linear, count, forms_in, linear
from pepaqn.system.window import Window

METHOD = "matrix-geometric"
JOINT_TAIL = 1e-13  # the probability beyond the cut of each index, where a result needs several

_BANDS_IN_WINDOW = 4
_MOST_DOUBLINGS = 10
_STATES_WORTH_A_CHECK = 20_000

Found = TypeVar("Found")


class _FormValues(NamedTuple):
    """A form's value and the probability in each state of a submodel's chain, and its `sums` if it is unbounded."""

    values: Callable[[Form], Floats]
    probability: Floats
    sums: LevelSums | None


def submodels_for(block: Block, wanted: Subjects | None) -> list[Submodel]:
    several = sum(component.copies for component in block.system.components) > 1
    return (split(block.dependencies, wanted) if several else None) or [Submodel.whole(block.system)]


def holder(block: Block, forms: Sequence[Form]) -> Submodel:
    """The smallest submodel in whose states the forms have their values. It keeps unbounded components whole."""
    system = block.system
    unbounded = {number for cut in system.cuts for number in system.cut_components(cut)}
    counted = unbounded.intersection(number for form in forms for number in system.counted_in(form))
    return extract(Closure.of(block.dependencies, {n: system.components[n].copies for n in counted}, forms))


def window_of(block: Block) -> Window:
    assert block.instance.window is not None
    return block.instance.window


class MatrixGeometricLaw(Law):
    """`find_means` fills in the populations and throughputs.

    A result that needs several unbounded indices at once comes from `finite`, whose chains `solver` solves.
    """

    def __init__(self, block: Block, solver: ChainSolver | None) -> None:
        self.block, self.window, self._finite_solver = block, window_of(block), solver
        self.further_names = self.window.series_of(block.system.cuts)
        self._starts: dict[str, int] = {}
        self._jumps: dict[str, int] = {}
        self._parts: dict[tuple[str, ...], Part] = {}
        self._sums = cache(self._of_forms)
        self._wide, self._solver = block, LevelSolver(self.window, {}, block.instance.limits)

    def find_means(self, wanted: Subjects | None, series: Sequence[str]) -> None:
        """Those of the `wanted` components and actions, by default all, and of the series among these names."""
        self.population, self.throughput = self._means(wanted)
        for name in set(series).intersection(self.further_names):
            self.population[name] = self._mean_of_series(name)

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self._parts.values())

    @cached_property
    def finite(self) -> ChainLaw:
        """The law in a window whose cuts leave out at most `JOINT_TAIL` each, by the exact marginal distributions."""
        assert self._finite_solver is not None
        levels = {}
        for cut in self.block.system.cuts:
            (number, *_) = self.block.system.cut_components(cut)
            sums = self.solved(partial(_of_component, number)).sums
            levels[cut.name] = sums.level_beyond(JOINT_TAIL) if sums else self._starts[cut.name]
        wide = self.block.widened(levels)
        return ChainLaw(wide, submodels_for(wide, None), self._finite_solver)

    def has_one_index(self, forms: Sequence[Form]) -> bool:
        try:
            self._prepare([holder(self.block, self._visible(forms))])
        except NotApplicableError:
            return False
        return True

    def expectation(self, formula: Value) -> Any:
        forms = tuple(forms_in([formula]))
        if self.has_one_index(forms) and (sums := self._sums(forms).sums):
            return sums.mean(formula)
        return super().expectation(formula)

    def variance(self, form: Form) -> Any:
        if not self.has_one_index([form]):
            return self.finite.variance(self.in_finite(form))
        centred = add([linear(0.0, form), -self.expectation(linear(0.0, form))])
        return max(self.expectation(apply("*", centred, centred)), 0.0)

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        if not self.has_one_index(forms):
            return self.finite.distribution([self.in_finite(form) for form in forms])
        values, probability, sums = self._sums(tuple(forms))
        return sums.distribution(forms) if sums else (np.column_stack(list(map(values, forms))), probability)

    def quantile(self, formula: Value, chance: float) -> float | None:
        """None if it must be read from the distribution."""
        forms = tuple(forms_in([formula]))
        sums = self._sums(forms).sums if self.has_one_index(forms) else None
        return sums.quantile(formula, chance) if sums else None

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1 if self.has_one_index(forms) else 10**9

    def in_finite(self, form: Form) -> Form:
        return as_linear(self.finite.block.instance.lifted(linear(0.0, form), self.block.instance)).form

    def _visible(self, forms: Sequence[Form]) -> list[Form]:
        """The forms, with a state at the edge of each index that their series count, so that it is kept whole."""
        names = {name for form in forms for name, _ in form}
        counted = (cut for cut in self.block.system.cuts if names.intersection(self.window.series_of([cut])))
        return [*forms, *(((min(cut.edge), 1.0),) for cut in counted)]

    def _mean_of_series(self, name: str) -> float:
        """Each index's terms come from its own submodel."""
        total = 0.0
        for cut in (cut for cut in self.block.system.cuts if name in self.window.series_of([cut])):
            for number in self.block.system.cut_components(cut):
                values, probability, sums = self.solved(partial(_of_component, number))
                mean = sums.mean(count(name)) if sums else float(values(((name, 1.0),)) @ probability)
                total += mean * self.block.system.components[number].copies
        return total

    def _means(self, wanted: Subjects | None) -> tuple[dict[str, Any], dict[str, Any]]:
        def folded_means(block: Block) -> ChainLaw:
            law = ChainLaw(block, submodels_for(block, wanted), self._solver)
            assert law.solved
            return law

        self._prepare(submodels_for(self.block, wanted))
        law = self._widening(folded_means)
        population = dict(law.population)
        for submodel, (chain, folded) in zip(law.submodels, law.solved, strict=True):
            sums = self._describe(submodel, chain, folded).sums
            if sums is None or not submodel.roles[submodel.system.cut_components(sums.levels.cut)[0]].own:
                continue
            if sums.levels.index is None:
                population[sums.levels.job] += sums.width * sums.solution.sums(1)[1].sum()
                continue
            # Take the later bands off the first, on which they were folded, and give them their own names.
            for level, phase, chance in zip(sums.level, sums.phase, folded.probability[folded.band], strict=True):
                population[sums.levels.index.phases[phase].name(int(level))] -= submodel.scale * chance
            for name, chance in sums.populations():
                population[name] = max(population.get(name, 0.0), 0.0) + submodel.scale * chance
        return population, dict(law.throughput)

    def _prepare(self, submodels: Sequence[Submodel]) -> None:
        """Widen the window to hold the bands of these submodels. Raises `NotApplicableError` if one has none."""
        starts = dict(self._starts)
        for system in (submodel.system for submodel in submodels if submodel.system.cuts):
            levels = levels_of(system, self.window)
            name, self._jumps[levels.cut.name] = levels.cut.name, levels.longest_jump
            starts[name] = max(starts.get(name, 0), repeats_from(system, levels) + levels.longest_jump)
        if starts != self._starts:
            self._move_bands(starts)

    def _move_bands(self, starts: dict[str, int], bands: int = _BANDS_IN_WINDOW) -> None:
        self._starts = starts
        self._wide = self._wide.widened({name: start + bands * self._jumps[name] for name, start in starts.items()})
        self._solver = LevelSolver(window_of(self._wide), starts, self.block.instance.limits)

    def _widening(self, solve: Callable[[Block], Found]) -> Found:
        for doubling in range(1, _MOST_DOUBLINGS + 1):
            try:
                return solve(self._wide)
            except UnsettledPhasesError as error:
                (name,) = error.args
            self._move_bands(self._starts | {name: 2 * self._starts[name]}, _BANDS_IN_WINDOW * 4 * doubling)
        raise LimitError(f"the phases of {name} have not come to repeat by the level {self._starts[name]:,}")

    def _of_forms(self, forms: tuple[Form, ...]) -> _FormValues:
        def submodel(block: Block) -> Submodel:
            lifted = [block.instance.lifted(linear(0.0, form), self.block.instance) for form in self._visible(forms)]
            return holder(block, forms_in(lifted))

        return self.solved(submodel)

    def solved(self, submodel_of: Callable[[Block], Submodel]) -> _FormValues:
        def solve(block: Block) -> _FormValues:
            submodel = submodel_of(block)
            return self._describe(submodel, *self._solver([submodel])[0])

        self._prepare([submodel_of(self.block)])
        return self._widening(solve)

    def _describe(self, submodel: Submodel, chain: Chain, folded: FoldedState) -> _FormValues:
        wide = self._wide.instance

        @cache
        def values(form: Form) -> Floats:
            return chain.formula_values(wide.lifted(linear(0.0, form), self.block.instance))

        for part in self._solver.chains.parts():
            method = METHOD if part.solver == "logarithmic reduction" else part.method
            if not any(set(part.components) <= set(known) for known in self._parts):
                self._parts[part.components] = replace(part, method=method)
        if folded.solution is None:
            return _FormValues(values, folded.probability, None)
        in_wide = levels_of(submodel.system, window_of(self._wide))
        place = coordinates(chain, in_wide)
        levels = LevelStructure(self.window, in_wide.cut, in_wide.index, in_wide.job)
        level, phase = place.level[folded.band], place.phase[folded.band]
        sums = LevelSums(
            folded.solution, levels, level, phase, folded.width, lambda form: values(form)[folded.boundary]
        )
        return _FormValues(values, folded.probability, sums)


def _of_component(number: int, block: Block) -> Submodel:
    """The submodel of one copy in an array of queues, or of a whole stream."""
    component = block.system.components[number]
    is_stream = any(cut.is_stream and cut.name == component.automaton.states[0] for cut in block.system.cuts)
    return extract(Closure.of(block.dependencies, {number: component.copies if is_stream else 1}))


def require_stable_submodels(block: Block) -> bool:
    """Solve each unbounded component's submodel that is small and has one index, which raises `UnstableError`.

    Returns whether that was all of them.
    """
    law, solved = MatrixGeometricLaw(block, None), []
    for number in (number for cut in block.system.cuts for number in block.system.cut_components(cut)):
        solved.append(False)
        if _of_component(number, block).system.state_bound() <= _STATES_WORTH_A_CHECK:
            with suppress(NotApplicableError):
                law.solved(partial(_of_component, number))
                solved[-1] = True
    return all(solved)
