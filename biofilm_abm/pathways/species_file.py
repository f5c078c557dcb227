"""From a network to a species table that a scenario can include, with an account of what was left out."""

from collections.abc import Mapping

import numpy as np
import tomli_w

from biofilm_abm.errors import InputError
from biofilm_abm.pathways import checks, linear
from biofilm_abm.pathways.efm import TooManyModes, enumerate_modes
from biofilm_abm.pathways.names import pathway_names
from biofilm_abm.pathways.network import ZERO, Floats, Network
from biofilm_abm.pathways.selection import Choice, select
from biofilm_abm.pathways.writing import comment, entries, forced_fluxes, max_entropy_note, model_notes

MAX_SUBSTRATES = 6  # every subset of them is searched
MAX_FOLLOWED = 20


def species_file(
    network: Network, half_saturation: Mapping[str, float], method: str, keep: int
) -> tuple[str, list[str]]:
    """The file's TOML text, and the account (in paragraphs) that belongs at its head.

    `half_saturation` is in mM, and `method` is auto, modes or yields. Every pathway has vmax = 1/h, so its
    stoichiometry and yield are its exchange and growth rates at saturation.
    """
    optimum = checks.check_growth(network, half_saturation, MAX_SUBSTRATES, MAX_FOLLOWED)
    checks.check_needs_food(network, linear.top_growth_rate(network, []))
    conversions, account = _conversions(network, method)
    choices, different = select(network, conversions, keep)
    rated = sorted(
        ((linear.conversion_rate(network, choice.conversion), choice) for choice in choices),
        key=lambda pair: (-round(pair[0], 6), pair[1].conversion.tolist()),
    )
    exchanges = [
        {
            name: rate * amount
            for name, amount in zip(network.followed, choice.conversion, strict=True)
            if amount
        }
        for rate, choice in rated
    ]
    tables = [
        _table(name, rate, exchange, half_saturation, choice)
        for name, exchange, (rate, choice) in zip(pathway_names(exchanges), exchanges, rated, strict=True)
    ]
    # These pathways must be able to run at any fraction of their speed, so no flux can be forced.
    relaxed = f"Forced fluxes, such as maintenance, are left out (lower limit 0): {forced_fluxes(network)}."
    return "\n".join(tables), [
        *model_notes(network, relaxed if network.forced.any() else ""),
        *account,
        f"Merged {len(conversions) - different:,} with the same yields as another, leaving {different:,}.",
        f"Kept {len(choices)} pathways: {sum(bool(c.reasons) for c in choices)} extremes, the rest spread "
        f"between them. Dropped the other {different - len(choices):,}. The max-entropy law counts each "
        "pathway once, however many it stands for, so results depend on this choice.",
        f"The fastest pathway grows at {rated[0][0]:.4g}/h; flux balance analysis gives {optimum:.4g}/h.",
        max_entropy_note(np.array([rate for rate, _ in rated])),
    ]


def _conversions(network: Network, method: str) -> tuple[Floats, list[str]]:
    account = []
    if method != "yields":
        try:
            modes = enumerate_modes(network)
        except TooManyModes as error:
            if method == "modes":
                raise InputError(f"{error}; use --method yields") from None
            account.append(f"Elementary flux modes were not listed: {error}.")
        else:
            growing = modes[modes[:, 0] > ZERO]
            return growing[:, 1:] / growing[:, :1], [
                f"Listed {len(modes):,} elementary flux modes. "
                f"Dropped {len(modes) - len(growing):,} that make no biomass."
            ]
    conversions = linear.extreme_conversions(network)
    account.append(
        f"Found {len(conversions)} extreme yields by linear programming. All make biomass; they need not be "
        "elementary modes, and no others were sought."
    )
    return conversions, account


def _table(
    name: str,
    rate: float,
    exchange: Mapping[str, float],
    half_saturation: Mapping[str, float],
    choice: Choice,
) -> str:
    pathway = {
        "biomass_yield": float(f"{rate:.6g}"),
        "vmax": 1,
        "stoichiometry": entries(exchange, "mmol/g"),
        "half_saturation": entries(
            {key: half_saturation[key] for key in exchange if exchange[key] < 0}, "mM"
        ),
    }
    why = f"Of those with these substrates: {', '.join(choice.reasons)}. " if choice.reasons else ""
    return comment(f"{why}Stands for {choice.stands_for:,}.") + tomli_w.dumps({"pathways": {name: pathway}})
