"""Run the manual's recipes and agents, and keep the pictures that their pages show.

python -m benchmarks.pictures
"""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).resolve().parents[1] / "docs"

if __name__ == "__main__":
    for page in ("recipes.md", "agents.md"):
        text = (DOCS / page).read_text("utf-8")
        with TemporaryDirectory() as folder, chdir(folder):
            exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
            for name in re.findall(r"\(images/(.*?)\)", text):
                shutil.copy(name, DOCS / "images")
