"""What a release shows to programs: names, arguments, flags, diagnostic codes, and each command's JSON.

`python tests/compatibility/released.py NAME` records the present state in the folder NAME beside this file. A folder
is recorded once, at its release, and never again.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import typer

import pepaqn
import pepaqn.queueing
from pepaqn.cli import run
from pepaqn.cli.app import app

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

ON_EVERY_EXAMPLE = ["solve {} --variance", "explain {}", "check {} --max-states 20000"]
ON_SOME = [
    "solve crowd.pepa --method fluid",
    "solve clients_servers.pepa --method simulate --seed 1 --precision 0.05 --workers 1",
    "solve thread_pool.pepa --method flow-equivalent",
    "solve nodes.pepa --method ctmc",
    "solve web_shop.pepa --solver convolution",
    "transient clients_servers.pepa --times 0.5,2",
    "transient unreliable.pepa --times 0,1",
    "transient locks.pepa --times 1",
    "transient crowd.pepa --method fluid --times 1,2",
    "passage weighted_sharing.pepa --from think --to serve --tag Gold --times 0.5,1",
    "passage clients_servers.pepa --from think --to web --times 0.1,1",
    "variance unreliable.pepa --set cap=4",
    "variance unreliable.pepa --set cap=4 --vary lambda=5,10",
    "sweep web_shop.pepa --vary shoppers=5,10 --show 'throughput(think)'",
    "sweep unreliable.pepa --vary lambda=5,10",
    "optimize unreliable.pepa --set 'mu(2)=6' --set cap=4 --minimize jobs --over 'q(2)=0.01:2'",
]


def arguments_of(function):
    return [
        [argument.name, argument.kind.name, repr(argument.default) if argument.default is not argument.empty else None]
        for argument in inspect.signature(function).parameters.values()
        if not argument.name.startswith("_")
    ]


def members_of(value):
    """The arguments of a function, or those of each public member of a class. An attribute has None."""
    if inspect.isfunction(value):
        return {"": arguments_of(value)}
    if not inspect.isclass(value):
        return {}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    members = {name: getattr(value, name, None) for name in [*fields, *dir(value)] if not name.startswith("_")}
    found = {name: arguments_of(member) if inspect.isfunction(member) else None for name, member in members.items()}
    made_by_users = value in (pepaqn.Limits, pepaqn.queueing.ClosedNetwork)
    return found | ({"": arguments_of(value)} if made_by_users else {})


def interface():
    commands = typer.main.get_command(app).commands
    codes = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/reference/diagnostics.md").read_text(encoding="utf-8"), re.M)
    return {
        "names": {
            f"{package.__name__}.{name}": members_of(getattr(package, name))
            for package in (pepaqn, pepaqn.queueing)
            for name in package.__all__
        },
        "flags": {
            name: sorted(flag for option in command.params for flag in option.opts if flag.startswith("-"))
            for name, command in commands.items()
        },
        "solvers": list(pepaqn.queueing.SOLVERS),
        "codes": sorted({code for cell in codes for code in re.findall(r"`([a-z-]+)`", cell)}),
    }


def json_of(command, folder):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([*shlex.split(command), "--json"]) == 0, command
    return json.loads(printed.getvalue())


def record(folder):
    folder.mkdir()
    for path in (ROOT / "examples").iterdir():
        if path.suffix in (".pepa", ".csv"):
            shutil.copy(path, folder)
    models = sorted(path.name for path in folder.glob("*.pepa"))
    fit = re.search(r"\$ pepaqn (fit .*)", (folder / "inference.pepa").read_text())[1].replace("examples/", "")
    commands = [*(command.format(model) for model in models for command in ON_EVERY_EXAMPLE), *ON_SOME, fit]
    lines = [json.dumps({"command": command, "json": json_of(command, folder)}) for command in commands]
    (folder / "results.jsonl").write_text("\n".join(lines) + "\n")
    entries = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in interface().items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    record(HERE / sys.argv[1])
