"""What the cells do to the fields: rates, their Jacobian, and the tallies for the ledger."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.chunks import bit, chunks, chunks_of, leading, lowest_bit
from biofilm_abm.compiled.lanes import LANES, anywhere, greatest, summed, where, zeros
from biofilm_abm.compiled.local import (
    MADE,
    RAREST,
    RELEASED,
    TAKEN_UP,
    TALLIES,
    USED,
    Local,
    block_sites,
    my_blocks,
)
from biofilm_abm.compiled.pointers import at
from biofilm_abm.compiled.routine import Routine, kernel
from biofilm_abm.compiled.rows import add_product, add_scaled, fill
from biofilm_abm.compiled.struct import Struct, Structs
from biofilm_abm.compiled.team import Team, barrier, clear_sums, work_row
from biofilm_abm.metabolism.cells import (
    AMOUNT,
    BIOMASS,
    DIRECT_SLOPE,
    DRAWN_SLOPE,
    FLUX,
    HELD,
    MAX_ENTROPY,
    NO_FIELD,
    OWN,
    POWER,
    SIGNAL,
    Cells,
    Reactions,
    excess_row,
    gain_row,
    net_row,
    rate_row,
    share_row,
    slope_row,
)
from biofilm_abm.metabolism.damping import damp_shares
from biofilm_abm.metabolism.own_rule import Rule

_LONGEST_RUN = 8  # chunks, so that their scratch rows stay in the nearest cache


class Metabolism(Struct):
    cells: Cells
    broadcast: Callable[[Cells, Local, Team], None]
    allocation: Callable[[Cells, Local, Team, int, int, int, int], None]
    rule: Structs[Rule]  # one, which is set under the law OWN
    consult: Callable[[Rule, Cells, Local, Team, int, int, int], None]


@kernel
def _follow_rule(
    metabolism: Metabolism, local: Local, team: Team, site: int, count: int, solving: int
) -> None:
    """A user's rule answers for all species at once, and so needs all their rates first."""
    cells = metabolism.cells
    if cells.law[0] == OWN:
        for species in range(cells.reactions.species):
            call(metabolism.allocation, cells, local, team, species, site, count, HELD)
        call(metabolism.consult, metabolism.rule[0], cells, local, team, site, count, solving)


@kernel
def _allocate(metabolism: Metabolism, local: Local, team: Team, catalyst: int, site: int, count: int) -> None:
    """Hand the sites their signal and run the control law. The BIOMASS row then holds the catalyst."""
    cells, quorum = metabolism.cells, metabolism.cells.quorum
    signal = work_row(team, SIGNAL)
    if catalyst < cells.reactions.species:
        fill(signal, 0.0 if quorum.ranged else quorum.log_signal[catalyst], count)
        if quorum.ranged:
            add_scaled(signal, 1.0, at(quorum.local_log_signal, catalyst, site), count)
    if cells.law[0] != OWN or catalyst >= cells.reactions.species:
        call(metabolism.allocation, cells, local, team, catalyst, site, count, cells.law[0])
    biomass, field = work_row(team, BIOMASS), cells.reactions.catalyst_field[catalyst]
    x, volume = at(local.state, max(field, 0), site), at(local.volume, site)
    for i in chunks_of(count):
        biomass[i] = where(volume[i] > 0.0, 1.0, 0.0) if field == NO_FIELD else max(x[i], 0.0)


@kernel
def _occupied(reactions: Reactions, local: Local, block: int) -> int:
    """The mask of the chunks in which anything happens."""
    site, count = block_sites(local, block)
    mask = leading(count) * reactions.everywhere
    for field in range(reactions.metabolites, len(local.state)):
        x = at(local.state, field, site)
        for i in chunks(local.inhabited[block] & ~mask):
            mask |= bit(i) * anywhere(x[i] > 0.0)
    return mask


