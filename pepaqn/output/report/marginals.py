"""The distributions and variance studies that a report can afford."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.analysis.solution import Solution
from pepaqn.diagnostics import listing
from pepaqn.errors import PepaqnError, SolveError
from pepaqn.output.report.charts import Chart, state_chart, value_chart
from pepaqn.studies.variance.methods import APPROXIMATIONS, BY_SUBMODELS
from pepaqn.studies.variance.result import VarianceStudy
from pepaqn.studies.variance.study import variance
from pepaqn.system.system import System

# No further chain is built that is larger than this.
_MOST_STATES = 100_000
_MOST_CHARTS = 6  # of each kind
_MOST_STUDIES = 2
_MOST_COMPONENTS_STUDIED = 40


@dataclass
class Marginals:
    """`notes` says what was left out."""

    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def marginals(model: Model, solution: Solution) -> Marginals:
    """Of measures, of the number of copies in a local state, and of the state of each single component."""
    system, found = model.system, Marginals()
    counted = [name for part in system.components if part.copies > 1 for name in part.automaton.holders]
    counted = [name for name in counted if name in solution.population]  # not a stream's pool
    fullest = set(sorted(set(counted), key=lambda name: (-solution.population[name], name))[:_MOST_CHARTS])
    titles = {name: name for name in list(solution.measures)[:_MOST_CHARTS]}
    titles |= {f"#{name}": f"Number in {name}" for name in counted if name in fullest}
    left_out = [*list(solution.measures)[_MOST_CHARTS:], *dict.fromkeys(n for n in counted if n not in fullest)]
    if titles and not solution.has_distributions:
        found.notes.append("This method gives means, and no distributions of measures or counts.")
        titles, left_out = {}, []
    for name, title in titles.items():
        try:
            spread = solution.distribution(name, min(_MOST_STATES, model.limits.states))
        except SolveError:
            left_out.append(name.removeprefix("#"))
        else:
            found.charts.append(value_chart(title, {"": spread}, _moments(spread)))
    for number, (names, probability, alike) in enumerate(_single_components(system, solution.population)):
        if number < _MOST_CHARTS:
            remark = f"The same for {listing(alike[1:], 3)}." if alike[1:] else ""
            found.charts.append(state_chart(f"State of {alike[0]}", names, np.array(probability), remark))
        else:
            left_out += alike
    if left_out:
        found.notes.append(f"Left out for their size or number: {listing(left_out)}.")
    return found


def _moments(spread: Mapping[float, float]) -> str:
    mean = sum(value * probability for value, probability in spread.items())
    deviation = math.sqrt(max(0.0, sum((value - mean) ** 2 * probability for value, probability in spread.items())))
    return f"Mean {mean:.4g}, standard deviation {deviation:.4g}."


def _single_components(
    system: System, population: Mapping[str, float]
) -> list[tuple[list[str], list[float], list[str]]]:
    """The states and their probabilities, and the components that have just these probabilities."""
    kinds: dict[tuple[float, ...], tuple[list[str], list[float], list[str]]] = {}
    unbounded = {cut.name for cut in system.cuts}
    for part in (part for part in system.components if part.name not in unbounded):
        states = part.automaton.states
        # A population is a probability only if no other component uses the name.
        if part.copies == 1 and len(states) > 1 and all(len(system.holders.get(name, ())) == 1 for name in states):
            names = _in_index_order(states)
            probability = [population[name] for name in names]
            key = tuple(round(chance, 9) for chance in probability)
            kinds.setdefault(key, (names, probability, []))[2].append(part.name)
    return list(kinds.values())


def _in_index_order(states: tuple[str, ...]) -> list[str]:
    families: dict[str, list[tuple[list[int], str]]] = {}
    for name in states:
        pieces = re.split(r"(-?\d{1,18})", name)
        families.setdefault("0".join(pieces[::2]), []).append((list(map(int, pieces[1::2])), name))
    return [name for family in families.values() for _, name in sorted(family)]


def _own_limit(note: str) -> str:
    """What the report leaves out for its own limit is no fault of the model's."""
    subject, _, reason = note.partition(": ")
    if subject.startswith("No ") and re.search(r"\d states", reason):
        return f"{subject} here, as a report builds only small chains. `pepaqn variance` goes further."
    return note


def variance_studies(model: Model, solution: Solution) -> tuple[list[tuple[VarianceStudy, Chart | None]], list[str]]:
    """The comparisons for a model that was solved exactly through submodels, and notes on any that were not made."""
    if not solution.exact or sum(part.alike for part in solution.parts if part.method == "ctmc") < 2:
        return [], []
    elsewhere = "`pepaqn variance` compares the exact variance with its approximations."
    largest = max(part.states or 0 for part in solution.parts)
    if largest > _MOST_STATES or len(model.system.components) > _MOST_COMPONENTS_STUDIED:
        return [], [f"A report builds only small chains, so it has no study. {elsewhere}"] if solution.measures else []
    bounded = model.with_limits(states=min(_MOST_STATES, model.limits.states))
    measures: list[str | None] = [*solution.measures]
    studies, notes = [], []
    for measure in measures[:_MOST_STUDIES] or [None]:
        try:
            study = variance(bounded, measure, method=BY_SUBMODELS)
        except PepaqnError:  # without a measure, there may also be no levels to add up
            if measure:
                notes.append(f"The measure {measure} could not be studied here. {elsewhere}")
            continue
        if any(study.variance[method] is not None for method in APPROXIMATIONS):
            study = replace(study, notes=tuple(map(_own_limit, study.notes)), seconds={})
            spreads = {m.replace("_", " "): s for m in ("exact", *APPROXIMATIONS) if (s := study.distribution.get(m))}
            studies.append(
                (study, value_chart(f"Distribution of {study.measure}", spreads) if len(spreads) > 1 else None)
            )
    if studies and measures[_MOST_STUDIES:]:
        notes.append(f"For the other measures, {elsewhere}")
    return studies, notes
