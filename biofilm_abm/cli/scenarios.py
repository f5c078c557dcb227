"""`biofilm-abm scenarios`: the bundled scenarios, and copies of them to edit."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from biofilm_abm.errors import InputError
from biofilm_abm.results.files import draft_of

_STARTS = {
    "two_node": "a flask, or the paper's model",
    "colony": "cross-feeding in a colony, from the side",
    "dish": "colonies from above",
    "plate": "fitting measured heights and radii",
    "mutualism": "several species",
    "antibiotic_film": "a drug",
    "nitrifying_film": "a reactor",
    "ecoli_pair": "a metabolic model",
}


def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The scenario to copy.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to put the copy.  [default: NAME.toml]")
    ] = None,
) -> None:
    """List the bundled scenarios, or copy one, with the files it needs, for editing."""
    from biofilm_abm.scenario.load import bundled_scenarios
    from biofilm_abm.scenario.values import unknown

    bundled = bundled_scenarios()
    if name is None and out is not None:
        raise InputError("--out needs the name of the scenario to copy.")
    if name is None:
        for stem, path in bundled.items():
            typer.echo(f"{stem:{max(map(len, bundled))}}  {_tables(path).get('title', '')}")
        typer.echo("\nCopy one with `biofilm-abm scenarios NAME`. Start from")
        for stem, job in _STARTS.items():
            typer.echo(f"  {stem} for {job}")
    elif source := bundled.get(name.casefold().removesuffix(".toml")):
        target = (out or Path()).expanduser()
        _copy(source, target / source.name if target.is_dir() else target)
    else:
        raise InputError(unknown("bundled scenario", name, bundled))


def _copy(source: Path, target: Path) -> None:
    copies = {target: source}
    for path in _needed(_tables(source), source.parent):
        copies[target.parent / path.relative_to(source.parent)] = path
    for copy, original in copies.items():
        if copy.exists() and (copy.is_dir() or copy.read_bytes() != original.read_bytes()):
            raise InputError(f"{copy} exists and would be lost. Move it, or choose another place with --out.")
    for copy, original in copies.items():
        with draft_of(copy) as draft:
            draft.write_bytes(original.read_bytes())
        typer.echo(f"Wrote {copy}")


def _needed(tables: Any, folder: Path) -> Iterator[Path]:
    """The files that these tables name, and those that their included files name."""
    from biofilm_abm.scenario.files import FILE_KEYS

    for key, value in tables.items() if isinstance(tables, dict) else enumerate(tables):
        if isinstance(value, dict | list):
            yield from _needed(value, folder)
        elif key in FILE_KEYS and isinstance(value, str):
            path = folder / value
            yield path
            if key == "include":
                yield from _needed(_tables(path), path.parent)


def _tables(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8"))