@kernel
def _add_net(reactions: Reactions, team: Team, first: int, end: int, block: int, count: int) -> None:
    """Add S r u of these reactions to the net rows, and tally them. The AMOUNT row holds V x."""
    fields = reactions.touches.shape[1]
    flux, amount = work_row(team, FLUX), work_row(team, AMOUNT)
    for reaction in range(first, end):
        rate, share = rate_row(team, reaction), share_row(team, reaction)
        amounts = zeros()
        for i in chunks_of(count):
            flux[i] = rate[i] * share[i]
            amounts += flux[i] * amount[i]
        total = summed(amounts)
        for field in range(fields):
            coefficient = reactions.stoichiometry[reaction, field]
            if coefficient != 0.0:
                add_scaled(net_row(team, reactions, field), coefficient, flux, count)
                team.partial[block, (MADE if coefficient > 0.0 else USED) * fields + field] += (
                    abs(coefficient) * total
                )


@kernel
def _add_slopes(
    reactions: Reactions, local: Local, team: Team, catalyst: int, end_of_pathways: int, site: int, count: int
) -> None:
    """Add the derivatives by the fields of its terms to the Jacobian. The net rows hold the pathways' part only.

    A term of pathway k adds x u_k r_k' (S_k + gain_k (S_k r_k - net)). The first part is the change of
    its rate, the second the resources that it draws from the other pathways.
    """
    x, direct, drawn = work_row(team, BIOMASS), work_row(team, DIRECT_SLOPE), work_row(team, DRAWN_SLOPE)
    for reaction in range(reactions.first[catalyst], reactions.first[catalyst + 1]):
        rate, share, gain = rate_row(team, reaction), share_row(team, reaction), gain_row(team, reaction)
        regulated = reaction < end_of_pathways
        for term in range(reactions.first_term[reaction], reactions.first_term[reaction + 1]):
            slope = slope_row(team, reactions, term)
            for i in chunks_of(count):
                direct[i] = x[i] * slope[i] * share[i]
                drawn[i] = direct[i] * gain[i] if regulated else zeros()
            for field in range(len(local.state)):
                if reactions.touches[catalyst, field] and (
                    regulated or reactions.stoichiometry[reaction, field] != 0.0
                ):
                    entry = at(local.jacobian, field, reactions.term_field[term], site)
                    s, net = reactions.stoichiometry[reaction, field], net_row(team, reactions, field)
                    for i in chunks_of(count):
                        entry[i] += s * direct[i] + drawn[i] * (s * rate[i] - net[i])


@kernel
def _add_catalyst(
    reactions: Reactions,
    local: Local,
    team: Team,
    catalyst: int,
    block: int,
    site: int,
    count: int,
    damped: bool,
) -> None:
    """Add one catalyst's reactions, from the scratch rows, to the rates, the Jacobian and the tallies."""
    fields, own_field = len(local.state), reactions.catalyst_field[catalyst]
    x, amount, volume = work_row(team, BIOMASS), work_row(team, AMOUNT), at(local.volume, site)
    for i in chunks_of(count):
        amount[i] = volume[i] * x[i]
    for field in range(fields):
        fill(net_row(team, reactions, field), 0.0, count)
    first = reactions.first[catalyst]
    middle = first + reactions.first_pathway[catalyst + 1] - reactions.first_pathway[catalyst]
    _add_net(reactions, team, first, middle, block, count)
    _add_slopes(reactions, local, team, catalyst, middle, site, count)
    if damped:
        for reaction in range(first, middle):
            for i in chunks_of(count):
                share_row(team, reaction)[i] = excess_row(team, reactions, reaction)[i]
    _add_net(reactions, team, first if damped else middle, reactions.first[catalyst + 1], block, count)

    for field in range(fields):
        if not reactions.touches[catalyst, field]:
            continue
        net, by_catalyst = net_row(team, reactions, field), at(local.jacobian, field, max(own_field, 0), site)
        add_scaled(by_catalyst, 1.0, net, 0 if own_field == NO_FIELD else count)
        rate = at(local.rate, field, site)
        released = taken_up = zeros()
        for i in chunks_of(count):
            rate[i] += x[i] * net[i]
            released += amount[i] * max(net[i], 0.0)
            taken_up += amount[i] * max(-net[i], 0.0)
        if catalyst < reactions.species:
            team.partial[block, RELEASED * fields + field] += summed(released)
            team.partial[block, TAKEN_UP * fields + field] += summed(taken_up)


