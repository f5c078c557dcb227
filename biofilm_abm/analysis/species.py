"""From a metabolic model to a species file, for the command and for Python alike."""

import csv
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from biofilm_abm import __version__
from biofilm_abm.analysis.medium_file import UNIT, read_medium
from biofilm_abm.errors import InputError
from biofilm_abm.pathways.checks import RichMedium
from biofilm_abm.pathways.exchanges import medium_exchanges, top_uptake
from biofilm_abm.pathways.fba.species import fba_species
from biofilm_abm.pathways.minimal_medium import medium_table, minimal_medium
from biofilm_abm.pathways.model_files import read_model
from biofilm_abm.pathways.sbml import prepare, read_network
from biofilm_abm.pathways.species_file import species_file
from biofilm_abm.pathways.writing import comment
from biofilm_abm.results.files import checked_path, draft_of
from biofilm_abm.scenario.units import convert

MAX_KEEP = {"auto": 200, "modes": 200, "yields": 200, "fba": 5000}
DEFAULT_KEEP = 24  # but for fba, which goes by the number of substrates

File = str | os.PathLike[str]
Quantities = Mapping[str, float | str]


def save_species(
    model: Any,
    path: File,
    *,
    follow: Mapping[str, str],
    half_saturation: Quantities,
    uptake: Quantities | None = None,
    medium: File | Quantities | None = None,
    knock_out: Sequence[str] = (),
    method: str = "fba",
    keep: int | None = None,
) -> str:
    """Write a species file for a `cobra.Model` or a model's file, and return the account at its head.

    The options are those of `biofilm-abm pathways`. `medium` may also be a dictionary, like `model.medium`.
    The model is left as it was.
    """
    request = Request(
        model, follow, uptake or {}, medium, [knock_out] if isinstance(knock_out, str) else knock_out
    )
    return request.save_species(checked_path(path, (".toml",)), half_saturation, method, keep, lambda _: None)


@dataclass(frozen=True)
class Request:
    """A model, and the conditions in which it is to grow."""

    source: Any
    follow: Mapping[str, str]
    uptake: Quantities
    medium: File | Quantities | None
    knock_out: Sequence[str]

    def save_species(
        self,
        path: Path,
        half_saturation: Quantities,
        method: str,
        keep: int | None,
        on_progress: Callable[[float], None],
    ) -> str:
        if method not in MAX_KEEP:
            raise InputError(f"method: expected one of {', '.join(MAX_KEEP)}, not {method!r}")
        if keep is not None and keep not in range(1, MAX_KEEP[method] + 1):
            raise InputError(f"--keep {keep}: expected 1 to {MAX_KEEP[method]} with --method {method}")
        constants = _numbers("--half-saturation", half_saturation, "mM", zero_allowed=False)
        conditions, model = self._conditions(), read_model(self.source)
        network = read_network(model, *conditions)
        try:
            if method == "fba":
                tables, account = fba_species(network, constants, keep, on_progress)
            else:
                tables, account = species_file(network, constants, method, keep := keep or DEFAULT_KEEP)
        except RichMedium as error:
            raise InputError(self._offer(model) or str(error)) from None
        origin = self._origin(half_saturation, method, keep)
        head = [f"Written by biofilm-abm {__version__}{origin}", *account]
        with draft_of(path) as draft:
            draft.write_text("#\n".join(map(comment, head)) + "\n" + tables, encoding="utf-8")
        return "\n".join(account)

    def save_minimal_medium(self, path: Path) -> int:
        """Returns the number of its exchanges."""
        with read_model(self.source) as model:
            medium = minimal_medium(model, prepare(model, *self._conditions()).values())
        with draft_of(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(medium_table(medium))
        return len(medium)

    def _conditions(
        self,
    ) -> tuple[Mapping[str, str], dict[str, float], dict[str, float] | None, Sequence[str]]:
        medium = None
        if isinstance(self.medium, str | os.PathLike):
            medium = read_medium(Path(self.medium).expanduser())
        elif self.medium is not None:
            medium = _numbers("medium", self.medium, UNIT, zero_allowed=True)
        return self.follow, _numbers("--uptake", self.uptake, UNIT, zero_allowed=True), medium, self.knock_out

    def _offer(self, model: Any) -> str:
        """For a medium that is mostly open, a message with a minimal one."""
        with model:
            followed = prepare(model, *self._conditions()).values()
            exchanges = medium_exchanges(model)
            opened = [reaction for reaction in exchanges if top_uptake(reaction)]
            if len(set(opened) - set(followed)) <= len(exchanges) / 2:
                return ""
            medium = minimal_medium(model, followed)
        return (
            f"the model's medium is open: it can take up {len(opened)} of its {len(exchanges)} exchanges, so a "
            "scenario could not limit its growth. Give one with --medium FILE. A minimal one, in mmol/g/h, is "
            f"{', '.join(f'{reaction.id} {rate:g}' for reaction, rate in medium.items())}. "
            "To have that written as a table, run the command with --write-medium medium.csv"
        )

    def _origin(self, half_saturation: Quantities, method: str, keep: int | None) -> str:
        """The command that makes the file again."""
        pairs = {"--follow": self.follow, "--uptake": self.uptake, "--half-saturation": half_saturation}
        options = [(flag, f"{key}={value}") for flag, given in pairs.items() for key, value in given.items()]
        options += [("--knock-out", key) for key in self.knock_out]
        if self.medium is not None:
            options += [
                (
                    "--medium",
                    Path(self.medium).name if isinstance(self.medium, str | os.PathLike) else "TABLE",
                )
            ]
        options += [("--keep", str(keep))] * (keep is not None) + [("--method", method)]
        words = shlex.join(word for option in options for word in option)
        if isinstance(self.source, str | os.PathLike):
            return f": biofilm-abm pathways {shlex.quote(Path(self.source).name)} {words}"
        return f" from a cobra.Model, with {words}"


def _numbers(flag: str, values: Quantities, unit: str, *, zero_allowed: bool) -> dict[str, float]:
    numbers = {}
    for name, value in values.items():
        try:
            number = convert(str(value), unit)
        except InputError as error:
            raise InputError(f"{flag} {name}: {error}") from None
        if number < 0 or (number == 0 and not zero_allowed):
            raise InputError(f"{flag} {name}={value}: expected a positive number, in {unit}")
        numbers[name] = number
    return numbers
