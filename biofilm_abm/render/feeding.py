"""Who feeds whom, from the exchange by species."""

import numpy as np
import pandas as pd
import xarray as xr

from biofilm_abm.results.variables import SPACE, volumes_of


def feeding(data: xr.Dataset) -> pd.DataFrame:
    """The amount of each metabolite that went from one species to another, or to itself at another site.

    Molecules are not traced. Of what is both released and taken up over the run, each pair gets its share of the
    release times its share of the uptake. The rates are integrated over the saved frames.
    """
    space, rates = [dim for dim in SPACE if dim in data.dims], []
    for frame in range(data.sizes["time"]):
        amounts = data.species_exchange.isel(time=frame).transpose(
            "species", "metabolite", *space
        ).values * volumes_of(data, frame)
        rates.append(
            [np.maximum(sign * amounts, 0).reshape(*amounts.shape[:2], -1).sum(axis=-1) for sign in (1, -1)]
        )
    released, taken = np.trapezoid(rates, data.time.values, axis=0)
    passed = (
        released[:, None] * taken / np.maximum(np.maximum(released.sum(axis=0), taken.sum(axis=0)), 1e-300)
    )
    names, units = (
        data.species.values,
        ["amol" if unit == "mM" else "fg" for unit in data.metabolite_unit.values],
    )
    rows = [
        (names[giver], names[taker], data.metabolite.values[one], passed[giver, taker, one], units[one])
        for giver, taker, one in np.argwhere(passed > 1e-6 * np.maximum(released, taken).sum(axis=0))
    ]
    return pd.DataFrame(rows, columns=["from", "to", "metabolite", "amount", "unit"]).sort_values(
        "amount", ascending=False
    )
