"""What the solver asks of the terms that act within one site, and the arrays that they answer in."""

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.compiled.routine import inline
from biofilm_abm.compiled.struct import F1, F2, I1, I2, W3, Struct
from biofilm_abm.compiled.team import Team, portion

# Amounts that are integrated beside the fields, one of each per field. Local terms report the last four.
SUPPLIED, SIDES, MADE, USED, RELEASED, TAKEN_UP = range(6)
TALLIES = 6
RARE = 1e-100  # g/L; living biomass is accurate down to this
RAREST = 1e-110  # and is followed down to this
TRACE = 1e-15  # a mean concentration below which a field counts as absent


class Local(Struct):
    """A routine `(data, local, team, block, shift)` fills a block's `rate`, `jacobian` and `occupied` from `state`.

    It leaves the rate of each tally in `team.partial[block, tally * fields + field]`. After those come the
    fastest relative change (1/h) of anything that can grow, and whether it damped any rate for the implicit step
    with that shift. Sites are the columns from `start` to `start + count`; the rest is padding, and stays zero.

    Outside its `cover`, a field is exactly zero and cannot change, so no loop goes there. A cover only ever grows,
    and a wider one gives the same bits.
    """

    start: int
    count: int
    tank: int  # 1 if the last of them is no site, but the tank
    volume: F1  # (site)
    state: F2  # (field, site)
    rate: F2  # (field, site) d state / dt
    jacobian: W3  # (field, by field, site), valid where `coupled` and `occupied`
    coupled: I2  # (field, by field)
    # Masks of chunks, each within the next.
    occupied: I1  # (block) with any local term
    inhabited: I1  # (block) where biomass is or has been, and next to that
    cover: I2  # (field, block)


@inline
def block_sites(local: Local, block: int) -> tuple[int, int]:
    """The first column of a block, and how many sites it has."""
    return local.start + block * BLOCK, min(BLOCK, local.count - block * BLOCK)


@inline
def block_start(local: Local, block: int) -> int:
    return local.start + block * BLOCK


@inline
def my_blocks(local: Local, team: Team) -> range:
    return portion(team, len(local.occupied))
