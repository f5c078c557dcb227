"""The same scenario on a lattice of half the spacing."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomli_w

from biofilm_abm.scenario.files import is_picture
from biofilm_abm.scenario.load import load_quietly
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import file_values, region_mask


def why_not_finer(scenario: Scenario) -> str:
    """The reason, if its sites are not a way to approximate something continuous."""
    if scenario.network:
        return "a network has no spacing"
    if scenario.geometry.count == 1:
        return "one site is a stirred flask"
    by_rate = [name for name, one in scenario.metabolites.items() if one.exchange_rate is not None]
    return f"{by_rate[0]} has an exchange_rate, so the sites are compartments of the model" if by_rate else ""


def halved(scenario: Scenario) -> Scenario:
    """Shapes and pictures are laid over the new lattice. What was given site by site stays where it was.

    An axis of one site stays so, since nothing can vary along it.
    """
    lattice, tables = scenario.lattice, scenario.to_dict()
    factors = {
        dim: 2 if count > 1 or lattice.surrounded else 1
        for dim, count in zip(lattice.dims, lattice.shape, strict=True)
    }
    steps = {axis: lattice.step(axis) / factors[axis] for axis in lattice.axes}
    del tables["grid"]["shape"]
    tables["grid"]["spacing"] = steps if len(set(steps.values())) > 1 else steps["x"]
    with TemporaryDirectory() as name:
        folder = Path(name)

        def repeated(values: np.ndarray) -> str:
            for axis, factor in enumerate(factors.values()):
                values = values.repeat(factor, axis)
            np.save(path := folder / f"finer-{len(list(folder.iterdir()))}.npy", values)
            return path.name

        def refine(table: Any) -> None:
            if (
                isinstance(table, dict)
                and isinstance(table.get("file"), str)
                and not is_picture(table["file"])
            ):
                table["file"] = repeated(file_values(scenario, table["file"]))
            for entry in (
                table.values() if isinstance(table, dict) else table if isinstance(table, list) else ()
            ):
                refine(entry)

        for key, region in scenario.regions.items():
            if (region.mask and not is_picture(region.mask)) or (region.random and not region.random.radius):
                tables["regions"][key] = {"mask": repeated(region_mask(scenario, key))} | (
                    {"blocks": region.blocks} if region.blocks else {}
                )
        refine(tables)
        for file, content in (
            scenario.files | {f"{scenario.name}.toml": tomli_w.dumps(tables).encode()}
        ).items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_bytes(content)
        return load_quietly(folder / f"{scenario.name}.toml")
