"""What the nodes of a growing colony hand over to each other, as their borders move across the sites.

Each function gives the volume (from, to) that passes on the way from one stage to the next, in mean sites.
"""

from typing import NamedTuple

import numpy as np

from biofilm_abm.analysis.compare.layout import Layout
from biofilm_abm.analysis.compare.reference import Interval
from biofilm_abm.analysis.compare.transport import Conductances
from biofilm_abm.scenario.biology import Spreading

_BACKGROUND = 1e-3  # of a field's highest level


class Census(NamedTuple):
    """The reference run's biomass in the colony's nodes, at one stage."""

    volume: np.ndarray  # (node)
    density: np.ndarray  # (field, node)
    growth: np.ndarray  # (field, node) g/L/h, by reactions
    room: np.ndarray  # (node) g/L
    openings: Conductances


def _volumes(contact: np.ndarray, level: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Those that bring each node its gain of a field at this `level`. They pass down a potential, by `contact`."""
    conductance = contact * np.minimum.outer(level, level)
    total = conductance.sum(axis=1)
    scale = 1 / np.sqrt(np.where(total > 0, total, 1))
    laplacian = (np.diag(total) - conductance) * scale * scale[:, None]
    potential = scale * (np.linalg.pinv(laplacian, 1e-10, hermitian=True) @ (-gains * scale))
    return np.maximum(conductance * (potential[:, None] - potential), 0) / np.maximum(level, 1e-300)[:, None]


def swept(ends: tuple[Layout, Layout], field: str, profile: np.ndarray, contact: np.ndarray) -> np.ndarray:
    """What the borders pass over, if a field has this `profile` meanwhile.

    A faint background makes it the plain volume wherever the reference run has none of the field.
    """
    profile, members = profile + (_BACKGROUND * profile.max() or 1.0), [one.members(field) for one in ends]
    held, volume = [one.sum(axis=1) for one in members], ends[0].cell_volume
    passed = np.minimum(*held) * volume * profile
    before, after = (
        one.T @ (passed / np.maximum(part, 1e-300)) for one, part in zip(members, held, strict=True)
    )
    both = (members[0] + members[1]).T
    return _volumes(contact, both @ (volume * profile) / np.maximum(both @ volume, 1e-300), after - before)


def _pressed_in(census: Census, field: int, law: Spreading) -> np.ndarray:
    """The amount per hour that pressure brings each node, at a diffusivity of 1."""
    power, (between, outlet, _) = law.exponent + 1, census.openings
    pressure = law.density / power * (census.room / law.density) ** power
    share = census.density[field] / np.maximum(census.room, 1e-300)
    flows = between * np.maximum(pressure[:, None] - pressure, 0) * share[:, None]
    detached = outlet * np.maximum(pressure - law.density / power, 0) * share
    return flows.sum(axis=0) - flows.sum(axis=1) - detached


def left_over(
    ends: tuple[Census, Census], interval: Interval, field: int, law: Spreading, speed: float
) -> np.ndarray:
    """The change in each node's share of some biomass that growth and the network's pressure do not account for."""
    amounts, contact = np.array([one.volume * one.density[field] for one in ends]), contact_of(ends)
    totals = amounts.sum(axis=1)
    if not totals.all():
        return np.zeros(contact.shape)
    shares = amounts / totals[:, None]
    gains = (shares[1] - shares[0]) * totals.mean()
    for census, share in zip(ends, shares, strict=True):
        gained = interval.growing * census.volume * census.growth[field]
        gained = gained + interval.pressing * speed * _pressed_in(census, field, law)
        gains -= (gained - share * gained.sum()) / 2
    return _volumes(contact, amounts.sum(axis=0) / (ends[0].volume + ends[1].volume), gains)


def contact_of(ends: tuple[Census, Census]) -> np.ndarray:
    return ends[0].openings.between + ends[1].openings.between
