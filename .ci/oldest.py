"""Print each requirement in pyproject.toml at the oldest version that it allows."""

import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if not requirement.startswith("geoseg"):
        name, version = requirement.split(">=")
        print(f"{name.partition('[')[0]}=={version.partition(',')[0]}")
