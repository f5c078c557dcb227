"""`biofilm-abm sweep`: one scenario over a grid of values, to a table, a plot and a report."""

from pathlib import Path
from typing import Annotated

import typer

from biofilm_abm.cli.agent import Agent, agent_class, announce
from biofilm_abm.cli.options import Force, ScenarioArgument, Scheduler, Settings, Workers, overrides_from
from biofilm_abm.cli.progress import announce_compiling, progress, say
from biofilm_abm.errors import RunError

_MOST_ROWS_PRINTED = 24


def sweep(
    source: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list A,B,C, or a range FIRST:LAST:COUNT or FIRST:LAST:COUNT:log. "
            "Repeat it to run every combination.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results.  [default: runs/NAME-sweep]"),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    agent: Agent = None,
    seed: Annotated[
        str | None, typer.Option(metavar="VALUES", help="Seeds for your agent, as 1,2,3 or 1:20:20.")
    ] = None,
) -> None:
    """Run a scenario for many values of its keys, and tabulate how each run ends."""
    from biofilm_abm.analysis.headline import BIOMASS
    from biofilm_abm.analysis.sweep.run import MEAN, PLOT, REPORT, SEED, SPREAD, SUMMARY, Sweep, sweep_folder
    from biofilm_abm.analysis.sweep.values import parse_variations

    varied = parse_variations([*(vary or ()), *([f"{SEED}={seed}"] if seed else ())])
    kind = agent_class(agent, SEED in varied)
    announce(kind, None if SEED in varied else agent, None)
    plan = Sweep(source, varied, overrides_from(settings), kind)
    with sweep_folder(out or Path("runs", f"{plan.base.name}-sweep")) as folder:
        try:
            with progress("Sweeping", len(plan.points), "runs") as advance:
                table = plan.run(folder, workers, scheduler, force, announce_compiling, advance)
        except (KeyboardInterrupt, SystemExit):
            say("Stopped. The same command, without --force, does the runs that are missing.")
            raise
        failed = table[table.status != "ok"]
        made = len(table) - len(failed) - plan.reused
        if len(failed) < len(table) <= _MOST_ROWS_PRINTED:
            typer.echo(table[[*plan.keys, BIOMASS]].to_string(index=False, na_rep="failed"))
        if MEAN + BIOMASS in table:
            means = table[[*(key for key in plan.keys if key != SEED), MEAN + BIOMASS, SPREAD + BIOMASS]]
            typer.echo(means.drop_duplicates().to_string(index=False, max_rows=_MOST_ROWS_PRINTED))
        typer.echo(f"Runs: {made} made, {plan.reused} already there, {len(failed)} failed")
        typer.echo(f"Wrote {folder.path / SUMMARY}")
        for index in failed.index[:10]:
            say(f"Failed with {plan.label(index)}: {failed.error[index]}")

        if len(failed) < len(table):
            from biofilm_abm.render.figures.sweep import save_sweep_plot
            from biofilm_abm.render.reports.sweep import save_sweep_report

            single = table.loc[:, ~table.columns.str.startswith((MEAN, SPREAD))]
            save_sweep_plot(single, plan.keys, folder.path / PLOT, plan.base)
            save_sweep_report(
                single, plan.keys, folder.path / REPORT, plan.base.title or plan.base.name, plan.base
            )
            typer.echo(f"Wrote {folder.path / PLOT}\nWrote {folder.path / REPORT}")
    if len(failed):
        raise RunError(f"{len(failed)} of {len(table)} runs failed. {SUMMARY} gives the cause of each.")
