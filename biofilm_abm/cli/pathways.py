"""`biofilm-abm pathways`: a species file from an SBML model."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from biofilm_abm import __version__
from biofilm_abm.cli.options import Force
from biofilm_abm.cli.progress import say
from biofilm_abm.errors import InputError
from biofilm_abm.results.files import checked_path, draft_of


def pathways(
    model: Annotated[
        str,
        typer.Argument(help="An SBML file, or a model that cobra ships, such as textbook (E. coli core)."),
    ],
    follow: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=ID", help="A scenario's metabolite, and its exchange reaction. Repeatable."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The species file to write.")],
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
    keep: Annotated[
        int, typer.Option(min=1, max=200, help="Pathways to keep; extremes are always kept.")
    ] = 24,
    method: Annotated[
        Literal["auto", "modes", "yields"],
        typer.Option(
            help="modes: list elementary flux modes (needs Java). yields: linear programming. "
            "auto: modes, unless there are too many."
        ),
    ] = "auto",
    force: Force = False,
) -> None:
    """Work out a species' pathways from an SBML model, as a file that a scenario can include."""
    from biofilm_abm.pathways.sbml import read_network
    from biofilm_abm.pathways.species_file import comment, species_file

    out = checked_path(out, (".toml",), replace=force)
    rates = _numbers("--uptake", uptake, "mmol/g/h", zero_allowed=True)
    constants = _numbers("--half-saturation", half_saturation, "mM", zero_allowed=False)
    network = read_network(model, _pairs("--follow", follow), rates)
    say("Finding pathways; this can take a minute or two.")
    tables, account = species_file(network, constants, method, keep)

    repeated = {"--follow": follow, "--uptake": uptake, "--half-saturation": half_saturation}
    words = [word for flag, values in repeated.items() for value in values or () for word in (flag, value)]
    command = shlex.join([Path(model).name, *words, "--keep", str(keep), "--method", method])
    head = [f"Written by biofilm-abm {__version__}: biofilm-abm pathways {command}", *account]
    with draft_of(out) as draft:
        draft.write_text("#\n".join(map(comment, head)) + "\n" + tables, encoding="utf-8")
    typer.echo("\n".join([*account, f"Wrote {out}"]))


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


def _numbers(flag: str, values: list[str] | None, unit: str, *, zero_allowed: bool) -> dict[str, float]:
    from biofilm_abm.scenario.units import convert

    numbers = {}
    for name, text in _pairs(flag, values).items():
        try:
            number = convert(text, unit)
        except InputError as error:
            raise InputError(f"{flag} {name}: {error}") from None
        if number < 0 or (number == 0 and not zero_allowed):
            raise InputError(f"{flag} {name}={text}: expected a positive number, in {unit}")
        numbers[name] = number
    return numbers
