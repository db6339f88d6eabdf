"""Read a model of JMVA, the analytic solver in Java Modelling Tools (Bertoli, Casale and Serazzi)."""

import math
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from pepaqn.diagnostics import listing
from pepaqn.errors import DataError, NotApplicableError
from pepaqn.importing.network import DELAY, ImportedNetwork, ServiceCentre, Varied, WhatIf, Workload

_STATIONS = ("delaystation", "listation", "ldstation")
_DECIMAL = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|-0(\.0*)?")
_SAME_SPEED = 1e-9


def read_jmva(text: str, source: str) -> ImportedNetwork:
    """The network in the text of a `.jmva` file. Its stored solutions and its choice of algorithm are ignored.

    Raises DataError if the file is faulty, and NotApplicableError if the network has no product form.
    """
    root = _parsed(text, source)
    classes, stations = root.find("parameters/classes"), root.find("parameters/stations")
    if classes is None or stations is None:
        if root.tag in ("archive", "sim"):
            raise DataError(f"{source} is a JSIM model: export it from JSIM to JMVA, and import that file")
        raise DataError(f"{source} is XML, but not a JMVA model: it has no classes and stations")
    for listed in (classes, stations):
        if listed.get("number", "").strip() not in ("", str(len(listed))):
            raise DataError(f"{source} declares {listed.get('number')!r} {listed.tag}, but lists {len(listed)}")
    workloads = tuple(_workload(element, source) for element in classes)
    centres = tuple(_centre(element, workloads, source) for element in stations)
    notes = tuple(line for line in root.findtext("description", "").splitlines() if line.strip())
    return ImportedNetwork(source, workloads, centres, notes, _what_if(root.find("whatIf"), workloads, centres, source))


