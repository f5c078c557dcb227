"""`biofilm-abm fit`: a scenario and measurements, to the scenario with fitted values."""

from pathlib import Path
from typing import Annotated

import typer

from biofilm_abm.cli.options import Force, ScenarioArgument, Scheduler, Settings, Workers, overrides_from
from biofilm_abm.cli.progress import announce_compiling, progress


def fit(
    source: ScenarioArgument,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A table with 'time [h]' and such as 'height [um]'.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW:HIGH", help="Fit this key too, beside those in [fit]. May be repeated."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results.  [default: runs/NAME-fit]")
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Fit a scenario's parameters to measured heights, radii or amounts."""
    from biofilm_abm.analysis.fit.parameters import parse_bounds
    from biofilm_abm.analysis.fit.run import FITTED, PLOT, Fitting, fit_folder, summary
    from biofilm_abm.compiled.build import compile_all
    from biofilm_abm.render.figures.fit import save_fit_plot
    from biofilm_abm.scenario.load import load_scenario

    scenario = load_scenario(source, overrides_from(settings))
    plan = Fitting(scenario, data, parse_bounds(vary or ()))
    with fit_folder(out or Path("runs", f"{scenario.name}-fit")) as folder:
        if not scheduler:
            compile_all(announce_compiling)
        with progress("Fitting", plan.expected_runs, "runs or so") as advance:
            found = plan.run_into(folder, workers, scheduler, force, advance)
        typer.echo("\n".join(summary(found)))
        save_fit_plot(found.points, found.curves, scenario.title or scenario.name, folder.path / PLOT)
    typer.echo(f"Wrote {folder.path / FITTED}\nWrote {folder.path / PLOT}")
