"""`biofilm-abm run`: a scenario to a folder of data, a movie and a report."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from biofilm_abm.cli.agent import Agent, Seed, agent_class, announce
from biofilm_abm.cli.options import Force, ScenarioArgument, Settings, Threads, overrides_from
from biofilm_abm.cli.progress import announce_compiling, progress, say
from biofilm_abm.errors import RunError

if TYPE_CHECKING:
    import xarray as xr


def run(
    source: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results.  [default: runs/NAME]")
    ] = None,
    settings: Settings = None,
    no_movie: Annotated[bool, typer.Option("--no-movie", help="Do not make movie.mp4.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a stopped run, or extend one to a later time.end.")
    ] = False,
    force: Force = False,
    threads: Threads = None,
    agent: Agent = None,
    seed: Seed = None,
) -> None:
    """Run a scenario, and write its data, a movie and a report into a folder."""
    from biofilm_abm.scenario.load import load_scenario

    scenario = load_scenario(source, overrides_from(settings))
    kind = agent_class(agent, seed is not None)
    announce(kind, agent, seed)

    from biofilm_abm.results.run import run_into
    from biofilm_abm.results.run_folder import run_folder
    from biofilm_abm.results.store import STORE

    with run_folder(out or Path("runs", scenario.name)) as folder:
        if resume and not (folder.path / STORE).exists():
            say(f"{folder.path} holds no run to resume, so this one starts from 0 h.")
        try:
            with progress("Solving", scenario.time.end, "h") as advance:
                data = run_into(
                    folder,
                    scenario,
                    resume=resume,
                    force=force,
                    threads=threads,
                    agent_class=kind,
                    rng=seed or 0,
                    on_compile=announce_compiling,
                    on_progress=advance,
                )
            typer.echo(f"Saved {data.sizes['time']} frames in {folder.path}")
            typer.echo(_worst_imbalance(data))
            if sizes := [
                f"{name} {data[name].values[-1]:.4g} um" for name in ("height", "radius") if name in data
            ]:
                typer.echo(f"The colony at {data.time.values[-1]:g} h: {', '.join(sizes)}")
            _draw(data, folder.path, movie=not no_movie)
        except (KeyboardInterrupt, SystemExit):
            say(f"Stopped. To go on with {folder.path}, give the same command with --resume.")
            raise
        except RunError as error:
            if error.data is not None:
                say(f"The frames up to {float(error.data.time[-1]):g} h are kept in {folder.path}.")
                with suppress(RunError):  # the solver's failure is the one to tell
                    _draw(error.data, folder.path, movie=False)
            raise


def _worst_imbalance(data: "xr.Dataset") -> str:
    import numpy as np

    imbalance = abs(data.imbalance.values)
    frame, field = np.unravel_index(imbalance.argmax(), imbalance.shape)
    return (
        f"Worst imbalance of the mass ledger: {imbalance[frame, field]:.1e} "
        f"({data.field.values[field]}, at {data.time.values[frame]:g} h)"
    )


def _draw(data: "xr.Dataset", folder: Path, movie: bool) -> None:
    """Make the pictures. One that fails costs neither the data nor the other."""
    from biofilm_abm.render.figures.movie import save_movie
    from biofilm_abm.render.reports.run import save_report
    from biofilm_abm.results.run_folder import MOVIE, REPORT

    makers: dict[str, Callable[[xr.Dataset, Path], object]] = {MOVIE: save_movie} if movie else {}
    failures = {}
    for name, save in (makers | {REPORT: save_report}).items():
        say(f"Making {name}")
        try:
            save(data, folder / name)
            typer.echo(f"Wrote {folder / name}")
        except Exception as error:
            failures[f"Could not make {name}: {error}"] = error
    if failures:
        advice = "The data are whole. Use `biofilm-abm render`, or --resume, to try again."
        raise RunError("\n".join([*failures, advice])) from next(iter(failures.values()))
