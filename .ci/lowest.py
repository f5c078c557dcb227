"""Print each dependency at the lowest version that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
print(*(re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in project["dependencies"]))
