"""The last few solutions, and the polynomials through them."""

from biofilm_abm.compiled.chunks import Chunk, chunks, leading
from biofilm_abm.compiled.lanes import Lanes, summed, where, zeros
from biofilm_abm.compiled.local import USED, Local, block_sites, block_start, my_blocks
from biofilm_abm.compiled.numbers import Numbers
from biofilm_abm.compiled.pointers import Pointer, at
from biofilm_abm.compiled.routine import Routine, inline, kernel
from biofilm_abm.compiled.struct import F1, F2, F3, Struct
from biofilm_abm.compiled.team import Team, gather
from biofilm_abm.solver.stretch import Stretch, set_widths, stretched, unstretched

DEPTH = 6  # solutions kept, which allows order 5


class Clock(Numbers):
    step: float  # the next one, h
    order: int  # of the next step
    last_order: int
    settled: int  # steps since the order changed
    known: int  # solutions
    newest: int  # its slot in the ring
    steps: int
    rejected: int
    trouble: int  # what stopped the solver, or 0


class History(Struct):
    """One thread's copy, but for `states`. Point 0 is the newest."""

    states: F3  # shared (slot, field, site), a ring
    times: F1  # (point) hours since the last restart
    tallies: F2  # (point, tally * fields + field)
    clock: Clock
    stretch: Stretch
    extinction: F1  # (field) a value below this is removed, and counts as used
    weights: F2  # (4, point) work space: the coefficients of up to four combinations
    tallies_now: (
        F1  # the output of `interpolate`, followed by each field's total and what clipping added to it
    )


@kernel
def lagrange(history: History, row: int, time: float, points: int) -> None:
    """Set a row of `weights` to give the polynomial through the newest `points` solutions, at `time`."""
    times = history.times
    for j in range(DEPTH):
        weight = 1.0 if j < points else 0.0
        for other in range(points if j < points else 0):
            if other != j:
                weight *= (time - times[other]) / (times[j] - times[other])
        history.weights[row, j] = weight


@inline
def past(history: History, points: int, field: int, site: int) -> tuple[Pointer, ...]:
    """Pointers into the solutions, newest first. Those beyond `points` repeat the last, to save reading them."""
    states, ring, last = history.states, history.clock.newest + DEPTH, points - 1
    return (
        at(states, ring % DEPTH, field, site),
        at(states, (ring - min(1, last)) % DEPTH, field, site),
        at(states, (ring - min(2, last)) % DEPTH, field, site),
        at(states, (ring - min(3, last)) % DEPTH, field, site),
        at(states, (ring - min(4, last)) % DEPTH, field, site),
        at(states, (ring - min(5, last)) % DEPTH, field, site),
    )


@inline
def differences(solutions: tuple[Pointer, ...], i: Chunk) -> tuple[Lanes, ...]:
    """The newest of these, and each of the others less it. With them, what is constant stays so exactly."""
    y0, y1, y2, y3, y4, y5 = solutions
    y = y0[i]
    return y, y1[i] - y, y2[i] - y, y3[i] - y, y4[i] - y, y5[i] - y


@inline
def stretched_differences(
    history: History, field: int, solutions: tuple[Pointer, ...], i: Chunk
) -> tuple[Lanes, ...]:
    y0, y1, y2, y3, y4, y5 = solutions
    stretch = history.stretch
    u = stretched(stretch, field, y0[i])
    return (
        u,
        stretched(stretch, field, y1[i]) - u,
        stretched(stretch, field, y2[i]) - u,
        stretched(stretch, field, y3[i]) - u,
        stretched(stretch, field, y4[i]) - u,
        stretched(stretch, field, y5[i]) - u,
    )


@inline
def combined(history: History, row: int, known: tuple[Lanes, ...]) -> Lanes:
    """The combination of the `differences` that a row of `weights` gives, which add up to 1."""
    w, (y, d1, d2, d3, d4, d5) = at(history.weights, row, 0), known
    return y + ((w[1] * d1 + w[2] * d2) + (w[3] * d3 + w[4] * d4) + w[5] * d5)


