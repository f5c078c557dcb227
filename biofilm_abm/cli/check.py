"""`biofilm-abm check`: what a scenario would run, without running it."""

import typer

from biofilm_abm.cli.options import ScenarioArgument, Settings, overrides_from


def check(source: ScenarioArgument, settings: Settings = None) -> None:
    """Check a scenario, and say what it would run: sites, frames, disk and memory."""
    from rich.filesize import decimal

    from biofilm_abm.scenario.load import load_scenario
    from biofilm_abm.scenario.size import estimate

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
    law = control.law
    if law == "max_entropy":
        law += f", p = {control.p:g}, sigma = {control.sigma:g}, normalization = {control.normalization}"
    species = (f"{name} (pathways: {len(one.pathways)})" for name, one in scenario.species.items())
    facts = {
        "Title": scenario.title,
        "Sites": f"{size.sites:,} ({space})",
        "Metabolites": ", ".join(f"{name} [{one.unit}]" for name, one in scenario.metabolites.items()),
        "Species": ", ".join(species),
        "Control": law if scenario.species else "",
        "Frames": f"{size.frames:,} (every {time.save_every:g} h up to {time.end:g} h)",
        "Disk": f"{decimal(size.disk)} of fields before compression",
        "Memory": f"{decimal(size.memory)} for the solver",
        "Warnings": str(len(scenario.warnings)),
    }
    for heading, fact in facts.items():
        typer.echo(f"{heading + ':':13}{fact or 'none'}")
