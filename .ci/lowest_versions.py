"""Print each dependency, with those of the extras for users, pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS = ("cluster", "editor", "pandas", "notebook")

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
requirements = list(project["dependencies"])
for extra in EXTRAS:
    requirements += project["optional-dependencies"][extra]
for requirement in dict.fromkeys(requirements):
    bounded = re.fullmatch(r"([^<>=;]+)>=([^,;]+)[^;]*(;.*)?", requirement)
    if bounded is None:
        sys.exit(f"pyproject.toml gives no lower bound for {requirement}")
    print(f"{bounded[1]}=={bounded[2]}{bounded[3] or ''}")
