"""`step`."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

import pepaqn
from pepaqn.cli.groups import Without
from pepaqn.cli.options import MethodOptions, ModelOptions
from pepaqn.cli.printing import print_result
from pepaqn.cli.streams import tell
from pepaqn.errors import PepaqnError, UsageError

if TYPE_CHECKING:
    from pepaqn import Stepper

_HELP = """\
N, ACTION        take a transition, by its number or its action
back [N]         undo a step, or N
random [N]       take a step at random, or N
until CONDITION  follow a shortest trace, as in: until #Waiting > 3
deadlock         follow a shortest trace to a deadlock
trace            list the actions so far
reset            return to the initial state
take ACTION      for an action that has one of these names
help, quit"""


def step(
    source: ModelOptions,
    *,
    how: Annotated[MethodOptions, Without("method", "solver", "approximate", "precision", "time_limit")],
) -> None:
    """Walk through the model, one action at a time.

    It reads commands from the terminal or a pipe. `help` lists them.

    Example: pepaqn step examples/locks.pepa < /dev/null
    """
    if source.file == "-":
        raise UsageError("step reads its commands from standard input, so the model must be in a file")
    model = source.open_and_warn()
    walk, at_terminal, status = pepaqn.Stepper(model, seed=how.seed), sys.stdin.isatty(), 0
    print_result(f"{walk}\n\nType a number or an action, or `help`." if at_terminal else str(walk))
    if at_terminal:
        with suppress(ImportError):
            import readline  # noqa: F401  (gives `input` a history)
    while (line := _read(at_terminal)) not in (None, "quit", "exit"):
        if line and not line.startswith("//"):
            steps = len(walk.trace)
            try:
                echo = "" if at_terminal else f"\n> {line}"
                print_result(f"{echo}\n{_obey(walk, line)}")
            except PepaqnError as error:
                walk.back(len(walk.trace) - steps)
                tell(f"error: {error}")
                status = 0 if at_terminal else error.exit_status
                if status:
                    break
    raise typer.Exit(status)


def _read(at_terminal: bool) -> str | None:
    try:
        return input("\nstep> " if at_terminal else "").strip()
    except EOFError:
        return None


def _obey(walk: "Stepper", line: str) -> str:
    """What to print."""
    command, _, argument = (word.strip() for word in line.partition(" "))
    steps = len(walk.trace)
    if line in ("help", "?"):
        return _HELP
    if line == "trace":
        return _actions(walk.trace) or "no steps yet"
    if line == "reset":
        walk.back(steps)
    elif line == "deadlock":
        walk.until_deadlock()
    elif command == "until" and argument:
        walk.until(argument)
    elif command in ("back", "random"):
        if argument and not argument.isdecimal():
            raise UsageError(f"{command} takes a number of steps, not {argument!r}")
        getattr(walk, command)(int(argument or 1))
    else:
        which = argument if command == "take" and argument else line
        walk.take(int(which) if which.isdecimal() else which)
    return f"{_actions(walk.trace[steps:])}\n\n{walk}" if len(walk.trace) > steps + 1 else str(walk)


def _actions(trace: tuple[str, ...]) -> str:
    from pepaqn.statespace.traces import describe_actions

    return describe_actions(trace)
