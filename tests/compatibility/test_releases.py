"""What is released stays: names, arguments, flags, codes and JSON keys may be added to, and never removed."""

import json

import pytest
from compatibility.released import HERE, ROOT, interface, json_of

import pepaqn

RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
RESULTS = [
    pytest.param(release, entry["command"], entry["json"], id=f"{release.name}: {entry['command']}")
    for release in RELEASES
    for entry in map(json.loads, (release / "results.jsonl").read_text().splitlines())
]
# These say how an answer was found, which a later release may do otherwise. They keep their form.
ACCOUNTS = {"parts", "reasons", "submodels", "notes", "details", "warnings", "states", "error_bound", "solver"}


def same_form(old, new, where):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}.{key} has gone"
            same_form(value, new[key], f"{where}.{key}")
    elif isinstance(old, list):
        assert isinstance(new, list), where
        for item in new if old else ():
            same_form(old[0], item, f"{where}[]")
    elif old is not None and new is not None:
        assert isinstance(new, str) == isinstance(old, str), where


def same_content(old, new, tolerance, where=""):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}.{key} has gone"
            if key in ACCOUNTS:
                same_form(value, new[key], f"{where}.{key}")
            else:
                same_content(value, new[key], tolerance, f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for place, (before, now) in enumerate(zip(old, new, strict=True)):
            same_content(before, now, tolerance, f"{where}[{place}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance / 100), where
    else:
        assert new == old, where


@pytest.mark.parametrize(("release", "command", "released"), RESULTS)
def test_each_command_gives_the_released_json(release, command, released):
    now = json_of(command, release)
    if "simulate" in command:
        same_form(released, now, "")
    else:
        same_content(released, now, 1e-3 if command.startswith(("optimize", "fit")) else 1e-6)
    assert {warning["code"] for warning in released["warnings"]} <= {warning["code"] for warning in now["warnings"]}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_released_interface_stays(release):
    released, now = json.loads((release / "interface.json").read_text()), interface()
    for name, members in released["names"].items():
        for member, arguments in members.items():
            assert member in now["names"][name], f"{name}.{member} has gone"
            if arguments is not None:
                assert_callable_as_before(arguments, now["names"][name][member], f"{name}.{member}")
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    assert set(released["solvers"]) <= set(now["solvers"])
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pepaqn").rglob("*.py"))
    for code in released["codes"]:
        assert code in now["codes"] and f'"{code}"' in source, code


def assert_callable_as_before(old, new, where):
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        now_place, now_kind, now_default = by_name.pop(name)
        assert now_kind == kind and default in (None, now_default), f"{where}: {name}"
        assert now_place == place or not kind.startswith("POSITIONAL"), f"{where}: {name}"
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in by_name.values()), where


def test_the_exported_names_all_resolve():
    assert sorted(pepaqn.__all__) == dir(pepaqn)
    for name in pepaqn.__all__:
        assert getattr(pepaqn, name).__name__ == name
