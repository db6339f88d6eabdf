"""JMT's what-if analysis as a sweep over one parameter."""

import shlex
from fractions import Fraction
from itertools import pairwise

from pepaqn.importing.network import Varied, WhatIf
from pepaqn.importing.parameters import Parameters
from pepaqn.system.text import number_text


def sweep_for(what_if: WhatIf, parameters: Parameters, file: str) -> tuple[str, str | None]:
    """A remark, and the command if there is one. Where several numbers vary, they are redefined by a new parameter."""
    vary = {Varied.POPULATION: _load, Varied.ARRIVALS: _load, Varied.DEMAND: _demand, Varied.MIX: _mix}[what_if.varied]
    name, title = vary(what_if, parameters), f"The what-if analysis of {what_if.varied.value.lower()}"
    if name is None:
        return f"{title} is left out, as the model has no such number to vary.", None
    return f"{title}:", shlex.join(["pepaqn", "sweep", file, "--vary", f"{name}={_grid(what_if.values)}"])


def _load(what_if: WhatIf, parameters: Parameters) -> str | None:
    closed, workloads = what_if.varied is Varied.POPULATION, parameters.network.workloads
    loads = [
        name for name, each in zip(parameters.loads, workloads, strict=True) if closed == (each.arrival_rate is None)
    ]
    if what_if.workload is None:
        return _scaled(loads, parameters, "floor(0.5 + {})" if closed else "{}")
    name = parameters.loads[what_if.workload]
    return name if name in loads else None


def _demand(what_if: WhatIf, parameters: Parameters) -> str | None:
    r, k = what_if.workload, what_if.centre
    if r is None:
        return _scaled([name for (_, centre), name in parameters.times.items() if centre == k], parameters, "{}")
    if k is None or (r, k) not in parameters.times:
        return None
    time = parameters.times[r, k]
    if (r, k) not in parameters.visits:
        return time
    visits = parameters.visits[r, k]
    name = _new(parameters, "demand", f"{parameters.values[time]} * {parameters.values[visits]}")
    parameters.values[time] = f"{name} / {visits}"
    return name


def _mix(what_if: WhatIf, parameters: Parameters) -> str | None:
    """The share of one of two closed classes in their total."""
    workloads = parameters.network.workloads
    closed = [r for r, workload in enumerate(workloads) if workload.arrival_rate is None]
    total = sum(workloads[r].population for r in closed)
    if len(closed) != 2 or what_if.workload not in closed or not total:
        return None
    own, other = closed if closed[0] == what_if.workload else closed[::-1]
    jobs = _new(parameters, "jobs", str(total))
    name = _new(parameters, "mix", f"{workloads[own].population} / {total}")
    parameters.values[parameters.loads[own]] = f"floor(0.5 + {name} * {jobs})"
    parameters.values[parameters.loads[other]] = f"{jobs} - {parameters.loads[own]}"
    return name


def _scaled(names: list[str], parameters: Parameters, form: str) -> str | None:
    if not names:
        return None
    factor = _new(parameters, "scale", "1")
    for name in names:
        parameters.values[name] = form.format(f"{factor} * {parameters.values[name]}")
    return factor


def _new(parameters: Parameters, name: str, value: str) -> str:
    parameters.varied.append(parameters.define(value, name))
    return parameters.varied[-1]


def _grid(values: tuple[float, ...]) -> str:
    """JMT's values carry the rounding of their steps, as in 0.15000000000000002."""
    texts = [number_text(float(f"{value:.13g}")) for value in values]
    steps = {Fraction(second) - Fraction(first) for first, second in pairwise(texts)}
    if len(texts) > 3 and len(steps) == 1 and min(steps) > 0:
        return f"{texts[0]}:{texts[-1]}:{number_text(float(min(steps)))}"
    return ",".join(dict.fromkeys(texts))
