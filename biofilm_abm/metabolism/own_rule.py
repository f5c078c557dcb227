"""A user's compiled rule in place of the control law: what it is told, and what is made of its answers."""

from collections.abc import Callable

from biofilm_abm.compiled.calls import call
from biofilm_abm.compiled.local import Local
from biofilm_abm.compiled.maths import exp
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.rows import add_scaled, fill
from biofilm_abm.compiled.struct import F1, F2, F3, I1, I2, Struct
from biofilm_abm.compiled.team import Team
from biofilm_abm.metabolism.cells import Cells, Reactions, rate_row, share_row, slope_row

SUM_TOLERANCE = 1e-6  # on fractions that should add up to 1
# `Desk.given` has a row for each species of these, then the returns, the concentrations and the memory.
TRAITS = ("biomass", "p", "sigma", "signal")
WANTED, TOTAL, SHIFT, CHANGE, WORK_ROWS = range(5)  # rows of `Desk.work`
FIRST_SITE, COLUMN = range(2)  # of `Desk.place`; COLUMN is -1 unless the rule is at work, or has failed
_STEP = 1e-7  # of the differences, relative to the concentration
_FELT = 1e-3  # a metabolite counts in the Jacobian where it changes a return by this share of its own change


class Desk(Struct):
    """Each thread's questions to the rule and its answers, for one block of sites."""

    given: F3  # (thread, row, site)
    answers: F3  # (thread, pathway, site)
    work: F3  # (thread, row, site)
    place: I2  # (thread, slot)


class Rule(Struct):
    desk: Desk
    decide: Callable[[Desk, int, int], None]  # for a thread: answer at so many sites, where WANTED
    memory: F2  # (name, site)
    by_returns: int  # 1 if it reads the returns
    reads: I1  # (metabolite) 1 if it reads the concentration
    least: F1  # (metabolite) a concentration that is small for it


@inline
def _given(rule: Rule, team: Team, row: int) -> Pointer:
    return at(rule.desk.given, team.rank, row, 0)


@inline
def _work(rule: Rule, team: Team, row: int) -> Pointer:
    return at(rule.desk.work, team.rank, row, 0)


@inline
def _reaction(reactions: Reactions, species: int, pathway: int) -> int:
    return reactions.first[species] + pathway - reactions.first_pathway[species]


@kernel
def _copy(out: Pointer, values: Pointer, count: int, lowest: float) -> None:
    for i in range(count):
        out[i] = max(values[i], lowest)


@kernel
def _tell_returns(rule: Rule, reactions: Reactions, team: Team, field: int, count: int) -> None:
    """c r, as it would be with SHIFT more of `field`, which may be -1."""
    shift = _work(rule, team, SHIFT)
    for species in range(reactions.species):
        for pathway in range(reactions.first_pathway[species], reactions.first_pathway[species + 1]):
            reaction, out = (
                _reaction(reactions, species, pathway),
                _given(rule, team, len(TRAITS) * reactions.species + pathway),
            )
            _copy(out, rate_row(team, reaction), count, -1e300)
            for term in range(reactions.first_term[reaction], reactions.first_term[reaction + 1]):
                slope = slope_row(team, reactions, term)
                for i in range(count if reactions.term_field[term] == field else 0):
                    out[i] += slope[i] * shift[i]
            biomass_yield = reactions.stoichiometry[reaction, reactions.metabolites + species]
            for i in range(count):
                out[i] = biomass_yield * max(out[i], 0.0)


@kernel
def _tell(rule: Rule, cells: Cells, local: Local, team: Team, site: int, count: int) -> None:
    reactions, quorum, kinds = cells.reactions, cells.quorum, cells.reactions.species
    for species in range(kinds):
        _copy(_given(rule, team, species), at(local.state, reactions.metabolites + species, site), count, 0.0)
        _copy(_given(rule, team, kinds + species), at(cells.p, species, site), count, -1e300)
        _copy(_given(rule, team, 2 * kinds + species), at(cells.sigma, species, site), count, 0.0)
        signal = _given(rule, team, 3 * kinds + species)
        fill(signal, exp(quorum.log_signal[species]), count)
        if quorum.ranged:
            log_signal = at(quorum.local_log_signal, species, site)
            for i in range(count):
                signal[i] = exp(log_signal[i])
    _tell_returns(rule, reactions, team, -1, count)
    first = len(TRAITS) * kinds + reactions.first_pathway[kinds]
    for field in range(reactions.metabolites):
        _copy(_given(rule, team, first + field), at(local.state, field, site), count, 0.0)
    for name in range(len(rule.memory)):
        _copy(
            _given(rule, team, first + reactions.metabolites + name),
            at(rule.memory, name, site),
            count,
            -1e300,
        )


@kernel
def _add_up(rule: Rule, team: Team, first: int, end: int, count: int) -> None:
    """Put into TOTAL the sum of these answers, or 0 where there are none or they are not fractions of a whole."""
    total, wanted = _work(rule, team, TOTAL), _work(rule, team, WANTED)
    fill(total, 0.0, count)
    for pathway in range(first, end):
        answer = at(rule.desk.answers, team.rank, pathway, 0)
        for i in range(count):
            total[i] += max(answer[i], 0.0) if answer[i] >= -1e-12 else 9.0
    for i in range(count):
        total[i] = total[i] if (abs(total[i] - 1.0) <= SUM_TOLERANCE) & (wanted[i] > 0.0) else 0.0


