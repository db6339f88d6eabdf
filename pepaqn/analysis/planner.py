"""Choose a route for each block and each topic of questions."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pepaqn.errors import NotApplicableError
from pepaqn.questions import AllMeans, Question, StateFunction, StationColumn
from pepaqn.questions.subjects import is_about_state, subjects, times_of, topic
from pepaqn.questions.throughputs import resolved
from pepaqn.questions.windows import lifted
from pepaqn.routes.catalogue import ROUTES, route_named
from pepaqn.routes.decomposition import independent_blocks
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import NearMiss, Refusal
from pepaqn.routes.route import Block, Route, RoutePlan
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import Value, count
from pepaqn.system.system import System
from pepaqn.wording import option

_SECONDS_WORTH_SAVING = 1.0  # a plan that is estimated to take less is taken without a look at the later routes
_SECONDS_TO_WAIT = 60.0  # for an exact chain, where an approximation is allowed
_TOO_SLOW = Refusal("it would take over a minute")
_MOST_BLOCKS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Step:
    """The plan for one block. `refusals` says why each route that is preferred to its own was not taken."""

    route: Route
    plan: RoutePlan
    refusals: Mapping[str, Refusal]

    @property
    def block(self) -> Block:
        return self.plan.block


@dataclass(frozen=True, eq=False)
class Agenda:
    """Questions on one topic, and a step for each block that they concern.

    `asked` has each question as it came, with the one that is solved for it, which may be at more times.
    """

    asked: Mapping[Question, Question]
    steps: tuple[Step, ...]

    @property
    def questions(self) -> tuple[Question, ...]:
        return tuple(dict.fromkeys(self.asked.values()))


class Planner:
    """`system` is the instance's own, unless a route has rewritten that."""

    def __init__(self, instance: Instance, options: Options, system: System | None = None) -> None:
        self.instance, self.options = instance, options
        self.whole = Block(instance, system or instance.system, self._delegate)

    @cached_property
    def blocks(self) -> list[Block]:
        systems = independent_blocks(self.whole.system)
        return [self.whole] if len(systems) == 1 else [replace(self.whole, system=system) for system in systems]

    def _delegate(self, system: System, questions: Sequence[Question], options: Options) -> tuple[RoutePlan, ...]:
        planner = Planner(self.instance, options, system)
        blocks = planner._blocks_for(questions)
        steps = map(planner._step, blocks, planner._try_each(planner._routes(), blocks, questions))
        return tuple(step.plan for step in steps)

    @property
    def approximating_routes(self) -> list[Route]:
        return [route for route in ROUTES if not route.automatic]

    def plan(self, questions: Iterable[Question]) -> list[Agenda]:
        """Raises `NotApplicableError` if the method or solver that was asked for serves no block of some topic."""
        questions = dict.fromkeys(questions)
        instance = self.instance.covering(value for question in questions for value in question.of.formulas)
        planner = self if instance is self.instance else Planner(instance, self.options)
        topics: dict[Hashable, dict[Question, Question]] = {}
        for question in questions:
            posed = question if planner is self else lifted(question, instance, self.instance)
            topics.setdefault(topic(question), {})[question] = resolved(instance.system, posed)
        return [planner._agenda(_at_common_times(same_topic)) for same_topic in topics.values()]

    @cached_property
    def network_stations(self) -> dict[str, Value]:
        """The stations of the networks that give the long run, each with a count that belongs to its block."""
        found: dict[str, Value] = {}
        for step in self.plan([AllMeans()])[0].steps:
            for network in step.plan.networks:
                largest = max(step.block.system.components, key=lambda part: len(part.automaton.states))
                found |= {station.name: count(largest.automaton.members(0)[0]) for station in network.stations}
        return found

    def without_rewrites(self, agenda: Agenda) -> Iterator[Agenda]:
        """The agenda again by general routes, if `auto` took a specialised one and the chains may fit."""
        if self.options.method != "auto" or not any(step.route.specialised for step in agenda.steps):
            return
        routes, steps = [route for route in self._routes() if not route.specialised], []
        for step in agenda.steps:
            if step.route.specialised:
                step = self._step(step.block, self._try(routes, step.block, agenda.questions))
                if not (step.plan.exact and self._may_fit(step.plan)):
                    return
            steps.append(step)
        yield replace(agenda, steps=tuple(steps))

    def fallbacks(self, agenda: Agenda) -> Iterator[Agenda]:
        """The agenda again with each route that `auto` takes only as an approximation, where that applies.

        Unless approximations are allowed, the route must converge: on an unbounded block, or to a proved bound.
        """
        for route in self.approximating_routes:
            costliest = max(agenda.steps, key=lambda step: step.plan.seconds)
            whole = Block(costliest.block.instance, costliest.block.instance.system)
            plan = route.offer(whole if route.whole else costliest.block, agenda.questions, self.options)
            if not isinstance(plan, RoutePlan) or route is costliest.route:
                continue
            is_unasked = route.converges and bool(plan.exact or plan.block.system.cuts)
            if self.options.may_approximate or (self.options.method == "auto" and is_unasked):
                others = [] if route.whole else [step for step in agenda.steps if step is not costliest]
                yield replace(agenda, steps=(*others, Step(route, plan, {})))

    def with_approximations(self, step: Step) -> Step:
        """The step, with a word on each approximation that might spare `auto` a whole chain."""
        if self.options.method != "auto" or not any(submodel.is_whole for submodel in step.plan.submodels):
            return step
        notes = {
            route.name: Refusal(f"it applies but approximates, so it takes {option('method', route.name)}")
            for route in self.approximating_routes
            if not (route.whole or route.converges)
            if isinstance(route.offer(step.block, step.plan.questions, self.options), RoutePlan)
        }
        return replace(step, refusals={**step.refusals, **notes})

    def methods_for(self, questions: Sequence[Question]) -> list[str]:
        """The methods, other than the present one, that would take on these questions."""
        found = []
        for route in (route for route in ROUTES if route.name != self.options.method):
            options = replace(self.options, method=route.name, solver="auto")
            blocks = [self.whole] if route.whole else self._blocks_for(questions)
            if any(isinstance(route.offer(block, questions, options), RoutePlan) for block in blocks):
                found.append(route.name)
        return found

    def _agenda(self, asked: dict[Question, Question]) -> Agenda:
        questions, method = tuple(dict.fromkeys(asked.values())), self.options.method
        named = None if method == "auto" else route_named(method)
        if named is not None and named.whole:
            blocks, routes = [self.whole], [named]
        else:
            blocks, routes = self._blocks_for(questions), self._routes()
        tried = self._try_each(routes, blocks, questions)
        self._require_asked_route(blocks, tried, questions)
        return Agenda(asked, tuple(self._step(*each) for each in zip(blocks, tried, strict=True)))

    def _routes(self) -> list[Route]:
        """The route that was asked for, if any, and the exact ones after it."""
        named = None if self.options.method == "auto" else route_named(self.options.method)
        later = ROUTES[ROUTES.index(named) :] if named else ROUTES
        return [route for route in later if route.automatic or route is named]

    def _blocks_for(self, questions: Sequence[Question]) -> list[Block]:
        """The state's law is put together from independent blocks. A path needs one block that holds it all."""
        wanted = subjects(questions, self.whole.system)
        if wanted is None:
            return self.blocks
        concerned = [block for block in self.blocks if any(subjects(questions, block.system) or ())]
        if is_about_state(questions[0]):
            return concerned
        return concerned if len(concerned) == 1 else [self.whole]

    def _try_each(
        self, routes: list[Route], blocks: list[Block], questions: Sequence[Question]
    ) -> list[dict[Route, RoutePlan | Refusal]]:
        """Copies of one composite share their plans. Chains need not, since the workspace solves each kind once."""
        found: list[dict[Route, RoutePlan | Refusal]] = []
        known: dict[Hashable, dict[Route, RoutePlan | Refusal]] = {}
        for block in blocks:
            key = block.system.structure()
            found.append(known.get(key) or self._try(routes, block, questions))
            if not any(isinstance(plan, RoutePlan) and plan.submodels for plan in found[-1].values()):
                known[key] = found[-1]
        return found

    def _try(
        self, routes: list[Route], block: Block, questions: Sequence[Question]
    ) -> dict[Route, RoutePlan | Refusal]:
        tried: dict[Route, RoutePlan | Refusal] = {}
        for route in routes:
            plan = tried[route] = route.offer(block, questions, self.options)
            if isinstance(plan, RoutePlan) and not (
                self.options.approximate or self._is_asked_for(route) or plan.exact
            ):
                plan = tried[route] = Refusal(f"it approximates, so it takes {option('approximate', True)}")
            if isinstance(plan, RoutePlan) and (self._is_asked_for(route) or plan.seconds < _SECONDS_WORTH_SAVING):
                break
            if isinstance(plan, RoutePlan) and plan.networks and any(isinstance(q, StationColumn) for q in questions):
                break
        for route in ROUTES:
            if route.converges and route not in tried and self._needs_approximation(block, tried):
                if isinstance(plan := route.offer(block, questions, self.options), RoutePlan):
                    tried = {other: _TOO_SLOW if isinstance(each, RoutePlan) else each for other, each in tried.items()}
                tried[route] = plan
        return tried

    def _needs_approximation(self, block: Block, tried: Mapping[Route, RoutePlan | Refusal]) -> bool:
        """Whether the block is unbounded and has no exact route, or has only slow ones and may be approximated."""
        plans = [plan for plan in tried.values() if isinstance(plan, RoutePlan)]
        if not plans:
            return bool(block.system.cuts) and not any(route.whole and self._is_asked_for(route) for route in tried)
        is_free = self.options.may_approximate and self.options.solver == "auto"
        return is_free and all(plan.submodels and plan.seconds > _SECONDS_TO_WAIT for plan in plans)

    def _is_asked_for(self, route: Route) -> bool:
        return route.name == self.options.method or (self.options.solver != "auto" and route.uses_network_solver)

    def _step(self, block: Block, tried: dict[Route, RoutePlan | Refusal]) -> Step:
        plans = {route: plan for route, plan in tried.items() if isinstance(plan, RoutePlan)}
        tried = {
            route: found
            for route, found in tried.items()
            if not route.specialised or isinstance(found, RoutePlan | NearMiss)
        }
        if not plans:
            reasons = (
                f"no {route.name}: {found.reason}" for route, found in tried.items() if isinstance(found, Refusal)
            )
            raise NotApplicableError(f"no exact route applies to {block.name}.", *reasons)
        possible = {route: plan for route, plan in plans.items() if self._may_fit(plan)} or dict([*plans.items()][:1])
        chosen = min(possible, key=lambda route: 0.0 if self._is_asked_for(route) else possible[route].seconds)
        refusals = {}
        for route, found in tried.items():
            if route is chosen:
                break
            refusals[route.name] = found if isinstance(found, Refusal) else Refusal(f"{chosen.name} is cheaper")
        return Step(chosen, plans[chosen], refusals)

    def _may_fit(self, plan: RoutePlan) -> bool:
        return all(submodel.system.state_bound() <= self.instance.limits.states for submodel in plan.submodels)

    def _require_asked_route(
        self, blocks: list[Block], tried: list[dict[Route, RoutePlan | Refusal]], questions: Sequence[Question]
    ) -> None:
        method, solver = self.options.method, self.options.solver
        first = next((route for each in tried[:1] for route in each if self._is_asked_for(route)), None)
        if first is None or first.is_met_by(len(self.blocks)):
            return
        refusals = [found for each in tried if isinstance(found := each[first], Refusal)]
        plans = (plan for each in tried for plan in each.values() if isinstance(plan, RoutePlan))
        if len(refusals) < len(blocks) or any(part.method == first.name for plan in plans for part in plan.parts()):
            return
        asked = option("method", method)
        if method == "auto":
            asked = f"{option('solver', solver)} needs a product-form network, which"
        lines = [f"{block.name}: {refusal.reason}" for block, refusal in zip(blocks, refusals, strict=True)]
        name = next((question.of.name for question in questions if not is_about_state(question)), None)
        raise NotApplicableError(
            f"{asked} does not apply to {name or 'this model'}.",
            *lines[:_MOST_BLOCKS_NAMED],
            f"  hint: these methods do: {', '.join(['auto', *self.methods_for(questions)])}",
        )


def _at_common_times(questions: dict[Question, Question]) -> dict[Question, Question]:
    """So that each chain is followed once."""
    distinct = {times_of(question) for question in questions}
    if len(distinct) == 1:
        return questions
    times = tuple(sorted({time for each in distinct for time in each or ()}))
    return {
        asked: replace(question, of=replace(question.of, times=times))
        for asked, question in questions.items()
        if isinstance(question.of, StateFunction)
    }
