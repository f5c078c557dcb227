"""The quorum signal: the generalised mean of biomass, over all sites or within a range.

A site with less biomass than the threshold counts as partly filled, f = min(x / threshold, 1), at the
density z = max(x, threshold). Then M^p = sum(V w f z^p) / sum(V w f), with volumes V and weights w.
z^p overflows, so a group of sites is always held as its weight and its ln M.
"""

import math

from biofilm_abm.compiled.chunks import chunks, leading
from biofilm_abm.compiled.lanes import greatest, summed, where, zeros
from biofilm_abm.compiled.local import Local, block_sites
from biofilm_abm.compiled.maths import exp, log
from biofilm_abm.compiled.pointers import Pointer, at, cached
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.team import Team, barrier, portion, work_row
from biofilm_abm.metabolism.cells import (
    BIOMASS,
    CENSUS_WEIGHT,
    LOG_DENSITY,
    PAPER,
    Cells,
    Quorum,
)

FILTER_PASSES = 3  # exponential filters in a row: enough for a nearly round, nearly Gaussian kernel
_SILENCE = -800.0  # ln M where there is no biomass; its exponential is 0
_NEAR_ZERO = 1e-4  # below this |p|, e^(p d) - 1 is taken from its series


@kernel
def counted_biomass(cells: Cells, local: Local, team: Team, species: int, site: int, mask: int) -> None:
    """Put into the BIOMASS row what the species takes as a site's biomass: all that lives, or its own."""
    biomass, first = work_row(team, BIOMASS), cells.reactions.metabolites
    counted = range(cells.reactions.species) if cells.quorum.community else range(species, species + 1)
    for i in chunks(mask):
        total = zeros()
        for other in counted:
            total += max(at(local.state, first + other, site)[i], 0.0)
        biomass[i] = total


@kernel
def _merge(
    p: float, weight: float, mean: float, other_weight: float, other_mean: float
) -> tuple[float, float]:
    """The weight and ln M of two groups together."""
    if other_weight == 0.0:
        return weight, mean
    if weight == 0.0:
        return other_weight, other_mean
    if p * (other_mean - mean) > 0.0:
        weight, mean, other_weight, other_mean = other_weight, other_mean, weight, mean
    both, gap = weight + other_weight, other_mean - mean
    if abs(p) < 1e-100:
        return both, mean + gap * other_weight / both
    if p * gap > -0.01:
        return both, mean + math.log1p(math.expm1(p * gap) * other_weight / both) / p
    return both, mean + math.log((weight + other_weight * math.exp(p * gap)) / both) / p


@kernel
def _log_mean(p: float, weight: Pointer, log_z: Pointer, total: float, mask: int) -> float:
    """ln M of one block, whose weights add up to `total`."""
    terms = zeros()
    if abs(p) < _NEAR_ZERO:
        for i in chunks(mask):
            t = p * log_z[i]
            terms += weight[i] * log_z[i] * (1.0 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24))))
        mean = summed(terms) / total
        return math.log1p(p * mean) / p if abs(p) > 1e-100 else mean
    tops = zeros() - 1e300
    for i in chunks(mask):
        tops = max(tops, where(weight[i] > 0.0, p * log_z[i], -1e300))
    top = greatest(tops)
    for i in chunks(mask):
        terms += weight[i] * exp(min(p * log_z[i] - top, 0.0))
    return (top + math.log(summed(terms) / total)) / p


