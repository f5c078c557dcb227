"""The metabolism of every site, as arrays.

Fields are numbered metabolites first, then living species, then dead biomass. Every process is a
reaction at the rate x r u, where x is its catalyst: the biomass that carries it out, any other
field, or 1. For a pathway u is its allocation; for all else u is 1.
"""

from biofilm_abm.compiled.pointers import Pointer
from biofilm_abm.compiled.routine import inline
from biofilm_abm.compiled.struct import F1, F2, F3, I1, I2, W2, Struct
from biofilm_abm.compiled.team import Team, work_row

# How a site allocates: by the softmax of its returns, by a power of them, as `allocation` says, or by a user's rule.
MAX_ENTROPY, POWER, HELD, OWN = range(4)

PER_SITE, PAPER, RELATIVE = range(3)
# How a term acts on a rate: as the factor m / (K + m), K / (K + m) or m, or as the bound ceiling * m / (K + m).
SATURATES, INHIBITS, SCALES, LIMITS = range(4)
NO_FIELD = -1

# Scratch rows, for one block of sites. Rows per reaction, term and field follow these.
SIGNAL, BIOMASS = 0, 1
# Each stage has its own names for three more rows, which hold nothing from one stage to the next.
CENSUS_WEIGHT, LOG_DENSITY = 2, 3  # quorum.py
STEEPNESS = 2  # control.py, for the exponents
FLUX, AMOUNT = 2, 4  # reactions.py, for the rates
DIRECT_SLOPE, DRAWN_SLOPE = 2, 3  # reactions.py, for the Jacobian, while AMOUNT is kept
_FIXED_ROWS = 5


class Reactions(Struct):
    """Ordered by catalyst, the living species first, and within a catalyst pathways first."""

    metabolites: int
    species: int
    everywhere: int  # 1 if something also happens where there is no biomass
    catalyst_field: I1  # (catalyst) or NO_FIELD
    first: I1  # (catalyst + 1) its first reaction
    first_pathway: I1  # (catalyst + 1) its first row in `Cells.allocation`
    stoichiometry: F2  # (reaction, field), the biomass yield included
    vmax: F1  # (reaction) 1/h
    pattern: I1  # (reaction) the row of `patterns` that multiplies its vmax, or NO_FIELD
    patterns: F2  # (pattern, site)
    first_term: I1  # (reaction + 1)
    term_field: I1  # (term)
    term_constant: F1  # (term) K
    term_kind: I1  # (term) within a reaction, those that are LIMITS come first
    term_power: F1  # (term) Hill's exponent, on both m and K
    term_ceiling: F1  # (term) of LIMITS: the rate that saturated uptake would allow, 1/h
    touches: I2  # (catalyst, field) whether any of its reactions changes the field


class Quorum(Struct):
    """How the generalised mean is taken, and its latest value."""

    p: F1  # (species) of the mean that it hears
    community: int  # 1: over all living biomass; 0: over its own species
    threshold: float  # occupancy threshold, g/L
    normalization: int  # PER_SITE, PAPER or RELATIVE
    weights: F1  # (site)
    log_signal: F1  # (species) ln M
    scale: F1  # (species) the normalization's factor; 0 if there is no biomass
    ranged: int  # 1 if each site hears its own mean
    local_log_signal: F2  # (species, site) ln M_i, if ranged
    local_weight: F2  # (2, site) work space, if ranged
    local_work: F1  # (site) work space, if ranged
    lines: I2  # (axis, 3) on a lattice: length, stride, periodic
    rings: F1  # (site) if ranged: a further factor on its weight, which on rings allows for their curvature
    decay: F1  # (axis) on a lattice: what is left of a weight after one spacing, in one pass of the filter
    first_heard: I1  # (node + 1) on a network: the weights of each node as a sparse row
    heard_site: I1
    heard_weight: F1


class Cells(Struct):
    reactions: Reactions
    quorum: Quorum
    law: I1  # (1) MAX_ENTROPY, POWER, HELD or OWN
    power: float  # of the POWER law
    offset: F1  # (species) added to each return under the POWER law
    p: F2  # (species, site) each agent's own
    sigma: F2  # (species, site) each agent's own
    steepest: F1  # (species) cap on g / sigma, far into the all-to-the-best limit
    temporal: int  # 1 if `foresight` counts
    foresight: F2  # (pathway, site) what the horizon adds to the return on one unit of flux
    allocation: F2  # (pathway, site) read under HELD, written when observing
    last_shares: W2  # (pathway, site) about which the law was last linearised in a step; 0 if never
    exchange_rate: F1  # (field) 1/h, typical, between a site of biomass and all its neighbours
    exchange: F3  # (species, metabolite, site) written when observing, unless it has no species


def scratch_rows(reactions: Reactions) -> int:
    return _FIXED_ROWS + 4 * len(reactions.vmax) + len(reactions.term_constant) + reactions.touches.shape[1]


def rate_rows(team: Team, reactions: Reactions, species: int, offset: int = 0) -> F2:
    """For Python: the rows of r of a species' pathways, or those so many rows further on."""
    pathways = reactions.first_pathway[species + 1] - reactions.first_pathway[species]
    return team.scratch[_FIXED_ROWS + 3 * reactions.first[species] + offset :: 3][:pathways]


def share_rows(team: Team, reactions: Reactions, species: int) -> F2:
    """For Python: their rows of u."""
    return rate_rows(team, reactions, species, 1)


@inline
def rate_row(team: Team, reaction: int) -> Pointer:
    """r, in 1/h."""
    return work_row(team, _FIXED_ROWS + 3 * reaction)


@inline
def share_row(team: Team, reaction: int) -> Pointer:
    """u."""
    return work_row(team, _FIXED_ROWS + 3 * reaction + 1)


@inline
def gain_row(team: Team, reaction: int) -> Pointer:
    """The derivative of the reaction's exponent in the softmax by its r."""
    return work_row(team, _FIXED_ROWS + 3 * reaction + 2)


@inline
def slope_row(team: Team, reactions: Reactions, term: int) -> Pointer:
    """The derivative of r by the term's metabolite."""
    return work_row(team, _FIXED_ROWS + 3 * len(reactions.vmax) + term)


@inline
def net_row(team: Team, reactions: Reactions, field: int) -> Pointer:
    """The sum of S r u over a catalyst's reactions."""
    return slope_row(team, reactions, len(reactions.term_constant) + field)


@inline
def excess_row(team: Team, reactions: Reactions, reaction: int) -> Pointer:
    """What is added to u for the rates, but not for the Jacobian."""
    return net_row(team, reactions, reactions.touches.shape[1] + reaction)
