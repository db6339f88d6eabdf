"""Advice on a name that is undefined or in the wrong case."""

from collections.abc import Container
from itertools import takewhile

from pepaqn.diagnostics import Span
from pepaqn.errors import ModelError
from pepaqn.language.faults import fault, quote
from pepaqn.language.syntax import Reference

TOTAL_FORM = "a total is written `total(Queue(k, j): j)`: a local state, a colon, and what each component adds"

QUESTION_WORDS = {
    *("mean", "variance", "quantile", "probability", "at", "time_to", "accumulated", "passage"),
    *("utilisation", "queue_length", "response_time"),
}
_EXPONENTIAL = "every delay is exponential already: write just its rate, which is 1 / mean"
_STAGES = "every delay is exponential: for one of mean m that varies less, chain k activities, each of rate k / m"
_BRANCHES = "every delay is exponential: for one that varies more, choose between a fast and a slow activity"
_PHASES = (
    "every delay is exponential: approximate another by activities in sequence (less varied) or in a choice (more)"
)
_DISTRIBUTIONS = {
    **dict.fromkeys(["exponential", "expo", "negexp", "poisson"], _EXPONENTIAL),
    **dict.fromkeys(["det", "deterministic", "constant", "const", "fixed", "dirac", "delay"], _STAGES),
    **dict.fromkeys(["erlang", "hypoexp", "hypoexponential", "uniform", "normal", "gaussian", "triangular"], _STAGES),
    **dict.fromkeys(["hyperexp", "hyperexponential", "pareto"], _BRANCHES),
    **dict.fromkeys(["gamma", "weibull", "lognormal", "coxian", "cox", "phasetype"], _PHASES),
}


def known_mistake(term: Reference) -> str | None:
    """A hint for an undefined number whose name shows what was meant."""
    name = term.name.lower().replace("_", "")
    if name in ("inf", "infinity", "top", "passive"):
        return "the passive rate is written `infty`"
    if not term.arguments:
        return None
    if term.name in QUESTION_WORDS:
        return f"{quote(term.name)} asks a question, so it belongs in `query name = ...;`"
    return TOTAL_FORM if name == "total" else _DISTRIBUTIONS.get(name)


def how_to_define(term: Reference, as_process: bool) -> str:
    """A hint that shows a definition which would suit this use of a name."""
    name = term.name if as_process else in_lower_case(term.name)
    count = len(term.arguments)
    indices = list("kjm"[:count]) if count <= 3 else [f"k{number + 1}" for number in range(count)]
    head = f"{name}({', '.join(indices)})" if indices else name
    example = quote(f"{head} = {'(action, rate).Next' if as_process else '1'};")
    if name != term.name:
        return f"the name of a number starts in lower case: rename it, and define it as in {example}"
    return f"define it, as in {example}"


def in_lower_case(name: str) -> str:
    """`rate_x` for `RATE_x`, `cpuSpeed` for `CPUSpeed`, and `maxJobs` for `MaxJobs`."""
    capitals = len(list(takewhile(str.isupper, name)))
    if capitals and name.isupper():
        return name.lower()
    if capitals > 1 and name[capitals : capitals + 1].islower():
        capitals -= 1  # the last one starts the next word
    return name[:capitals].lower() + name[capitals:]


def wrong_case(head: Span, name: str, taken: Container[str]) -> ModelError:
    """The error for a definition whose name has the case of the other kind. `taken` are the names in use."""
    if name[0].islower():
        message = f"{quote(name)} is defined as a process, so it must start with a capital"
        other = name[0].upper() + name[1:]
    else:
        message = f"{quote(name)} is defined as a number, so it must start in lower case"
        other = in_lower_case(name)
    while other in taken:
        other += "'"
    return fault("wrong-case", message, head, f"call it {quote(other)}, here and wherever it is used")
