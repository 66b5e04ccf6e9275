"""Print each requirement in pyproject.toml at the oldest version that it allows."""

import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if not requirement.startswith("geoseg"):
        # Each has the form "name[extras]>=oldest,<limit". A constraint may not name extras.
        package, versions = requirement.split(">=")
        name, oldest = package.partition("[")[0], versions.partition(",")[0]
        print(f"{name}=={oldest}")
