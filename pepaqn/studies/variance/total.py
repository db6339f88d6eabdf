"""The quantity that a study is about."""

from pepaqn.analysis.planner import Planner
from pepaqn.diagnostics import listing
from pepaqn.errors import UsageError
from pepaqn.questions import StateFunction, Times
from pepaqn.questions.throughputs import over_counts
from pepaqn.routes.options import Options
from pepaqn.studies.variance.levels import sum_of_levels
from pepaqn.system.instance import Instance
from pepaqn.wording import option


def check_measure(instance: Instance, name: str | None) -> None:
    measures = instance.tree.measures
    if name is not None and name not in measures:
        known = f"the measures are {listing(measures, 30)}" if measures else "the model declares none"
        raise UsageError(f"unknown measure {name}; {known}")


def chosen_total(instance: Instance, name: str | None, times: Times) -> tuple[StateFunction, list[str]]:
    """The named measure, or else the first, or else the sum of levels, with notes on the choice."""
    check_measure(instance, name)
    measures = instance.specification.measures
    if not measures:
        instance.require_finite("a variance study without a measure")
        value, note = sum_of_levels(Planner(instance, Options()).blocks)
        return StateFunction(value, times, "levels"), [note]
    notes = []
    if name is None and len(measures) > 1:
        notes.append(f"This is the first of the measures {listing(measures)}; {option('measure')} picks another.")
    name = name or next(iter(measures))
    return StateFunction(over_counts(instance.system, measures[name]), times, name), notes
