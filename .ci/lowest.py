"""Print a pip constraint for the lowest version of each dependency that users can install."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [name for extra in extras["all"] for name in extra.split("[")[1][:-1].split(",")]
for requirement in project["dependencies"] + [r for name in for_users for r in extras[name]]:
    print(requirement.replace(">=", "=="))
