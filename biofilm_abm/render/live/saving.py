"""The scenario of a steered colony, written into a new folder with its input files."""

import shutil
import textwrap
from itertools import count
from pathlib import Path

from biofilm_abm.agents import Site
from biofilm_abm.render.live.colony import LiveColony
from biofilm_abm.render.live.traits import with_traits
from biofilm_abm.render.style import one_line
from biofilm_abm.results.files import reporting_failed_writes, write_bytes


def caveats(colony: LiveColony) -> list[str]:
    """What the saved scenario holds, and how its run differs from the one on the page."""
    lines = ["It starts at 0 h, with the sliders' last values throughout. It holds no grown colony."]
    started = colony.model.simulation.scenario
    if history := colony.history():
        lines += ["It does not repeat the run on the page, in which the sliders moved.", *history]
    elif with_traits(colony.scenario, colony.choices) != started and colony.model.hours:
        lines.append("The run on the page had other values, since the sliders moved after it ended.")
    if colony.agent_class is not Site:
        lines.append(f"It does not hold the agent {colony.agent_class.__name__}, nor that agent's seed.")
    return lines


def save_scenario(colony: LiveColony, parent: Path) -> Path:
    """Write NAME-live/NAME.toml, or NAME-live-2/NAME.toml and so on, and return its path."""
    scenario = with_traits(colony.scenario, colony.choices)
    words = ["Saved from the live view.", *caveats(colony)]
    heading = "".join(f"# {line}\n" for one in words for line in textwrap.wrap(one_line(one, 2000), 108))
    name = f"{colony.scenario.name}.toml"
    with reporting_failed_writes(parent):
        folder = _new_folder(parent, f"{colony.scenario.name}-live")
        try:
            for path, content in (scenario.files | {name: (heading + scenario.to_toml()).encode()}).items():
                (folder / path).parent.mkdir(exist_ok=True)
                write_bytes(folder / path, content)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    return folder / name


def _new_folder(parent: Path, stem: str) -> Path:
    numbers, folder = count(2), parent / stem
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            folder = parent / f"{stem}-{next(numbers)}"
