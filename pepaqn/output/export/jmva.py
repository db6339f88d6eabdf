"""A product-form network as a model for JMVA, the analytic solver in Java Modelling Tools."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import printable
from pepaqn.errors import NotApplicableError
from pepaqn.queueing.canonical_form import speeds_up_to
from pepaqn.routes.decomposition import independent_blocks
from pepaqn.routes.product_form import RecognisedNetwork, Refusal
from pepaqn.routes.product_form.description import QueueingStation
from pepaqn.routes.product_form.open import OpenNetwork, recognise_network
from pepaqn.routes.route import Block
from pepaqn.system.instance import Instance

_SCHEMA = {"xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance", "xsi:noNamespaceSchemaLocation": "JMTmodel.xsd"}


def jmva_text(instance: Instance, description: str) -> str:
    """The XML of a model whose parts are all networks. Think times become one delay station.

    Raises NotApplicableError, with the reason, for any other model.
    """
    networks = _networks(instance)
    classes = [job_class for network in networks for job_class in network.classes]
    names = _distinct([job_class.name for job_class in classes])
    jobs = sum(job_class.population for job_class in classes)
    arrivals = np.concatenate([_arrivals(network) for network in networks])

    root = Element("model", _SCHEMA)
    SubElement(root, "description").text = description
    parameters = SubElement(root, "parameters")
    listed = SubElement(parameters, "classes", number=str(len(classes)))
    for name, job_class, rate in zip(names, classes, arrivals.tolist(), strict=True):
        if rate:
            SubElement(listed, "openclass", name=name, rate=_decimal(rate))
        else:
            SubElement(listed, "closedclass", name=name, population=str(job_class.population))

    stations = SubElement(parameters, "stations")
    queues = [station for network in networks for station in network.stations]
    *queue_names, delay_name = _distinct([*(station.name for station in queues), "think"])
    visits = _block_diagonal([network.visits for network in networks])
    demands = _block_diagonal([network.network.demands for network in networks])
    think = np.concatenate([network.network.think for network in networks])
    visited = dict(zip(queue_names, visits, strict=True))
    if think.any():
        visited = {delay_name: (think > 0).astype(float)} | visited
        _add_values(SubElement(stations, "delaystation", name=delay_name), names, think[:, None], visited[delay_name])
    for name, station, demand, ratios in zip(queue_names, queues, demands, visits, strict=True):
        times = np.divide(demand, ratios, out=np.zeros(len(classes)), where=ratios > 0)
        servers = _servers(station)
        if servers is None and arrivals.any():
            raise NotApplicableError(f"{name} is load-dependent, and JMVA lists service times only for closed classes")
        if servers is None and jobs * len(classes) > instance.limits.range_length:
            raise instance.limits.exceeded("range_length", f"JMVA would need a service time of {name} at every load")
        speeds = speeds_up_to(station.speeds, 1 if servers else jobs)
        element = SubElement(stations, "listation" if servers else "ldstation", name=name, servers=str(servers or 1))
        _add_values(element, names, times[:, None] / speeds, ratios)
    stations.set("number", str(len(stations)))

    # JMVA gives a closed class's throughput at its reference station: the one whose visit ratio is nearest to 1.
    references = SubElement(parameters, "ReferenceStation", number=str(len(classes)))
    for r, name in enumerate(names):
        distances = {station: abs(np.log(ratios[r])) for station, ratios in visited.items() if ratios[r] > 0}
        reference = "Arrival Process" if arrivals[r] else min(distances, key=distances.__getitem__)
        SubElement(references, "Class", name=name, refStation=reference)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _networks(instance: Instance) -> list[RecognisedNetwork]:
    networks = []
    for system in independent_blocks(instance.system):
        found = recognise_network(Block(instance, system))
        if isinstance(found, Refusal):
            raise NotApplicableError(
                f"JMVA takes only product-form networks, and this model is not one: {found.reason}"
            )
        networks.append(found)
    if not networks:
        raise NotApplicableError("JMVA takes only product-form networks, and this model has no components")
    return networks


def _arrivals(found: RecognisedNetwork) -> Floats:
    return found.network.arrivals if isinstance(found, OpenNetwork) else np.zeros(len(found.classes))


def _servers(station: QueueingStation) -> int | None:
    """The number of identical servers that give a station's speeds, if any does."""
    servers = station.peak / station.speeds[0]
    expected = np.minimum(np.arange(1, len(station.speeds) + 1), servers) * station.speeds[0]
    matches = abs(servers - round(servers)) < 1e-12 and np.allclose(station.speeds, expected, rtol=1e-12, atol=0)
    return round(servers) if matches else None


def _add_values(station: Element, classes: Sequence[str], times: Floats, visits: Floats) -> None:
    """`times` has a row for each class, with an entry for each load if the station is load-dependent."""
    all_times, all_visits = SubElement(station, "servicetimes"), SubElement(station, "visits")
    tag = "servicetimes" if station.tag == "ldstation" else "servicetime"
    for name, row, count in zip(classes, times.tolist(), visits.tolist(), strict=True):
        SubElement(all_times, tag, customerclass=name).text = ";".join(map(_decimal, row))
        SubElement(all_visits, "visit", customerclass=name).text = _decimal(count)


def _block_diagonal(tables: Sequence[Floats]) -> Floats:
    from scipy.linalg import block_diag

    return np.asarray(block_diag(*tables), dtype=float)


def _decimal(value: float) -> str:
    return repr(float(f"{value:.15g}"))


def _distinct(names: Sequence[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        text = printable(name).strip() or "unnamed"
        while text in taken:
            text += "'"
        taken[text] = None
    return list(taken)
