"""What a run found, in a few sentences. They come from the totals, so they are about the whole lattice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from biofilm_abm.render.amounts import amount, digits, duration, percent
from biofilm_abm.render.runs import Run
from biofilm_abm.scenario.names import dead_name

_MOST_NAMED = 4


def findings(run: Run) -> list[str]:
    """Paragraphs, of which the first gives the time."""
    parts = [_growth(run) + _size(run), _uptake(run) + _tank(run), _cross_feeding(run)]
    return [" ".join(sentences) for sentences in parts if sentences]


def last_table(run: Run, variable: str, rows: str) -> pd.DataFrame:
    """A variable of totals in the last frame."""
    return run.data[variable].isel(time=-1).transpose(rows, ...).to_pandas()  # type: ignore[return-value]


def exchanged(run: Run) -> pd.DataFrame:
    """By metabolite: `released`, `taken_up`, `cross_fed` and their `unit`. The most cross-fed come first."""
    if "cross_feeding" not in run.data or not run.names("metabolite"):
        return pd.DataFrame(columns=["released", "taken_up", "cross_fed", "unit"])
    table = last_table(run, "cross_feeding", "metabolite")
    table = table.assign(unit=["amol" if unit == "mM" else "fg" for unit in run.names("metabolite_unit")])
    return table.sort_values(["cross_fed", "released"], ascending=False, kind="stable")


def _listed(items: Sequence[str]) -> str:
    shown = list(items)
    if len(items) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(items) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _growth(run: Run) -> list[str]:
    species, when = run.names("species"), duration(run.times[-1])
    if "ledger" not in run.data or not species or not set(species) <= set(run.names("field")):
        return [f"These are the results at {when}."]
    ledger = last_table(run, "ledger", "field")
    before, after = (ledger.loc[species, entry].clip(lower=0) for entry in ("initial", "final"))
    start, end = before.sum(), after.sum()
    if amount(start, "fg") == amount(end, "fg"):
        sentences = [f"At {when}, living biomass was {amount(end, 'fg')}, as at the start."]
    else:
        change = ""
        if start > 0:
            change = f" ({digits(end / start)}-fold)"
            if end < 2 * start:
                change = f" (by {percent(abs(end / start - 1))})"
        verb = "rose" if end > start else "fell"
        sentences = [
            f"In {when}, living biomass {verb} from {amount(start, 'fg')} to {amount(end, 'fg')}{change}."
        ]
    if species[1:] and end > 0:
        shares = [
            f"{percent(after[name] / end)} {name}"
            + (f" ({percent(before[name] / start)} at the start)" if start > 0 else "")
            for name in after.sort_values(ascending=False, kind="stable").index
        ]
        sentences.append(f"It was then {_listed(shares)}.")
    if (dead := ledger["final"].reindex(list(map(dead_name, species))).sum()) > 0:
        sentences.append(f"There was also {amount(dead, 'fg')} of dead biomass.")
    return sentences


def sizes_of(run: Run) -> list[str]:
    """Those of `height` and `radius` that the run has. A film from side to side has no radius to speak of."""
    film = "height" in run.data and run.occupied(run.colony(len(run.times) - 1)).any(axis=-2).all()
    return [name for name in ("height", "radius") if name in run.data and not (film and name == "radius")]


def _size(run: Run) -> list[str]:
    sizes = [
        f"a {name} of {amount(value, 'µm')}"
        for name in sizes_of(run)
        if (value := run.data[name].values[-1]) > 0
    ]
    return [f"The colony had {_listed(sizes)}."] if sizes else []


def _uptake(run: Run) -> list[str]:
    table = exchanged(run)
    eaten = table[(table.released <= 0) & (table.taken_up > 0)].sort_values("taken_up", ascending=False)
    items = [f"{amount(row.taken_up, row.unit)} of {name}" for name, row in eaten.iterrows()]
    sentences = [f"Cells took up {_listed(items)}."] if items else []
    if items and "ledger" in run.data:
        totals = run.data["ledger"].sel(entry="final").transpose("field", "time").to_pandas()
        spent = [
            str(name)
            for name, total in totals.iterrows()  # type: ignore[union-attr]
            if name in eaten.index and total.iloc[-1] < 0.01 * total.max()
        ]
        sentences += [f"Under 1% of the {_listed(spent)} was left."] if spent else []
    return sentences


def _tank(run: Run) -> list[str]:
    if "tank" not in run.data:
        return []
    levels = run.data["tank"].transpose(..., "time").to_numpy().reshape(-1, len(run.times))
    items = [
        f"{amount(level[-1], unit)} of {name}"
        for name, unit, level in zip(
            run.names("metabolite"), run.names("metabolite_unit"), levels, strict=True
        )
        if np.any(level)
    ]
    return [f"The tank then held {_listed(items)}."] if items else []


def _cross_feeding(run: Run) -> list[str]:
    table = exchanged(run)
    if table.empty or not run.names("species"):
        return []
    released, sentences = table[table.released > 0], []
    for name, row in released.head(_MOST_NAMED).iterrows():
        fate = "and none was taken up"
        if row.cross_fed > 0:  # molecules are not traced, so this is a bound if the medium has some too
            fate = f"and took up {percent(row.cross_fed / row.released)} as much"
        if row.taken_up > 1.001 * row.released:
            fate = f"and took up {amount(row.taken_up, row.unit)}, so some came from elsewhere"
        sentences.append(f"Cells released {amount(row.released, row.unit)} of {name}, {fate}.")
    if len(released) > _MOST_NAMED:
        sentences.append(f"They released {len(released) - _MOST_NAMED} more of the metabolites too.")
    saved = len(run.names("field")) <= len(table) + sum(
        name in run.names("field") for one in run.names("species") for name in (one, dead_name(one))
    )
    none = "No metabolite was released, so there was no cross-feeding."
    return sentences or [none if saved else "None of the saved metabolites was released."]
