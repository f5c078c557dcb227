"""Which fields a picture shows: those asked for by name, or else the most used."""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.render.runs import OF_CELLS, Field, Run
from biofilm_abm.render.style import one_line
from biofilm_abm.results.variables import MEMBERS

MOST_FIELDS = 60
_SAMPLED_FRAMES, _MOST_NAMED = 12, 6
_LEAST_CHANGE = 0.02  # of a colour scale; less does not show
_NOISE = 1e-12  # g/L or mM, or that per hour


def choose_fields(runs: Sequence[Run], names: str | Sequence[str] | None) -> tuple[list[Field], list[str]]:
    """The fields to draw, and notes for the reader on what was left out."""
    offered = runs[0].fields()
    for run in runs[1:]:
        theirs = set(run.fields())
        offered = [field for field in offered if field in theirs]
    if not offered:
        whose = "these runs have no saved field in common" if runs[1:] else f"{runs[0]}: no field was saved"
        raise InputError(f"{whose}, so there is nothing to draw (see output.fields)")
    if names is None:
        idle = _idle(runs, offered)
        idle = idle if len(idle) < len(offered) else []
        fields, notes = _most_used(runs, offered, idle)
        notes += _idle_note(idle)
    else:
        asked = [names] if isinstance(names, str) else names
        found = [field for name in asked for field in _named(str(name), offered, len(runs))]
        fields, notes = list(dict.fromkeys(found)), []
    if not 0 < len(fields) <= MOST_FIELDS:
        raise InputError(f"fields: expected 1 to {MOST_FIELDS} fields, not {len(fields)}")
    for variable in OF_CELLS:
        if any(f.variable == variable for f in fields) and any("biomass" not in r.members for r in runs):
            notes.append(f"Biomass was not saved, so {variable} is also drawn where there are no cells.")
    return fields, notes


def _named(name: str, offered: Sequence[Field], runs: int) -> list[Field]:
    """Read `exchange:acetate`, a whole variable, or the bare name of a species, metabolite, pathway or memory."""
    found = (
        [field for field in offered if field.name == name]
        or [field for field in offered if field.variable == name]
        or [field for field in offered if field.member == name][:1]
    )
    if found:
        return found
    known = [field.name for field in offered]
    close = get_close_matches(name, known + [field.member for field in offered if field.member], n=1)
    where = "in this run" if runs == 1 else "in all of these runs, in the same unit"
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(known[:30]) + (", ..." if known[30:] else "")
    raise InputError(f"fields: there is no {name!r} {where}.{hint} Expected any of: {listed}")


def _idle(runs: Sequence[Run], offered: Sequence[Field]) -> list[Field]:
    """The fields whose panels would have one colour, at every site and time of every run.

    Every frame counts, so that a short pulse is not missed. Most fields are settled by the first and the last.
    """
    spans = {
        field: (np.inf, -np.inf)
        for field in offered
        if field.variable != "biomass" and not (field.variable == "dead_biomass" and field.member)
    }
    for run in runs:
        for frame in np.roll(np.arange(len(run.times)), 1).tolist():
            for field, (low, high) in list(spans.items()):
                values = run.values(field, frame)[run.shown(field, frame)]
                low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
                spans[field] = low, high
                if low <= high and _shows(field, low, high):
                    del spans[field]
    return list(spans)


def _shows(field: Field, low: float, high: float) -> bool:
    """Whether a field with this range is worth a panel. Any exchange or death is, even at a steady rate."""
    peak = max(-low, high)
    if field.variable in ("exchange", "dead_biomass"):
        return peak > _NOISE
    if field.variable == "concentration" and peak <= _NOISE:
        return False
    return high - low > _LEAST_CHANGE * peak


def _idle_note(idle: Sequence[Field]) -> list[str]:
    names = [one_line(field.name.removeprefix("concentration:"), 40) for field in idle[:_MOST_NAMED]]
    more = f" and {len(idle) - _MOST_NAMED} more" * (len(idle) > _MOST_NAMED)
    return [f"Left out, as all but constant: {', '.join(names)}{more}."] if idle else []


def _most_used(
    runs: Sequence[Run], offered: Sequence[Field], idle: Sequence[Field]
) -> tuple[list[Field], list[str]]:
    """As many fields as read well on one slide. Several runs, and 3D, take more room per field."""
    crowded = len(runs) > 2 or len(runs[0].dims) == 3
    room = {"concentration": 2, "allocation": 2, "exchange": 1, "memory": 2}
    if not crowded:
        room = {"concentration": 4, "allocation": 4, "exchange": 2, "memory": 4}
    use, traded = _usage(runs)
    species = len(runs[0].members.get("biomass", []))
    apart = runs[0].is_graph and 1 < species <= 4  # one curve cannot show a mixture
    fields = [f for f in offered if f.variable == "biomass" and (f.member is not None) == apart]
    fields += [f for f in offered if f.name == "dead_biomass" and f not in idle]
    cuts = []
    for variable, most in room.items():
        members = [field for field in offered if field.variable == variable]
        axis = MEMBERS[variable]
        ranked = sorted((f for f in members if f not in idle), key=lambda field: -use[axis, field.member])
        if variable == "exchange":  # cross-feeding is of what the cells release
            ranked = [field for field in ranked if field.member in traded] or ranked
            ranked.sort(key=lambda field: -traded[field.member])
        if variable == "allocation":  # the species take turns
            owners = [runs[0].owners.get(str(field.member)) for field in ranked]
            turns = {field: owners[:n].count(owners[n]) for n, field in enumerate(ranked)}
            ranked.sort(key=turns.__getitem__)
        most = len(ranked) if len(ranked) <= 1.5 * most else most  # not worth leaving out a few
        fields += [field for field in members if field in ranked[:most]]
        if len(ranked) > most:
            cuts.append(f"{variable} for {most} of {len(members)} {axis}s")
    return fields, [f"The most used are shown: {', '.join(cuts)}."] if cuts else []


def _usage(runs: Sequence[Run]) -> tuple[Counter, Counter]:
    """How much each pathway and metabolite is used, and how much of each released metabolite is traded.

    A pathway counts by the biomass allocated to it, a metabolite by its release plus uptake. These
    only rank, so a few frames will do.
    """
    use: Counter = Counter()
    traded: Counter = Counter()
    for run in runs:
        fields = [field for field in run.fields() if field.variable in ("allocation", "exchange")]
        for frame in np.unique(np.linspace(0, len(run.times) - 1, _SAMPLED_FRAMES).astype(int)):
            for field in fields:
                values = run.values(field, frame)
                if field.variable == "allocation":
                    carrier = run.carrier(field, frame)
                    use["pathway", field.member] += np.sum(values if carrier is None else values * carrier)
                    continue
                released, taken = values.clip(min=0).sum(), -values.clip(max=0).sum()
                use["metabolite", field.member] += released + taken
                if released > 0:
                    traded[field.member] += min(released, taken)
    return use, traded
