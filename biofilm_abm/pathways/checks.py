"""Whether a model in its medium can become a species at all."""

from collections.abc import Mapping

from biofilm_abm.errors import InputError
from biofilm_abm.pathways import linear
from biofilm_abm.pathways.network import Network
from biofilm_abm.pathways.writing import unlimited_note

MAX_GROWTH_RATE = 5.0  # 1/h; faster than any known organism


class RichMedium(InputError):
    """The medium gives more than a scenario could limit, as an open one does."""


def check_growth(
    network: Network, half_saturation: Mapping[str, float], substrates: int, followed: int
) -> float:
    """The top growth rate without forced fluxes, given the most substrates and metabolites that a method takes."""
    optimum = linear.top_growth_rate(network, network.substrates)
    if optimum > MAX_GROWTH_RATE:
        raise RichMedium(
            f"the model would grow at {optimum:.3g}/h, so its bounds are not real rates; limit its "
            "substrates with --uptake NAME=RATE (mmol/g/h)"
        )
    _check_names(network, half_saturation, substrates, followed)
    if optimum < linear.NO_GROWTH:
        raise InputError("the model cannot grow in this medium; add what it lacks with --uptake ID=RATE")
    return optimum


def check_needs_food(network: Network, unfed_growth: float) -> None:
    if unfed_growth > linear.NO_GROWTH:
        raise RichMedium(
            "the model grows without any of the followed metabolites, so nothing in a scenario would limit "
            f"it. Follow its food, or remove that with --uptake ID=0. {unlimited_note(network)}"
        )


def _check_names(network: Network, half_saturation: Mapping[str, float], most: int, followed: int) -> None:
    substrates = [network.followed[k] for k in network.substrates]
    if not substrates:
        raise InputError("the medium has none of the followed metabolites; add one with --uptake NAME=RATE")
    if len(substrates) > most or len(network.followed) > followed:
        raise InputError(
            f"{len(network.followed)} metabolites are followed and {len(substrates)} can be taken up; "
            f"the search would not finish with more than {followed} and {most}. --method fba takes the most"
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
