"""A constraint-based model in a medium, as plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
ZERO = 1e-9  # mmol per g of biomass; smaller amounts are rounding error


@dataclass(frozen=True)
class Network:
    """Fluxes v, in mmol/g/h, obey `stoichiometry` v = 0 and `lower` <= v <= `upper`, which allow v = 0.

    A *conversion* is `exchange` v / v[growth]: what a flux releases (positive) and takes up (negative) of
    each followed metabolite, in mmol per g of biomass formed.
    """

    name: str
    reactions: list[str]  # their ids
    stoichiometry: csr_array  # (metabolites, reactions)
    lower: Floats
    upper: Floats
    forced: Floats  # the flux nearest to 0 that the model itself allows; `lower` and `upper` leave it out
    growth: int  # the reaction whose flux is the growth rate, 1/h
    followed: list[str]  # their names in the scenario
    exchange: Floats  # (followed, reactions): release per unit of flux
    top_uptake: Floats  # (followed,) mmol/g/h; 0 if it is not in the medium
    unlimited: list[str]  # the exchanges that are in the medium but not followed

    @property
    def substrates(self) -> list[int]:
        """Indices of the followed metabolites that may be taken up."""
        return np.flatnonzero(self.top_uptake).tolist()
