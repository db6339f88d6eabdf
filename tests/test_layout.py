"""Conventions of the source tree that no linter checks."""

import re
from collections import defaultdict
from pathlib import Path

import pepaqn

PACKAGE = Path(pepaqn.__file__).parent
TESTS = Path(__file__).parent
TYPE_NAME = re.compile(r"^class _?(\w+)|^_?([A-Z][a-z]\w*) = (?!TypeVar|ParamSpec)", re.MULTILINE)


def test_a_class_or_type_alias_is_named_once():
    places = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for class_name, alias in TYPE_NAME.findall(path.read_text(encoding="utf-8")):
            places[class_name or alias].append(str(path.relative_to(PACKAGE)))
    assert "Model" in places
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"compatibility", "fuzz"}
