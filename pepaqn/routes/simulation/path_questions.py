"""Times, accumulated rewards and passages by simulation, on the part of the model that they concern."""

from collections.abc import Sequence

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.questions import Passage, Question
from pepaqn.questions.subjects import subjects
from pepaqn.routes.decomposition import independent_blocks
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.route import Block, RouteResult
from pepaqn.routes.simulation.edge import with_fatal_edge
from pepaqn.routes.simulation.estimation import estimate_means
from pepaqn.routes.simulation.passages import PassageMonitor, whole_population
from pepaqn.routes.simulation.sample import Focus
from pepaqn.routes.simulation.stopping import StoppingMonitor
from pepaqn.routes.tagged import marked_system, stream_jobs, tagged_system
from pepaqn.system.system import System

_NO_MEANS = Focus(((), (), ()))


def simulate_path(block: Block, questions: Sequence[Question], options: Options, method: str) -> RouteResult:
    """The questions are all about one quantity of the path."""
    quantity, system, population = questions[0].of, _concerned(block.system, questions), None
    warnings: tuple[Diagnostic, ...] = ()
    if isinstance(quantity, Passage) and quantity.tag is not None:
        tagged, warnings = tagged_system(block.instance, quantity)
        if quantity.start:
            population = whole_population(system, marked_system(block.instance, quantity)[0])
        if population is None and stream_jobs(tagged):
            raise NotApplicableError(f"a simulation cannot tell the jobs of {quantity.tag} apart: they move together")
        if population is None:
            system = _concerned(tagged, questions)
    simulated = with_fatal_edge(system)
    if isinstance(quantity, Passage) and quantity.start:
        estimate, outcome = estimate_means(
            simulated, {}, None, options, _NO_MEANS, PassageMonitor(questions, population)
        )
    else:
        monitor = StoppingMonitor(questions)
        estimate, outcome = estimate_means(simulated, monitor.measures, monitor.times, options, _NO_MEANS, monitor)
    return RouteResult(
        exact=False,
        answers=outcome.conclusions.answers,
        half_widths=outcome.conclusions.half_widths,
        parts=(Part(method, estimate.solver, tuple(component.name for component in system.components)),),
        warnings=(*warnings, *(warning for warning in estimate.warnings if warning.code != "undefined-measure")),
        details=estimate.details,
    )


def _concerned(system: System, questions: Sequence[Question]) -> System:
    blocks = [block for block in independent_blocks(system) if any(subjects(questions, block) or ())]
    return blocks[0] if len(blocks) == 1 else system
