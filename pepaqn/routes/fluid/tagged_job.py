"""A tagged job in the fluid limit, where the others are so many that it cannot change their counts.

At the fixed point x, an activity of local state s has a flow f. The job is a small chain of its own, which takes that
activity at the rate f / x_s (Hayden, Stefanek and Bradley, "Fluid computation of passage-time distributions in large
Markov models"). In a first-come-first-served line it also counts down the x_s jobs ahead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.markov import Generator, HittingTime
from pepaqn.markov.generator import row_starts, totals
from pepaqn.questions import Passage, Question
from pepaqn.questions.subjects import is_about_state
from pepaqn.routes.hitting import answer_times, ends_of
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.population.windows import in_fluid_window
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.tagged import marked_system, tagged_array, tagged_queues
from pepaqn.routes.workspace import Workspace
from pepaqn.system.order import Queue
from pepaqn.wording import option

if TYPE_CHECKING:
    from pepaqn.routes.fluid.equations import Equations

_METHOD = "fluid"
_CAVEAT = (
    "the fluid limit leaves out the waits that chance causes, so the mean and the percentiles are likely to be too low"
)
_LONGEST_LINE = 2_000  # a longer one is scaled down to this, with its servers


def tagged_job_plan(block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
    """Only if the method is asked for, since no job waits in the limit unless a station is saturated."""
    passage = questions[0].of
    assert isinstance(passage, Passage)
    if options.method != _METHOD:
        return Refusal(f"it follows a job only with {option('method', _METHOD)}")
    if passage.tag is None or not passage.start:
        return Refusal("of passages, it gives only a tagged job's, from an action")
    marked, warnings = marked_system(block.instance, passage)
    if isinstance(number := tagged_array(block.system, marked), Refusal):
        return number
    return TaggedJobPlan(block, tuple(questions), options, number, tuple(tagged_queues(marked)), warnings)


class _JobActivity(NamedTuple):
    """An activity of the job, between local states. `flow` is that of all the copies, and `rate` that of one."""

    source: int
    target: int
    label: str
    flow: float
    rate: float


@dataclass(frozen=True, eq=False)
class TaggedJobPlan(RoutePlan):
    component: int
    queues: tuple[Queue, ...]
    warnings: tuple[Diagnostic, ...]

    @property
    def exact(self) -> bool:
        return False

    @property
    def seconds(self) -> float:
        return 1.0

    def parts(self) -> tuple[Part, ...]:
        return (Part(_METHOD, "tagged job", self.block.names),)

    def solve(self, workspace: Workspace) -> RouteResult:
        return in_fluid_window(self, TaggedJobPlan._follow)

    def _follow(self) -> RouteResult:
        from pepaqn.routes.fluid import doubts
        from pepaqn.routes.fluid.equations import Equations
        from pepaqn.routes.fluid.fixed_point import stable_fixed_point
        from pepaqn.routes.fluid.mean_field import check_applicable

        check_applicable(self.block.system)
        equations = Equations(self.block.system)
        with np.errstate(all="ignore"):
            rest = stable_fixed_point(equations)
            time = self._time(*self._job(equations, rest.counts))
        gauges = [question for question in self.questions if is_about_state(question)]  # of a window's edge
        values = equations.slots.evaluated([gauge.of.formulas[0] for gauge in gauges], rest.counts) if gauges else ()
        result = answer_times(time, [question for question in self.questions if question not in gauges])
        own = Diagnostic("warning", "approximated", _CAVEAT)
        warnings = (*self.warnings, *doubts.neutral(rest), *doubts.few_copies(self.block.system), own, *result.warnings)
        answers = {**result.answers, **dict(zip(gauges, values, strict=True))}
        return replace(result, exact=False, answers=answers, parts=self.parts(), warnings=warnings)

    def _job(self, equations: "Equations", rest: Floats) -> tuple[list[_JobActivity], Floats]:
        """The job's activities, and the counts of its local states. An empty state is taken to hold a trace."""
        counts, meter = np.maximum(rest, equations.trace), equations.meter
        flows = equations.flows(counts).activity
        first, end = equations.slots.start[self.component : self.component + 2]
        steps = []
        for activity in np.flatnonzero((first <= meter.source) & (meter.source < end) & (flows > 0)):
            source, target, flow = meter.source[activity], meter.tables.activity_target[activity], flows[activity]
            label = meter.tabulation.labels[meter.tables.node_label[meter.leaf[activity]]]
            in_long_run = flow if rest[source] > equations.trace[source] else 0.0
            steps.append(_JobActivity(source - first, target - first, label, in_long_run, flow / counts[source]))
        return steps, counts[first:end]

    def _time(self, steps: list[_JobActivity], counts: Floats) -> HittingTime:
        passage, ends = self.questions[0].of, ends_of(self.questions)
        assert isinstance(passage, Passage)
        names = self.block.system.components[self.component].automaton.states
        lines = {names.index(queue.name): queue for queue in self.queues}
        lengths = [min(max(round(count), 1), _LONGEST_LINE) if s in lines else 1 for s, count in enumerate(counts)]
        first = row_starts(np.array(lengths))  # a line has a state for each number of jobs ahead
        entry, goals = first[1:] - 1, int(first[-1]) + np.arange(len(ends))
        transitions = []
        for step in steps:
            line, here = lines.get(step.source), first[step.source]
            end = next((goal for goal, labels in zip(goals, ends, strict=True) if step.label in labels), None)
            keeps_place = step.target == step.source and not _serves(step, line)
            for ahead, own, theirs in _rates(step, line, lengths[step.source], counts[step.source]):
                onward = here + ahead if keeps_place else entry[step.target]
                transitions.append((here + ahead, onward if end is None else end, own))
                transitions.append((here + ahead, here + ahead - 1, 0.0 if keeps_place else theirs))
        source, target, rate = np.array(sorted(each for each in transitions if each[2] > 0)).reshape(-1, 3).T
        states = np.arange(goals[-1] + 1)
        generator = Generator(source.searchsorted(np.arange(len(states) + 1)), target, np.arange(len(rate)), rate)
        flows = np.array([step.flow if step.label in passage.start else 0.0 for step in steps])
        if not flows.any():
            raise NotApplicableError("the passage never starts at the fixed point of the fluid equations")
        start = totals(entry[[step.target for step in steps]], flows / flows.sum(), len(states))
        departed = (states == 0) & any(cut.is_stream and cut.name == names[0] for cut in self.block.system.cuts)
        return HittingTime.of_states(generator, start, *(states == goal for goal in goals), failure=departed)


def _serves(step: _JobActivity, line: Queue | None) -> bool:
    return line is not None and step.label == line.action


def _rates(step: _JobActivity, line: Queue | None, length: int, count: float) -> Iterator[tuple[int, float, float]]:
    """For each number of jobs ahead, the rate at which the job takes the step, and that at which one of them does."""
    for ahead in range(length):
        if line is not None and _serves(step, line):
            servers = min(length, max(line.servers * min(_LONGEST_LINE / count, 1.0), 1.0))
            each = step.rate * length / servers
            yield ahead, each * min(max(servers - ahead, 0.0), 1.0), each * min(ahead, servers)
        else:
            yield ahead, step.rate, step.rate * ahead