def _parsed(text: str, source: str) -> Element:
    # The text is decoded already, and an editor may have saved it in an encoding other than the declared one.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text.rstrip("\0\x1a").replace("\ufeff", ""))
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise DataError(f"{source} declares XML entities, which JMT never writes, so it is not read") from None
    except ParseError as error:
        raise DataError(f"{source} is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _workload(element: Element, source: str) -> Workload:
    name = _name(element, source)
    if element.tag == "closedclass":
        return Workload(name, _whole(element.get("population"), f"{source}: the population of {name!r}", 0))
    if element.tag == "openclass":
        return Workload(name, arrival_rate=_number(element.get("rate"), f"{source}: the arrival rate of {name!r}"))
    raise DataError(f"{source}: the class {name!r} is a <{element.tag}>, neither closed nor open")


def _centre(element: Element, workloads: Sequence[Workload], source: str) -> ServiceCentre:
    name = _name(element, source)
    where = f"{source}: station {name!r}"
    if element.tag not in _STATIONS:
        kinds = "delay, load-independent and load-dependent stations"
        raise NotApplicableError(f"{where} is a <{element.tag}>; only {kinds} can be imported, and no priorities")
    visits = tuple(
        _number(text, f"{where}: the visits of {workload.name!r}")
        for workload, text in zip(workloads, _by_class(element, "visits", workloads, where), strict=True)
    )
    lists = [
        _numbers(text, f"{where}: the service time of {workload.name!r}")
        for workload, text in zip(workloads, _by_class(element, "servicetimes", workloads, where), strict=True)
    ]
    servers = DELAY
    if element.tag != "delaystation":
        servers = _whole(element.get("servers", "1"), f"{where}: the number of servers", 1)
    times = tuple(row[0] for row in lists)
    if all(len(row) == 1 for row in lists):
        return ServiceCentre(name, times, visits, servers)
    if element.tag != "ldstation":
        raise DataError(f"{where} has a list of service times, but is not load-dependent")
    served = [row for row, count in zip(lists, visits, strict=True) if count and any(row)]
    load_times = _load_times(served, workloads, where)
    if servers == 1:
        return ServiceCentre(name, times, visits, load_times=load_times)
    demands = [time * min(n, servers) for row in served[:1] for n, time in enumerate(row, 1) if time]
    if all(math.isclose(demand, demands[0], rel_tol=_SAME_SPEED) for demand in demands):
        return ServiceCentre(name, times, visits, servers)
    raise DataError(f"{where} has {servers} servers, and service times for each load that are not theirs: keep one")


def _load_times(lists: list[tuple[float, ...]], workloads: Sequence[Workload], where: str) -> tuple[float, ...]:
    """One class's time at each load, up to where it stays the same. The others' must be in proportion."""
    if not lists:
        return ()
    closed = all(workload.arrival_rate is None for workload in workloads)
    most = sum(workload.population for workload in workloads) if closed else math.inf
    longest = max(lists, key=len)
    first = list(longest)
    while len(first) > max(most, 1) and not first[-1]:
        first.pop()
    for row in lists:
        for n, reference in enumerate(first):
            time = row[min(n, len(row) - 1)]
            if not time or not reference:
                raise DataError(f"{where}: the service time at a load of {n + 1} is 0")
            if not math.isclose(time / row[0], reference / first[0], rel_tol=_SAME_SPEED):
                raise NotApplicableError(
                    f"{where}: at a load of {n + 1} the classes' service times are in other proportions than at a "
                    "load of 1, so the network has no product form"
                )
    while len(first) > 1 and first[-1] == first[-2]:
        first.pop()
    return tuple(first)


def _by_class(station: Element, tag: str, workloads: Sequence[Workload], where: str) -> list[str | None]:
    """The text of a station's entry for each class. Entries that name no class are in the classes' order."""
    entries, names = station.findall(f"{tag}/*"), [workload.name for workload in workloads]
    owners = [entry.get("customerclass", "").strip() for entry in entries]
    if len(owners) == len(names) and not any(owners):
        owners = names
    if sorted(owners) != sorted(names):
        given = listing(map(repr, owners)) or "no class"
        raise DataError(f"{where} has <{tag}> for {given}, but the classes are {listing(map(repr, names))}")
    texts = {owner: entry.text for owner, entry in zip(owners, entries, strict=True)}
    return [texts[name] for name in names]


def _what_if(
    element: Element | None, workloads: Sequence[Workload], centres: Sequence[ServiceCentre], source: str
) -> WhatIf | None:
    if element is None:
        return None
    where = f"{source}: the what-if analysis"

    def index(attribute: str, parts: Sequence[Workload | ServiceCentre]) -> int | None:
        name, names = element.get(attribute, "").strip(), [part.name for part in parts]
        if name and name not in names:
            raise DataError(f"{where} names {name!r}, which the model does not have")
        return names.index(name) if name else None

    try:
        varied = Varied(element.get("type", "").strip())
    except ValueError:
        raise DataError(f"{where} is of the unknown type {element.get('type')!r}") from None
    values = _numbers(element.get("values"), f"{where}: a value")
    return WhatIf(varied, values, index("className", workloads), index("stationName", centres))


def _name(element: Element, source: str) -> str:
    name = element.get("name", "").strip()
    if not name:
        raise DataError(f"{source}: a <{element.tag}> has no name")
    return name


def _numbers(text: str | None, what: str) -> tuple[float, ...]:
    return tuple(_number(item, what) for item in (text or "").strip().removesuffix(";").split(";"))


def _number(text: str | None, what: str) -> float:
    text = (text or "").strip()
    if not text:
        raise DataError(f"{what} is missing")
    if not _DECIMAL.fullmatch(text) or math.isinf(float(text)):
        raise DataError(f"{what} must be a number of at least 0, such as 1.5, not {text[:40]!r}")
    return abs(float(text))


def _whole(text: str | None, what: str, least: int) -> int:
    value = _number(text, what)
    if not value.is_integer() or value < least:
        raise DataError(f"{what} must be a whole number of at least {least}, not {value:g}")
    return int(value)
