"""From a network to a species table that a scenario can include, with an account of what was left out."""

import textwrap
from collections.abc import Mapping

import tomli_w

from biofilm_abm.errors import InputError
from biofilm_abm.pathways import linear
from biofilm_abm.pathways.efm import TooManyModes, enumerate_modes
from biofilm_abm.pathways.names import pathway_names
from biofilm_abm.pathways.network import ZERO, Floats, Network
from biofilm_abm.pathways.selection import Choice, select

MAX_SUBSTRATES = 6  # every subset of them is searched
MAX_FOLLOWED = 20
MAX_GROWTH_RATE = 5.0  # 1/h; faster than any known organism


def species_file(
    network: Network, half_saturation: Mapping[str, float], method: str, keep: int
) -> tuple[str, list[str]]:
    """The file's TOML text, and the account (in paragraphs) that belongs at its head.

    `half_saturation` is in mM, and `method` is auto, modes or yields. Every pathway has vmax = 1/h, so its
    stoichiometry and yield are its exchange and growth rates at saturation.
    """
    _check_names(network, half_saturation)
    optimum = _check_growth(network)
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
    limits = ", ".join(f"{network.followed[k]} {network.top_uptake[k]:g}" for k in network.substrates)
    return "\n".join(tables), [
        *network.notes,
        f"Top uptake in mmol/g/h: {limits}. Products that are not followed vanish.",
        *account,
        f"Merged {len(conversions) - different:,} with the same yields as another, leaving {different:,}.",
        f"Kept {len(choices)} pathways: {sum(bool(c.reasons) for c in choices)} extremes, the rest spread "
        f"between them. Dropped the other {different - len(choices):,}. The max-entropy law counts each "
        "pathway once, however many it stands for, so results depend on this choice.",
        f"The fastest pathway grows at {rated[0][0]:.4g}/h; flux balance analysis gives {optimum:.4g}/h.",
    ]


def comment(text: str) -> str:
    """Text as TOML comment lines, whatever characters a model's ids hold."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    lines = textwrap.wrap(printable, 108, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def _check_names(network: Network, half_saturation: Mapping[str, float]) -> None:
    substrates = [network.followed[k] for k in network.substrates]
    if not substrates:
        raise InputError("the medium has none of the followed metabolites; add one with --uptake NAME=RATE")
    if len(substrates) > MAX_SUBSTRATES or len(network.followed) > MAX_FOLLOWED:
        raise InputError(
            f"{len(network.followed)} metabolites are followed and {len(substrates)} can be taken up; "
            f"the search would not finish with more than {MAX_FOLLOWED} and {MAX_SUBSTRATES}"
        )
    for name in substrates:
        if name not in half_saturation:
            raise InputError(
                f"{name} can be taken up, and SBML models hold no half saturations: give "
                f"--half-saturation {name}=K (in mM), or --uptake {name}=0 if it is only released"
            )
    for name in half_saturation:
        if name not in substrates:
            raise InputError(
                f"--half-saturation {name}: expected one of {', '.join(substrates)}. To be taken up, a "
                "metabolite must be followed (--follow) and in the medium (--uptake)"
            )


def _check_growth(network: Network) -> float:
    optimum = linear.top_growth_rate(network, network.substrates)
    if optimum < linear.NO_GROWTH:
        raise InputError("the model cannot grow in this medium; add what it lacks with --uptake ID=RATE")
    if optimum > MAX_GROWTH_RATE:
        raise InputError(
            f"the model would grow at {optimum:.3g}/h, so its bounds are not real rates; limit its "
            "substrates with --uptake NAME=RATE (mmol/g/h)"
        )
    if linear.top_growth_rate(network, []) > linear.NO_GROWTH:
        raise InputError(
            "the model grows without any of the followed metabolites, so nothing in a scenario would limit "
            f"it. Follow its food, or remove that with --uptake ID=0. {network.notes[-1]}"
        )
    return optimum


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
    # Units are written out so that a scenario in g/L converts these numbers, or refuses them.
    pathway = {
        "biomass_yield": float(f"{rate:.6g}"),
        "vmax": 1,
        "stoichiometry": {key: f"{amount:.6g} mmol/g" for key, amount in exchange.items()},
        "half_saturation": {key: f"{half_saturation[key]:g} mM" for key in exchange if exchange[key] < 0},
    }
    why = f"Of those with these substrates: {', '.join(choice.reasons)}. " if choice.reasons else ""
    return comment(f"{why}Stands for {choice.stands_for:,}.") + tomli_w.dumps({"pathways": {name: pathway}})
