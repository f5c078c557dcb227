"""`biofilm-abm render`."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from biofilm_abm.errors import InputError

# The options that each kind of file takes.
_MOVIE, _FIGURE = {"fields", "width", "fps"}, {"fields", "width", "times", "profile", "x"}
_TAKES = {".mp4": _MOVIE, ".gif": _MOVIE, ".png": _FIGURE, ".svg": _FIGURE, ".pdf": _FIGURE, ".html": set()}


def render(
    runs: Annotated[list[Path], typer.Argument(help="The folder of a run, or several to show side by side.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="A movie (.mp4, .gif), a figure (.png, .svg, .pdf) or the report (.html). "
            "Default: movie.mp4 in the run's folder."
        ),
    ] = None,
    fields: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="What to draw, as biomass,oxygen,exchange:product."),
    ] = None,
    width: Annotated[int | None, typer.Option(help="Width in pixels.")] = None,
    fps: Annotated[float | None, typer.Option(help="Frames a second in a movie. Default: 10.")] = None,
    times: Annotated[
        list[str] | None,
        typer.Option(metavar="HOURS", help="The times in a figure, as 0,12,24. Default: the last."),
    ] = None,
    profile: Annotated[
        bool, typer.Option("--profile", help="Draw a figure of fields against height.")
    ] = False,
    x: Annotated[float | None, typer.Option(help="Where the profile is taken, in µm.")] = None,
) -> None:
    """Draw a movie, a figure or the report of a run, even one that has stopped or is still going."""
    import biofilm_abm as ba
    from biofilm_abm.render.runs import as_runs
    from biofilm_abm.results.files import checked_path
    from biofilm_abm.results.run_folder import MOVIE

    if out is None and runs[1:]:
        raise InputError("--out: name the file that is to show these runs, as in --out both.mp4")
    out = checked_path(out or runs[0] / MOVIE, list(_TAKES))
    takes = _TAKES[out.suffix.lower()]
    given = {"fields": fields or None, "width": width, "fps": fps, "times": _hours(times), "x": x}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"profile": True} if profile else {}
    for name in options.keys() - takes:
        suffixes = ", ".join(suffix for suffix, taken in _TAKES.items() if name in taken)
        raise InputError(
            f"--{name} does not apply to {out.name}; give --out a name that ends in one of {suffixes}"
        )
    if not takes and runs[1:]:
        raise InputError(f"{out}: a report is of one run, not {len(runs)}")

    names = [run.resolve().name for run in runs]
    if len(set(names)) < len(names):
        names = [str(run) for run in runs]
    data = {name: ba.open_run(run) for name, run in zip(names, runs, strict=True)}
    if fields:
        offered = [field for run in as_runs(data) for field in run.fields()]
        options["fields"] = _items(fields, {name for f in offered for name in (f.name, f.member) if name})
    if takes:
        (ba.save_movie if takes is _MOVIE else ba.save_figure)(data, out, **options)
    else:
        ba.save_report(data[names[0]], out)
    typer.echo(f"Wrote {out}")


def _items(words: Sequence[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """The items of an option that may be repeated, and may hold commas. One inside a `known` name is part of it."""
    items = []
    for word in words or ():
        parts = word.split(",")
        while parts:
            joined = [",".join(parts[:count]).strip() for count in range(1, len(parts) + 1)]
            count = max((n for n, name in enumerate(joined, 1) if name in known), default=1)
            items.append(joined[count - 1])
            del parts[:count]
    return [item for item in items if item] if words else None


def _hours(words: Sequence[str] | None) -> list[float] | None:
    if (items := _items(words)) is None:
        return None
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(f"--times: expected hours such as 0,12,24, not {','.join(items)!r}") from None