@kernel
def _fastest_change(reactions: Reactions, local: Local, block: int) -> float:
    """Of any field, relative to itself and because of itself.

    Decay counts as growth does while there are survivors, who may grow again. What is only passed back and
    forth, or only arrives from another field, does not count.
    """
    site, fastest = block_sites(local, block)[0], zeros()
    for field in range(len(local.state)):
        living = reactions.metabolites <= field < reactions.metabolites + reactions.species
        if local.coupled[field, field] and (living or reactions.everywhere):
            x, rate = at(local.state, field, site), at(local.rate, field, site)
            own, least = at(local.jacobian, field, field, site), RAREST if living else 1e300
            for i in chunks(local.occupied[block]):
                counts = (x[i] > least) | ((x[i] > 0.0) & (rate[i] > 0.0) & ((own[i] > 0.0) | living))
                fastest = max(fastest, where(counts, min(abs(rate[i]) / x[i], abs(own[i])), 0.0))
    return greatest(fastest)


@kernel
def update_signal(metabolism: Metabolism, local: Local, team: Team) -> None:
    """Before `react`, on all threads."""
    law = metabolism.cells.law[0]
    if law == MAX_ENTROPY or law == OWN:  # noqa: SIM109 (no tuples here)
        call(metabolism.broadcast, metabolism.cells, local, team)


@Routine
def react(metabolism: Metabolism, local: Local, team: Team, block: int, shift: float) -> None:
    """The local terms, as `Local` describes them. The Jacobian holds g fixed, since g changes slowly."""
    reactions, fields = metabolism.cells.reactions, len(local.state)
    start, sites = block_sites(local, block)
    clear_sums(team, block, TALLIES * fields + 2)
    damps = shift > 0.0 and metabolism.cells.law[0] <= POWER
    for field in range(fields):
        rate = at(local.rate, field, start)
        for i in chunks(local.cover[field, block]):
            rate[i] = 0.0
    left = local.occupied[block] = _occupied(reactions, local, block)
    while left:
        first = lowest_bit(left)
        end = first + min(lowest_bit(~(left >> first)), _LONGEST_RUN)
        site, count = start + LANES * first, min(LANES * end, sites) - LANES * first
        left = left >> end << end
        for field in range(fields):
            for by in range(fields):
                if local.coupled[field, by]:
                    fill(at(local.jacobian, field, by, site), 0.0, count)
        _follow_rule(metabolism, local, team, site, count, 1)
        for catalyst in range(len(reactions.touches)):
            _allocate(metabolism, local, team, catalyst, site, count)
            damped = (
                damps
                and catalyst < reactions.species
                and damp_shares(metabolism.cells, team, catalyst, site, count, shift)
            )
            _add_catalyst(reactions, local, team, catalyst, block, site, count, damped)
            team.partial[block, TALLIES * fields + 1] += damped
    team.partial[block, TALLIES * fields] = _fastest_change(reactions, local, block)


@Routine
def observe(metabolism: Metabolism, local: Local, team: Team) -> None:
    """Fill the signal, `cells.allocation`, and `local.rate` with the net release by living cells."""
    cells, reactions = metabolism.cells, metabolism.cells.reactions
    call(metabolism.broadcast, cells, local, team)
    for block in my_blocks(local, team):
        site, count = block_sites(local, block)
        for field in range(reactions.metabolites):
            fill(at(local.rate, field, site), 0.0, count)
        _follow_rule(metabolism, local, team, site, count, 0)
        for species in range(reactions.species):
            apart = species < len(cells.exchange)
            for field in range(reactions.metabolites * apart):
                fill(at(cells.exchange, species, field, site), 0.0, count)
            _allocate(metabolism, local, team, species, site, count)
            for reaction in range(reactions.first[species], reactions.first[species + 1]):
                rate, share = rate_row(team, reaction), share_row(team, reaction)
                pathway = reactions.first_pathway[species] + reaction - reactions.first[species]
                if pathway < reactions.first_pathway[species + 1]:
                    saved = at(cells.allocation, pathway, site)
                    for i in chunks_of(count):
                        saved[i] = share[i]
                x = work_row(team, BIOMASS)
                for i in chunks_of(count):
                    rate[i] *= x[i]
                for field in range(reactions.metabolites):
                    coefficient = reactions.stoichiometry[reaction, field]
                    add_product(at(local.rate, field, site), coefficient, rate, share, count)
                    add_product(
                        at(cells.exchange, species, field, site), coefficient, rate, share, count * apart
                    )
    barrier(team)
