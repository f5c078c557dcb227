"""Elementary flux modes of a small network, in exact arithmetic (the double description method)."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import gcd, lcm
from typing import NamedTuple

from biofilm_abm.errors import InputError

# Work is counted, not timed, so that a network is accepted or refused alike on every machine.
MAX_CANDIDATES = 5000
MAX_COMPARISONS = 30_000_000


class _Ray(NamedTuple):
    support: int  # bit j is set where flux[j] > 0
    flux: list[int]  # per one-way reaction
    surplus: list[int]  # net production of each metabolite


def elementary_modes(columns: Sequence[Sequence[Fraction]], reversible: Sequence[bool]) -> list[list[int]]:
    """All v of minimal support with S v = 0 and v_j >= 0 unless j is reversible, as coprime integers.

    `columns` is S by reaction: (reactions, balanced metabolites). A mode that can run both ways is
    returned once for each direction. Raises InputError if the network is too large.
    """
    one_way = [(j, sign) for j, both in enumerate(reversible) for sign in ((1, -1) if both else (1,))]
    denominators = [lcm(*(entry.denominator for entry in row)) for row in zip(*columns, strict=True)]
    rays = [
        _Ray(
            1 << k,
            [int(k == other) for other in range(len(one_way))],
            [int(sign * entry * scale) for entry, scale in zip(columns[j], denominators, strict=True)],
        )
        for k, (j, sign) in enumerate(one_way)
    ]
    unbalanced, comparisons = list(range(len(denominators))), 0
    while unbalanced:
        pairs, row = min((_count_pairs(rays, row), row) for row in unbalanced)
        unbalanced.remove(row)
        comparisons += pairs * len(rays)
        if comparisons > MAX_COMPARISONS:
            raise _too_large()
        balanced = []
        for ray in _balance(rays, row):
            balanced.append(ray)
            if len(balanced) > MAX_CANDIDATES:
                raise _too_large()
        rays = balanced

    modes = []
    for ray in rays:
        mode = [0] * len(columns)
        for (j, sign), flux in zip(one_way, ray.flux, strict=True):
            mode[j] += sign * flux
        if any(mode):  # else it is a reversible reaction running against itself
            modes.append(mode)
    return modes


def _count_pairs(rays: list[_Ray], row: int) -> int:
    return sum(ray.surplus[row] > 0 for ray in rays) * sum(ray.surplus[row] < 0 for ray in rays)


def _balance(rays: list[_Ray], row: int) -> Iterator[_Ray]:
    """The extreme rays of the cone once metabolite `row` must be balanced too."""
    yield from (ray for ray in rays if not ray.surplus[row])
    supports = [ray.support for ray in rays]
    users = [ray for ray in rays if ray.surplus[row] < 0]
    for maker in (ray for ray in rays if ray.surplus[row] > 0):
        for user in users:
            union = maker.support | user.support
            # Two rays are adjacent if no third one fits inside their joint support.
            if any(s | union == union and s != maker.support and s != user.support for s in supports):
                continue
            a, b = -user.surplus[row], maker.surplus[row]
            flux = [a * x + b * y for x, y in zip(maker.flux, user.flux, strict=True)]
            common = gcd(*flux)
            surplus = [(a * x + b * y) // common for x, y in zip(maker.surplus, user.surplus, strict=True)]
            yield _Ray(union, [x // common for x in flux], surplus)


def _too_large() -> InputError:
    return InputError(
        "the reactions have too many elementary flux modes to list while a scenario loads. Lump or remove "
        "parallel reactions, or save the network as SBML and reduce it with `biofilm-abm pathways`"
    )