@kernel
def combine_tallies(history: History, row: int) -> None:
    tallies = history.tallies
    for entry in range(tallies.shape[1]):
        change = 0.0
        for j in range(1, DEPTH):
            change += history.weights[row, j] * (tallies[j, entry] - tallies[0, entry])
        history.tallies_now[entry] = tallies[0, entry] + change


@kernel
def remove_extinct(history: History, local: Local, team: Team) -> None:
    """Take what is now below its `extinction` out of all the solutions, so that the formulas need no restart."""
    fields, points = len(local.state), history.clock.known
    for field in range(fields):
        least = history.extinction[field]
        if least == 0.0:
            continue
        for block in my_blocks(local, team):
            site = block_start(local, block)
            newest, volume = at(history.states, history.clock.newest, field, site), at(local.volume, site)
            for point in range(points - 1, -1, -1):
                y, removed = (
                    at(history.states, (history.clock.newest + DEPTH - point) % DEPTH, field, site),
                    zeros(),
                )
                for i in chunks(local.cover[field, block]):
                    gone = newest[i] < least
                    removed += where(gone, volume[i] * y[i], 0.0)
                    y[i] = where(gone, 0.0, y[i])
                team.partial[block, point] = summed(removed)
        gather(team, points, 0)
        for point in range(points):
            history.tallies[point, USED * fields + field] += team.total[point]


@kernel
def _take_off_surplus(local: Local, team: Team, field: int) -> None:
    """Scale a field that was interpolated stretched to the total that the ledger expects, if that is not negative."""
    fields, totals = len(local.state), team.total
    wanted = totals[field] - totals[3 * fields + field]
    factor = max(wanted, 0.0) / totals[field]
    for block in my_blocks(local, team):
        y = at(local.state, field, block_start(local, block))
        for i in chunks(local.cover[field, block]):
            y[i] *= factor
    totals[field] = max(wanted, 0.0)
    totals[fields + field] += max(-wanted, 0.0)


@Routine
def interpolate(history: History, local: Local, team: Team, time: float) -> None:
    """Put the solution at a time within the last step into `local.state`, without negative or extinct values."""
    fields, points = len(local.state), min(history.clock.last_order + 1, history.clock.known)
    lagrange(history, 0, time, points)
    combine_tallies(history, 0)
    set_widths(history.stretch)
    for block in my_blocks(local, team):
        site, count = block_sites(local, block)
        for field in range(fields):
            out, volume, solutions = (
                at(local.state, field, site),
                at(local.volume, site),
                past(history, points, field, site),
            )
            least, mask = history.extinction[field], local.cover[field, block]
            total = added = removed = surplus = zeros()
            for i in chunks(mask):
                y = plain = combined(history, 0, differences(solutions, i))
                if history.stretch.width[field] > 0.0 and points > 1:
                    u = combined(history, 0, stretched_differences(history, field, solutions, i))
                    y = unstretched(history.stretch, field, u)
                    surplus += volume[i] * (y - plain)
                added += volume[i] * max(-y, 0.0)
                removed += where(y < least, volume[i] * max(y, 0.0), 0.0)
                out[i] = where(y < least, 0.0, y)
                total += volume[i] * out[i]
            for i in chunks(leading(count) & ~mask):  # Python may have written there
                out[i] = 0.0
            team.partial[block, field], team.partial[block, fields + field] = summed(total), summed(added)
            team.partial[block, 2 * fields + field] = summed(removed)
            team.partial[block, 3 * fields + field] = summed(surplus)
    gather(team, 4 * fields, 0)
    for field in range(fields):
        if history.stretch.width[field] > 0.0 and team.total[field] > 0.0:
            _take_off_surplus(local, team, field)
        history.tallies_now[USED * fields + field] += team.total[2 * fields + field]
    for entry in range(2 * fields):
        history.tallies_now[history.tallies.shape[1] + entry] = team.total[entry]
