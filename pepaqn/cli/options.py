"""The arguments that commands have in common."""

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pepaqn
from pepaqn.cli.printing import emit, showing_progress
from pepaqn.cli.streams import tell
from pepaqn.errors import UsageError
from pepaqn.limits import PRECISION, TIME_LIMIT, Limits

if TYPE_CHECKING:
    from pepaqn import Model


def flag(name: str, value: str | None, help: str) -> Any:
    return typer.Option(name, metavar=value, help=help)


Plot = Annotated[str | None, flag("--plot", "IMAGE", "Also draw to a .png, .svg or .pdf file.")]
Show = Annotated[
    list[str] | None,
    flag("--show", "EXPR", "Only this, as in jobs, 'throughput(serve)' or 'mean(time_to(#Lost))'. Repeatable."),
]
VALUES = "0.1,1,10 or start:stop:step or log:start:stop:count."


@dataclass(frozen=True)
class ModelOptions:
    file: Annotated[str, typer.Argument(metavar="FILE", help="The model, or - for standard input.", show_default=False)]
    settings: Annotated[
        list[str] | None, flag("--set", "NAME=VALUE", "Override a parameter, as in n=8 or 'q(2)=0.5'.")
    ] = None
    max_states: Annotated[
        str | None, flag("--max-states", "N", "Stop if a chain has more states. [default: fits memory]")
    ] = None
    limit: Annotated[list[str] | None, flag("--limit", "NAME=N", "Change a limit, as in local-states=1000000.")] = None

    def open(self) -> "Model":
        limits = limits_from(self.limit, self.max_states)
        return pepaqn.load(self.file, limits=limits).with_parameters(assignments("--set", self.settings, "NAME=VALUE"))

    def open_and_warn(self) -> "Model":
        """For the commands that have no result to carry the warnings."""
        model = self.open()
        for warning in model.specification.warnings:
            tell(warning)
        return model


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str, flag("--method", "M", "A route, such as ctmc, decomposition, product-form, fluid, moments or simulate.")
    ] = "auto"
    solver: Annotated[
        str, flag("--solver", "S", "The solver for product-form networks, such as convolution or cmva.")
    ] = "auto"
    approximate: Annotated[bool, flag("--approximate", None, "Approximate if nothing exact is affordable.")] = False
    seed: Annotated[int | None, flag("--seed", "N", "Seed simulation and sampling.")] = None
    precision: Annotated[float, flag("--precision", "X", "Simulate until intervals are this narrow, relatively.")] = (
        PRECISION
    )
    time_limit: Annotated[float, flag("--time-limit", "SECONDS", "Stop simulating after this long.")] = TIME_LIMIT

    def arguments(self) -> dict[str, Any]:
        """Those that the user has changed."""
        return {name: value for name, value in vars(self).items() if value != getattr(MethodOptions, name)}


@dataclass(frozen=True)
class WorkerOptions:
    workers: Annotated[
        int | None, flag("--workers", "N", "Local processes to use. [default: all cores, if that pays]")
    ] = None
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None

    @contextmanager
    def working(self) -> Iterator[Executor | None]:
        """An executor, with progress shown while the block lasts."""
        with showing_progress(), pepaqn.open_executor(self.workers, self.scheduler) as executor:
            yield executor


@dataclass(frozen=True)
class PrintOptions:
    strict: Annotated[bool, flag("--strict", None, "Treat warnings as errors.")] = False
    as_json: Annotated[bool, flag("--json", None, "Print JSON.")] = False
    as_csv: Annotated[bool, flag("--csv", None, "Print CSV.")] = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise UsageError("choose one of --json and --csv")

    def emit(self, result: Any, text: str | None = None) -> None:
        emit(result, self.as_json, self.as_csv, self.strict, text)


def limits_from(items: list[str] | None, max_states: str | None = None) -> Limits:
    """The limits that `--limit` and `--max-states` give."""
    wanted = {name.replace("-", "_"): text for name, text in assignments("--limit", items, "NAME=N").items()}
    if max_states is not None:
        wanted["states"] = max_states
    known = [field.name for field in fields(Limits)]
    for name in wanted.keys() - known:
        raise UsageError(f"unknown limit {name}; the limits are {', '.join(known).replace('_', '-')}")
    return Limits(**{name: limit_value(text) for name, text in wanted.items()})


def assignments(option: str, items: Iterable[str] | None, form: str) -> dict[str, str]:
    """Split each `NAME=TEXT`. `form` shows the user what is expected."""
    pairs = {}
    for item in items or ():
        name, equals, text = item.partition("=")
        if not (equals and name.strip() and text.strip()):
            raise UsageError(f"{option} takes {form}, not {item!r}")
        pairs[name.strip()] = text.strip()
    return pairs


def assignments_once(option: str, items: list[str], form: str) -> dict[str, str]:
    refuse_repeats(option, items)
    return assignments(option, items, form)


def refuse_repeats(option: str, items: list[str]) -> None:
    for name, count in Counter(item.partition("=")[0].strip() for item in items).items():
        if count > 1:
            raise UsageError(f"{option} names {name} twice")


def limit_value(text: str) -> int:
    """`1000000`, `1_000_000` or `1e6`."""
    try:
        if (number := float(text)).is_integer() and number >= 1:
            return int(number)
    except ValueError:
        pass
    raise UsageError(f"a limit must be a whole number of at least 1, not {text!r}")
