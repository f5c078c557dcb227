"""`biofilm-abm compare`: a lattice against its two-node reduction, to a verdict, tables and pictures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from biofilm_abm.cli.options import Force, ScenarioArgument, Settings, overrides_from
from biofilm_abm.cli.progress import announce_compiling, progress


def compare(
    source: ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results.  [default: runs/NAME-compare]"),
    ] = None,
    settings: Settings = None,
    p: Annotated[
        str | None,
        typer.Option(
            "--p", metavar="A,B,...", help="Values of control.p.  [default: the four named regimes]"
        ),
    ] = None,
    nodes: Annotated[
        str | None, typer.Option(metavar="2,4,...", help="Also try networks of this many nodes.")
    ] = None,
    regions: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Regions to take as compartments. The rest is one more."),
    ] = None,
    nutrient: Annotated[
        str | None, typer.Option(metavar="NAME", help="Split by access to this.  [default: the limiting one]")
    ] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="Fit the rates on one regime, and judge them on the others.")
    ] = False,
    force: Force = False,
) -> None:
    """Compare a colony with its two-node reduction, under several regimes."""
    from biofilm_abm.analysis.compare.run import PLOT, REPORT, Comparison, comparison_folder
    from biofilm_abm.analysis.sweep.values import parse_values
    from biofilm_abm.compiled.build import compile_all
    from biofilm_abm.render.figures.comparison import save_comparison_plot
    from biofilm_abm.render.reports.comparison import save_comparison_report
    from biofilm_abm.scenario.load import load_scenario

    def listed(option: str, text: str | None) -> list[Any]:
        return [] if text is None else parse_values(option, text)

    scenario = load_scenario(source, overrides_from(settings))
    names = [] if regions is None else [name.strip() for name in regions.split(",")]
    comparison = Comparison(
        scenario, listed("--p", p) or None, listed("--nodes", nodes), names, nutrient, fit
    )
    with comparison_folder(out or Path("runs", f"{scenario.name}-compare")) as folder:
        compile_all(announce_compiling)
        with progress("Comparing", comparison.lattice_runs, "runs of the lattice") as advance:
            data = comparison.run_into(folder, force, advance)
        typer.echo(data.attrs["verdict"])
        save_comparison_plot(data, folder.path / PLOT)
        save_comparison_report(data, folder.path / REPORT)
    typer.echo(f"\nWrote the network, the tables, {PLOT} and {REPORT} to {folder.path}")
