"""The response-time distribution of each class of a network, where a report can afford it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pepaqn.analysis.planner import Step
from pepaqn.diagnostics import listing
from pepaqn.errors import SolveError
from pepaqn.output.report.charts import Chart, time_chart
from pepaqn.output.report.marginals import Marginals
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.classes import ClassItinerary, class_itineraries
from pepaqn.routes.response_time.itinerary import Itinerary
from pepaqn.routes.response_time.network_passage import Effort, NetworkPassage
from pepaqn.routes.route import Block
from pepaqn.routes.tagged import discipline

_MOST_CLASSES, _MOST_STATES, _SECONDS_FOR_EACH = 6, 1_000_000, 12.0
_LEVELS = (0.5, 0.95, 0.99)
_BARS = 50


def response_times(steps: Sequence[Step]) -> Marginals:
    """A chart for each class of the networks that the steps solve."""
    found, left_out = Marginals(), []
    for block in dict.fromkeys(step.block for step in steps if step.plan.networks):
        for job_class in class_itineraries(block):
            chart = None
            if len(found.charts) < _MOST_CLASSES and not isinstance(job_class.itinerary, Refusal):
                with suppress(SolveError):
                    chart = _chart(block, job_class, job_class.itinerary)
            if chart is None:
                left_out.append(job_class.name)
            else:
                found.charts.append(chart)
    if left_out:
        found.notes.append(f"Left out for their size or number: {listing(left_out)}. `pepaqn passage` goes further.")
    return found


def _chart(block: Block, job_class: ClassItinerary, itinerary: Itinerary) -> Chart | None:
    passage = NetworkPassage(itinerary)
    if not passage.is_quick(_SECONDS_FOR_EACH):
        return None
    time = passage.bounded(Effort(min(_MOST_STATES, block.instance.limits.states))).time()
    quantiles = {level: time.quantile(level) for level in _LEVELS}
    times = np.linspace(0, quantiles[_LEVELS[-1]], _BARS + 1)
    within = ", ".join(f"{level:.0%} within {quantile:.4g}" for level, quantile in quantiles.items())
    remark = f"{job_class.span}: mean {time.mean:.4g}, {within}. Order of service: {discipline(job_class.queues)}."
    return time_chart(f"Response time of {job_class.name}", times, time.cdf(times), remark)
