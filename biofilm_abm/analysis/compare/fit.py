"""Running a network, measuring its error, and fitting its rates to one run of the lattice."""

import copy
from collections.abc import Mapping

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from biofilm_abm.analysis.compare.tables import Tables
from biofilm_abm.model import ColonyModel
from biofilm_abm.scenario.load import Source, load_quietly

Factors = Mapping[tuple[str, str], float]  # by metabolite, and "exchange" or "supply"

_WIDEST = np.log(1e3)  # a fitted rate stays within this factor of the derived one
_PULL = 1e-3  # toward the derived rates: it settles those about which the curves say nothing
_MOST_STEPS = 40


def network_biomass(network: Source, parents: np.ndarray, p: float, times: np.ndarray) -> np.ndarray:
    """(compartment, time) in fg. `parents` is the compartment of each of the first nodes."""
    scenario = load_quietly(network)
    scenario = scenario.model_copy(update={"control": scenario.control.model_copy(update={"p": p})})
    frames = map(ColonyModel(scenario).simulation.frame_at, times.tolist())
    amounts = [
        frame["biomass"].sum(axis=0) * frame.get("volume", scenario.nodes.volumes()) for frame in frames
    ]
    return np.array([np.bincount(parents, row[: len(parents)]) for row in amounts]).T


def relative_gap(biomass: np.ndarray, lattice: np.ndarray) -> np.ndarray:
    """The difference between curves (..., time), over how much the lattice's changes in the whole run.

    Over the biomass itself, a network would look right for a film that hardly grows whatever it predicted.
    """
    change = np.maximum(np.ptp(lattice, axis=-1), 1e-3 * lattice.max(axis=-1))
    return (biomass - lattice) / np.maximum(change, 1e-300)[..., None]


def scaled(tables: Tables, factors: Factors) -> Tables:
    """A copy of a network with its rates multiplied."""
    tables = copy.deepcopy(tables)
    for (name, kind), factor in factors.items():
        for supply in _supplies(tables, name) if kind == "supply" else ():
            supply["rate"] = {node: rate * factor for node, rate in supply["rate"].items()}
        for exchange in _exchanges(tables, name) if kind == "exchange" else ():
            exchange[name] *= factor
    return tables


def _supplies(tables: Tables, name: str) -> list[Tables]:
    found = [tables["metabolites"][name].get("supply")]
    found += [stage.get("supply", {}).get(name) for stage in tables.get("stages", ())]
    return [supply for supply in found if supply and supply["rate"]]


def _exchanges(tables: Tables, name: str) -> list[Tables]:
    edges = (
        edge for table in (tables["network"], *tables.get("stages", ())) for edge in table.get("edges", ())
    )
    return [edge["exchange"] for edge in edges if name in edge.get("exchange", ())]


def fit_rates(
    tables: Tables, parents: np.ndarray, p: float, times: np.ndarray, lattice: np.ndarray
) -> Factors:
    """For each metabolite, the factors on its exchange between nodes and with the outside that fit best."""
    metabolites = tables.get("metabolites", {})
    keys = [(name, "exchange") for name in metabolites if _exchanges(tables, name)]
    keys += [(name, "supply") for name in metabolites if _supplies(tables, name)]
    if not keys:
        return {}

    def factors(logarithms: np.ndarray) -> Factors:
        return dict(zip(keys, np.exp(logarithms).tolist(), strict=True))

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        gaps = relative_gap(network_biomass(scaled(tables, factors(logarithms)), parents, p, times), lattice)
        return np.append(gaps / np.sqrt(gaps.size), _PULL * logarithms)

    def slopes(logarithms: np.ndarray) -> np.ndarray:
        """SciPy's own steps are so short that they would measure the solver's error."""
        return approx_fprime(logarithms, residuals, 1e-3)

    bounds = (-_WIDEST, _WIDEST)
    return factors(
        least_squares(residuals, np.zeros(len(keys)), slopes, bounds, ftol=1e-4, max_nfev=_MOST_STEPS).x
    )