@kernel
def _take_shares(rule: Rule, reactions: Reactions, team: Team, species: int, count: int) -> None:
    """Where the species is absent, a bad answer does no harm, and gives way to equal shares."""
    first, end = reactions.first_pathway[species], reactions.first_pathway[species + 1]
    _add_up(rule, team, first, end, count)
    total, wanted, x = _work(rule, team, TOTAL), _work(rule, team, WANTED), _given(rule, team, species)
    for i in range(count if end > first else 0):
        if total[i] == 0.0 and wanted[i] > 0.0 and x[i] > 0.0:
            rule.desk.place[team.rank, COLUMN] = i
            raise ValueError
    for pathway in range(first, end):
        answer, share = (
            at(rule.desk.answers, team.rank, pathway, 0),
            share_row(team, _reaction(reactions, species, pathway)),
        )
        for i in range(count):
            share[i] = max(answer[i], 0.0) / total[i] if total[i] > 0.0 else 1.0 / (end - first)


@kernel
def _choose_sites(rule: Rule, reactions: Reactions, team: Team, field: int, m: Pointer, count: int) -> bool:
    """Set SHIFT, and make WANTED the occupied sites at which the rule may feel `field`. False if there are none."""
    shift, wanted, felt = _work(rule, team, SHIFT), _work(rule, team, WANTED), _work(rule, team, CHANGE)
    fill(felt, 1.0 * rule.reads[field], count)
    fill(wanted, 0.0, count)
    for species in range(reactions.species):
        add_scaled(wanted, 1.0, _given(rule, team, species), count)
        for pathway in range(reactions.first_pathway[species], reactions.first_pathway[species + 1]):
            reaction = _reaction(reactions, species, pathway)
            for term in range(reactions.first_term[reaction], reactions.first_term[reaction + 1]):
                slope, rate = slope_row(team, reactions, term), rate_row(team, reaction)
                for i in range(count if rule.by_returns and reactions.term_field[term] == field else 0):
                    felt[i] += 1.0 if abs(slope[i]) * (m[i] + rule.least[field]) > _FELT * rate[i] else 0.0
    anywhere = 0.0
    for i in range(count):
        shift[i] = _STEP * (m[i] + rule.least[field])
        wanted[i] = felt[i] if (wanted[i] > 0.0) & (shift[i] < 1e30) else 0.0
        anywhere += wanted[i]
    return anywhere > 0.0


@kernel
def _add_slopes(
    rule: Rule, reactions: Reactions, local: Local, team: Team, by: int, site: int, count: int
) -> None:
    """Add x S r du/dm to the Jacobian, from the answers at the shifted concentration."""
    total, shift, change = _work(rule, team, TOTAL), _work(rule, team, SHIFT), _work(rule, team, CHANGE)
    for species in range(reactions.species):
        first, end, x = (
            reactions.first_pathway[species],
            reactions.first_pathway[species + 1],
            _given(rule, team, species),
        )
        _add_up(rule, team, first, end, count)
        for pathway in range(first, end):
            reaction, answer = (
                _reaction(reactions, species, pathway),
                at(rule.desk.answers, team.rank, pathway, 0),
            )
            rate, share = rate_row(team, reaction), share_row(team, reaction)
            for i in range(count):
                moved = max(answer[i], 0.0) / total[i] - share[i]
                # Across a jump there is no slope.
                change[i] = (
                    x[i] * rate[i] * moved / shift[i] if (total[i] > 0.0) & (abs(moved) < 0.01) else 0.0
                )
            for field in range(len(local.state)):
                if reactions.stoichiometry[reaction, field] != 0.0:
                    entry, s = at(local.jacobian, field, by, site), reactions.stoichiometry[reaction, field]
                    for i in range(count):
                        entry[i] += s * change[i]


@Routine
def consult(rule: Rule, cells: Cells, local: Local, team: Team, site: int, count: int, solving: int) -> None:
    """Fill every species' rows of u, given its rows of r. While `solving`, skip empty sites and add to the Jacobian."""
    reactions, wanted = cells.reactions, _work(rule, team, WANTED)
    rule.desk.place[team.rank, FIRST_SITE] = site
    _tell(rule, cells, local, team, site, count)
    fill(wanted, 1.0 - solving, count)
    for species in range(reactions.species):
        add_scaled(wanted, 1.0, _given(rule, team, species), count)
    for field in range(len(local.state)):
        values = at(local.state, field, site)
        for i in range(count):
            wanted[i] = wanted[i] if abs(values[i]) < 1e30 else 0.0  # the solver will reject such a guess
    call(rule.decide, rule.desk, team.rank, count)
    for species in range(reactions.species):
        _take_shares(rule, reactions, team, species, count)
    for field in range(reactions.metabolites * solving):
        m = _given(
            rule, team, len(TRAITS) * reactions.species + reactions.first_pathway[reactions.species] + field
        )
        if _choose_sites(rule, reactions, team, field, m, count):
            add_scaled(m, 1.0, _work(rule, team, SHIFT), count)
            _tell_returns(rule, reactions, team, field, count)
            call(rule.decide, rule.desk, team.rank, count)
            _add_slopes(rule, reactions, local, team, field, site, count)
            _copy(m, at(local.state, field, site), count, 0.0)
