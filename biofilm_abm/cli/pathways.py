"""`biofilm-abm pathways`: a species file from a metabolic model."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from biofilm_abm.cli.options import Force
from biofilm_abm.cli.progress import progress, say
from biofilm_abm.errors import InputError
from biofilm_abm.results.files import checked_path


def pathways(
    model: Annotated[
        str,
        typer.Argument(
            help="An SBML, JSON or MAT file, compressed or not, "
            "or a model that cobra ships, such as textbook (E. coli core)."
        ),
    ],
    follow: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=ID", help="A scenario's metabolite, and its exchange reaction. Repeatable."
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="The species file to write.")] = None,
    uptake: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=RATE",
            help="Change the model's medium: the top uptake of a followed name or any exchange id, in "
            "mmol/g/h; 0 removes it. Repeatable.",
        ),
    ] = None,
    half_saturation: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=K", help="In mM, for each followed metabolite in the medium. Repeatable."),
    ] = None,
    medium: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of exchanges and top uptakes, which closes all others. --uptake changes it further.",
        ),
    ] = None,
    write_medium: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a minimal medium as such a table, in place of a species."),
    ] = None,
    knock_out: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A reaction or gene to remove. Repeatable.")
    ] = None,
    keep: Annotated[
        int | None,
        typer.Option(
            help="Pathways to keep: 24, and all extremes. With fba at most 60, or more with over three substrates."
        ),
    ] = None,
    method: Annotated[
        Literal["auto", "modes", "yields", "fba"],
        typer.Option(
            help="fba: match flux balance analysis, maintenance included. modes: list elementary flux modes "
            "(needs Java). yields: extreme yields. auto: modes, or yields if there are too many."
        ),
    ] = "auto",
    force: Force = False,
) -> None:
    """Work out a species' pathways from a metabolic model, as a file that a scenario can include."""
    from biofilm_abm.analysis.species import Request

    request = Request(model, _pairs("--follow", follow), _pairs("--uptake", uptake), medium, knock_out or ())
    constants = _pairs("--half-saturation", half_saturation)
    if write_medium:
        table = checked_path(write_medium, (".csv",), replace=force)
        size = request.save_minimal_medium(table)
        typer.echo(
            f"Wrote {table}, with {size} exchanges, and no species. Check it, then give it as --medium."
        )
        return
    if out is None:
        raise InputError("give the species file to write, as --out FILE.toml")
    out = checked_path(out, (".toml",), replace=force)
    say("Finding pathways; this can take a minute or two.")
    with progress("Flux balance analysis", 100, "%") as advance:
        account = request.save_species(out, constants, method, keep, advance)
    typer.echo(f"{account}\nWrote {out}")


def _pairs(flag: str, values: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in values or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {text}: expected a name, =, and a value")
        if name in pairs:
            raise InputError(f"{flag}: {name} is given twice")
        pairs[name] = value
    return pairs
