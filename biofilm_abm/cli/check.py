"""`biofilm-abm check`: what a scenario would run, without running it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from biofilm_abm.cli.options import ScenarioArgument, Settings, overrides_from
from biofilm_abm.cli.progress import say
from biofilm_abm.errors import InputError

if TYPE_CHECKING:
    from biofilm_abm.scenario.rates import Growth
    from biofilm_abm.scenario.schema import Scenario


def check(
    source: ScenarioArgument,
    settings: Settings = None,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the regions and the starting state, as .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Check a scenario, and say what it would run: sites, growth rates, frames, disk and memory."""
    from rich.filesize import decimal

    from biofilm_abm.scenario.coverage import misfits
    from biofilm_abm.scenario.load import load_scenario
    from biofilm_abm.scenario.rates import starting_growth
    from biofilm_abm.scenario.size import estimate

    if draw:
        from biofilm_abm.render.figures.start import save_start
        from biofilm_abm.render.style import FIGURE_SUFFIXES
        from biofilm_abm.results.files import checked_path

        draw = checked_path(draw, FIGURE_SUFFIXES)
    scenario = load_scenario(source, overrides_from(settings))
    size, control, time = estimate(scenario), scenario.control, scenario.time
    if scenario.network:
        space = f"a network; edges: {len(scenario.network.edges):,}"
    else:
        axes = zip(scenario.dims[::-1], scenario.shape[::-1], strict=True)
        space = (
            ", ".join(f"{axis} = {length}" for axis, length in axes)
            + f"; spacing {scenario.lattice.describe()}"
        )
        if scenario.lattice.axial:
            space += "; rings"
        if scenario.lattice.surrounded:
            space += f"; {scenario.lattice.cells.count - size.sites:,} more cells in the surroundings"
    doubtful, law = list(misfits(scenario)), control.law
    for message in doubtful:
        say(f"Warning: {message}")
    if law == "max_entropy":
        law += f", p = {control.p:g}, sigma = {control.sigma:g}, normalization = {control.normalization}"
    species = (f"{name} (pathways: {len(one.pathways)})" for name, one in scenario.species.items())
    facts = {
        "Title": scenario.title,
        "Sites": f"{size.sites:,} ({space})",
        "Metabolites": ", ".join(f"{name} [{one.unit}]" for name, one in scenario.metabolites.items()),
        "Species": ", ".join(species),
        "Control": law if scenario.species else "",
        **{
            f"Growth of {name}": _growth(scenario, name, one)
            for name, one in starting_growth(scenario).items()
        },
        **({"Regions": _regions(scenario)} if scenario.regions else {}),
        "Frames": f"{size.frames:,} (every {time.save_every:g} h up to {time.end:g} h)",
        "Disk": f"{decimal(size.disk)} of fields before compression",
        "Memory": f"{decimal(size.memory)} for the solver",
        "Warnings": str(len(scenario.warnings) + len(doubtful)),
    }
    for heading, fact in facts.items():
        typer.echo(f"{heading + ':':12} {fact or 'none'}")
    if draw:
        if draw.is_file() and draw.read_bytes() in scenario.files.values():
            raise InputError(
                f"--draw: {draw} is an input of this scenario, and would be lost; choose another name"
            )
        typer.echo(f"Wrote {save_start(scenario, draw)}")


def _growth(scenario: "Scenario", name: str, growth: "Growth") -> str:
    species = scenario.species[name]
    top = max(one.biomass_yield * one.vmax for one in species.pathways.values())
    text = f"{growth.rate:.3g}/h at the start" + ", before death" * bool(species.death)
    if growth.best < 0.99 * top:
        text += f". The medium allows its fastest pathway {growth.best:.3g}/h, of {top:.3g}/h at most"
    if growth.rate < 0.99 * growth.best:
        text += (
            f". The law shares out resources, which costs {1 - growth.rate / growth.best:.0%}: a smaller sigma costs "
            'less, and control.law = "dfba" gives all to the fastest, as flux balance analysis does'
        )
    return text


def _regions(scenario: "Scenario") -> str:
    """The share of the lattice that each holds."""
    from biofilm_abm.scenario.sites import region_shares

    volumes = scenario.geometry.volumes()
    shares = {
        name: (region_shares(scenario, name) * volumes).sum() / volumes.sum() for name in scenario.regions
    }
    return ", ".join(f"{name} {100 * share:.3g}%" for name, share in shares.items())
