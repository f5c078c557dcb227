"""What the species files of all methods share: comments, quantities and the notes at their head."""

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from biofilm_abm.pathways.network import Floats, Network

NEAR = 0.99  # of the fastest pathway's growth


def comment(text: str) -> str:
    """Text as TOML comment lines, whatever characters a model's ids hold."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    lines = textwrap.wrap(printable, 108, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def entries(values: Mapping[str, float], unit: str) -> dict[str, str]:
    """Units are written out so that a scenario in g/L converts these numbers, or refuses them."""
    return {key: f"{value:.6g} {unit}" for key, value in values.items()}


def table(name: str, rows: Mapping[str, Any], note: str = "") -> str:
    """A TOML table with one line for each row; tomli_w would spread hundreds of pathways over thousands."""
    lines = "".join(f"{_pair(key, value)}\n" for key, value in rows.items())
    return f"\n{comment(note)}[{name}]\n{lines}" if rows else ""


def _pair(key: str, value: Any) -> str:
    key = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(_pair(*item) for item in value.items())} }}"
    return f"{key} = {json.dumps(value)}"


def forced_fluxes(network: Network) -> str:
    return ", ".join(
        f"{network.reactions[k]} ({network.forced[k]:g})" for k in np.flatnonzero(network.forced)
    )


def unlimited_note(network: Network) -> str:
    return f"In the medium but not followed, so they never run out: {', '.join(network.unlimited)}."


def model_notes(network: Network, on_forced: str) -> list[str]:
    """What the user should know about how the model was read."""
    limits = ", ".join(f"{network.followed[k]} {network.top_uptake[k]:g}" for k in network.substrates)
    notes = [
        f"Model {network.name}: {len(network.reactions)} reactions; growth is {network.reactions[network.growth]}.",
        on_forced,
        unlimited_note(network) if network.unlimited else "",
        f"Top uptake in mmol/g/h: {limits}. Products that are not followed vanish.",
    ]
    return list(filter(None, notes))


def max_entropy_note(growth: Floats) -> str:
    """How far that law stays behind the fastest of pathways with these growth rates, in an even culture."""

    def mean(steepness: float) -> float:
        """`steepness` is g / sigma, in h; where biomass is even, g is its density."""
        return float(softmax(steepness * growth) @ growth)

    target = NEAR * growth.max()
    if mean(0) >= target:
        return "The pathways grow alike, so the max-entropy law grows as fast as the fastest at any sigma."
    needed = brentq(lambda steepness: mean(steepness) - target, 0, 1e9 / growth.max())
    return (
        f"The max-entropy law, which is the default, also runs the slower pathways. With plenty of every substrate "
        f"and sigma = 1 it grows at {mean(0.01):.2g}/h in 0.01 g/L of cells and at {mean(100):.2g}/h in 100 g/L, "
        f'against {growth.max():.2g}/h for the fastest pathway. For the behaviour of FBA set control.law = "dfba". '
        f"The max-entropy law reaches {NEAR:.0%} of that with sigma below {1 / needed:.2g}/h times the biomass in g/L."
    )
