"""A recognised queueing network: its stations, and the routing of each class."""

from collections.abc import Hashable, Sequence

from pepaqn.analysis.planner import Step
from pepaqn.diagnostics import counted, listing
from pepaqn.output.diagrams.diagram import COLOURS, INK, Box, Diagram
from pepaqn.routes.product_form import RecognisedNetwork
from pepaqn.routes.product_form.open import LEAVES, OpenNetwork

_OUTSIDE = "outside"
_MOST_NETWORKS = 6
_MOST_CENTRES = 10
_MOST_ARROWS = 30


def network_diagrams(steps: Sequence[Step]) -> list[Diagram]:
    networks = [network for step in steps for network in step.plan.networks]
    diagrams = [_diagram(network) for network in networks[:_MOST_NETWORKS]]
    if (rest := len(networks) - len(diagrams)) > 0:
        diagrams.append(Diagram("Not drawn", boxes={0: Box("more", [f"{rest:,} more"])}))
    return diagrams


def _diagram(found: RecognisedNetwork) -> Diagram:
    """An arrow's label is the share of a class's departures that go its way, unless all do."""
    diagram = Diagram("Queueing network")
    for job_class, colour in zip(found.classes, COLOURS, strict=False):
        jobs = counted(job_class.population, "job") if job_class.population else "open"
        diagram.notes.append((f"━ {job_class.name}: {jobs}", colour))
    if rest := [job_class.name for job_class in found.classes[len(COLOURS) :]]:
        diagram.notes.append((f"━ {listing(rest, 4)}", INK))

    centres: list[Hashable] = [
        ("delay", number) if place.station is None else place.station for number, place in enumerate(found.places)
    ]
    flows: dict[tuple[Hashable, int], dict[Hashable, float]] = {}
    if isinstance(found, OpenNetwork):
        diagram.boxes[_OUTSIDE] = Box("initial", [_OUTSIDE])
        for entry in (entry for entry in found.entries if entry.place != LEAVES):
            onward = flows.setdefault((_OUTSIDE, found.places[entry.place].job_class), {})
            onward[centres[entry.place]] = onward.get(centres[entry.place], 0.0) + entry.rate
    for centre, place in zip(centres, found.places, strict=True):
        if centre not in diagram.boxes:
            diagram.boxes[centre] = (
                Box("delay", [place.name, f"delay of {place.demand / (place.visits or 1):.4g}"])
                if place.station is None
                else Box("queue", [(station := found.stations[place.station]).name, station.describe_speeds()])
            )
        onward = flows.setdefault((centre, place.job_class), {})
        for route in place.routes:
            target = _OUTSIDE if route.target == LEAVES else centres[route.target]
            onward[target] = onward.get(target, 0.0) + place.visits * route.probability
    for (source, number), onward in flows.items():
        total = sum(onward.values())
        for target, flow in onward.items():
            label = f"{flow / total:.3g}" if len(onward) > 1 and total else ""
            if number < len(COLOURS):
                diagram.connect(source, target, label, COLOURS[number])
            else:
                diagram.connect(source, target)

    kept = list(diagram.boxes)[:_MOST_CENTRES]
    while len((shown := diagram.elided(set(kept), "stations")).arrows) > _MOST_ARROWS and len(kept) > 2:
        kept.pop()
    return shown