@kernel
def _census(cells: Cells, local: Local, team: Team, species: int, block: int) -> None:
    """Leave a block's sum(V f), sum(V w f) and ln M in its partial sums."""
    quorum = cells.quorum
    site, count = block_sites(local, block)
    mask = leading(count) if quorum.ranged else local.inhabited[block]
    counted_biomass(cells, local, team, species, site, mask)
    x, volume, w = work_row(team, BIOMASS), at(local.volume, site), at(quorum.weights, site)
    weight, log_z = work_row(team, CENSUS_WEIGHT), work_row(team, LOG_DENSITY)
    if quorum.ranged:
        weight, log_z = (
            cached(at(quorum.local_weight, 0, site)),
            cached(at(quorum.local_log_signal, species, site)),
        )
    filled = weights = zeros()
    for i in chunks(mask):
        room = volume[i] * min(x[i] / quorum.threshold, 1.0)
        weight[i], log_z[i] = room * w[i], log(max(x[i], quorum.threshold))
        filled += room
        weights += room * w[i]
    total = summed(weights)
    mean = _log_mean(quorum.p[species], weight, log_z, total, mask) if total > 0.0 else 0.0
    for i in chunks(mask * quorum.ranged):
        weight[i] *= at(quorum.rings, site)[i]
    team.partial[block, 0], team.partial[block, 1], team.partial[block, 2] = summed(filled), total, mean


@kernel
def _filter_line(quorum: Quorum, species: int, site: int, axis: int) -> None:
    """Replace each site of a line by all of them merged, weighted by decay^distance. Linear in its length."""
    length, stride, periodic = quorum.lines[axis, 0], quorum.lines[axis, 1], quorum.lines[axis, 2]
    p, decay = quorum.p[species], quorum.decay[axis]
    weight, mean = at(quorum.local_weight, 0, site), at(quorum.local_log_signal, species, site)
    behind_weight, behind_mean = at(quorum.local_weight, 1, site), at(quorum.local_work, site)
    for backwards in range(2):
        carried = carried_mean = 0.0
        # On a ring, a first lap finds what is carried in from all the laps before.
        for lap in range(1 - periodic, 2):
            for step in range(length):
                i = stride * (length - 1 - step if backwards else step)
                own, own_mean = weight[i], mean[i]
                if lap == 1 and backwards:
                    weight[i], mean[i] = _merge(
                        p, behind_weight[i], behind_mean[i], decay * carried, carried_mean
                    )
                carried, carried_mean = _merge(p, own, own_mean, decay * carried, carried_mean)
                if not backwards:
                    behind_weight[i], behind_mean[i] = carried, carried_mean
            carried /= 1.0 - decay**length


@kernel
def _listen(quorum: Quorum, local: Local, team: Team, species: int) -> None:
    """Turn each site's own weight and ln z into the ln M of what is within its range."""
    for axis in range(len(quorum.lines)):
        length, stride = quorum.lines[axis, 0], quorum.lines[axis, 1]
        for line in portion(team, local.count // length):
            for _ in range(FILTER_PASSES):
                _filter_line(
                    quorum, species, local.start + line // stride * stride * length + line % stride, axis
                )
        barrier(team)
    if len(quorum.first_heard) > 0 and team.rank == 0:
        own_mean = at(quorum.local_log_signal, species, local.start)
        for node in range(local.count):
            weight, mean = 0.0, own_mean[node]
            for entry in range(quorum.first_heard[node], quorum.first_heard[node + 1]):
                other = quorum.heard_site[entry]
                heard = quorum.heard_weight[entry] * quorum.local_weight[0, local.start + other]
                weight, mean = _merge(quorum.p[species], weight, mean, heard, own_mean[other])
            quorum.local_work[node] = mean
        for node in range(local.count):
            own_mean[node] = quorum.local_work[node]


@Routine
def broadcast(cells: Cells, local: Local, team: Team) -> None:
    """Update each species' signal from `local.state`."""
    quorum = cells.quorum
    for species in range(cells.reactions.species):
        for block in portion(team, len(team.partial)):
            _census(cells, local, team, species, block)
        barrier(team)
        if team.rank == 0:
            filled, total, mean = 0.0, 0.0, _SILENCE
            for block in range(len(team.partial)):
                filled += team.partial[block, 0]
                total, mean = _merge(
                    quorum.p[species], total, mean, team.partial[block, 1], team.partial[block, 2]
                )
            quorum.log_signal[species] = mean
            quorum.scale[species] = (
                (1.0 if quorum.normalization == PAPER else filled) / total if total > 1e-280 else 0.0
            )
        if quorum.ranged:
            _listen(quorum, local, team, species)
        barrier(team)
