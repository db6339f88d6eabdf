"""The columns of a declared station as means of functions of the state, which every route can give."""

from collections.abc import Callable

import numpy as np

from pepaqn.errors import NotApplicableError
from pepaqn.system.rates import formula
from pepaqn.system.rates.formula import Value
from pepaqn.system.specification import Station
from pepaqn.system.system import System

_MOST_LOADS = 100_000
_HUGE_LOAD = 2.0**40


def declared_column(system: System, station: Station, column: str, mean: Callable[[Value, str], Value]) -> Value:
    """`mean` gives the long-run mean of a function of the state, under a name."""
    name = f"{column}({station.action})"
    if column == "utilisation":
        speed = formula.apply("*", station.load, station.share)
        return formula.scale(mean(speed, name), 1 / _capacity(system, station))
    jobs = mean(station.load, name)
    if column == "queue_length":
        return jobs
    if any(channel.hidden and channel.action == station.action for channel in system.channels):
        raise NotApplicableError(f"{name} needs the throughput of {station.action}, which is hidden")
    throughput = mean(formula.count(formula.throughput_key(station.action)), name)
    return formula.apply("if", throughput, formula.apply("/", jobs, throughput), 0.0)  # Little's law


def _capacity(system: System, station: Station) -> float:
    """The greatest speed with the model's jobs or, if the speed levels off, with any number of them."""
    forms = formula.forms_in([station.load])
    if (
        len(forms) != 1
        or formula.as_linear(station.load).others
        or formula.forms_in([station.share]) not in ([], forms)
    ):
        raise NotApplicableError(
            f"the speed of {station.action} depends on more than its jobs, so it has no utilisation"
        )
    counted = set(system.counted_in(forms[0]))
    is_open = any(cut.is_stream and counted.intersection(system.cut_components(cut)) for cut in system.cuts)
    jobs = _HUGE_LOAD if is_open else sum(system.components[number].copies for number in counted)
    loads = np.append(np.arange(1.0, min(jobs, _MOST_LOADS) + 1), [jobs, _HUGE_LOAD, 2 * _HUGE_LOAD])
    speeds = loads * formula.evaluate(station.share, lambda form: loads)
    if is_open and speeds[-1] > speeds[:-1].max() * (1 + 1e-6):
        raise NotApplicableError(f"the speed of {station.action} has no bound, so it has no utilisation")
    return float(speeds.max() if speeds[-1] == speeds[-2] else speeds[:-2].max())
