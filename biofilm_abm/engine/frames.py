"""Saved states, and the labelled dataset that they make."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from biofilm_abm import __version__
from biofilm_abm.compiled.local import MADE, RELEASED, SIDES, SUPPLIED, TAKEN_UP, TALLIES, TRACE, USED
from biofilm_abm.engine.behaviour import Behaviour
from biofilm_abm.engine.measures import ruler_of
from biofilm_abm.scenario.names import field_names, pathway_labels, products, saved_metabolites
from biofilm_abm.scenario.schema import BY_SPECIES, Scenario
from biofilm_abm.scenario.sites import blocked, file_regions, region_shares
from biofilm_abm.space.outline import Ruler

Frame = dict[str, np.ndarray]  # each variable of the dataset, without its time axis

ENTRIES = ("initial", "supplied", "sides", "made", "used", "corrected", "final")
MEASURES = ("released", "taken_up", "cross_fed")
OF_METABOLITES = ("concentration", "exchange", BY_SPECIES)
# Rows of `Recording.amounts`, after the solver's tallies.
FINAL, CORRECTED = TALLIES, TALLIES + 1
_PLAIN = Behaviour()


class Recording:
    """Room for a number of frames, in the solver's own terms. Memory is taken up only as they are written."""

    def __init__(
        self,
        scenario: Scenario,
        capacity: int,
        ruler: Ruler | None,
        initial: np.ndarray | float = 0.0,
        remembered: int = 0,
    ) -> None:
        self.scenario, self.count, self._initial = scenario, 0, initial
        self.borrows = False  # if so, its one frame of fields is a view of the solver's arrays
        species, metabolites = len(scenario.species), len(scenario.metabolites)
        fields, sites = len(field_names(scenario)), int(np.prod(scenario.shape))
        shown = len(saved_metabolites(scenario))
        rows: dict[str, tuple[int, ...]] = {
            "concentration": (shown,),
            "biomass": (species,),
            "dead_biomass": (fields - metabolites - species,),
            "allocation": (len(pathway_labels(scenario)),),
            "exchange": (shown,),
            BY_SPECIES: (species, shown),
            "memory": (remembered,),
        }
        kept = [name for name in scenario.output.fields if name != "dead_biomass" or rows[name][0]]
        kept += ["memory"] * bool(remembered)
        self.fields = {name: np.empty((capacity, *rows[name], sites)) for name in kept}
        self.log_signal = np.empty((capacity, species, sites if scenario.control.range else 1))
        self._trace = TRACE * float(scenario.geometry.cells.volumes().sum())
        self.peak = np.empty((capacity, fields))  # the most that each field has held
        measured = ["height"] * ruler.from_side + ["radius"] if ruler else []
        self.outline = {name: np.empty(capacity) for name in measured}
        self.tank = np.empty((capacity, shown))
        self.volume = np.empty((capacity, sites * bool(scenario.stages)))
        self.amounts = np.empty((capacity, CORRECTED + 1, fields))

    def variables(self) -> dict[str, np.ndarray]:
        """The dataset's variables, for the frames written so far."""
        scenario, count = self.scenario, self.count
        found = {
            name: rows[:count].reshape(count, *rows.shape[1:-1], *scenario.shape)
            for name, rows in self.fields.items()
        }
        if "dead_biomass" in found:
            dead = np.zeros((count, len(scenario.species), *scenario.shape))
            dead[:, [species.death is not None for species in scenario.species.values()]] = found[
                "dead_biomass"
            ]
            found["dead_biomass"] = dead
        found |= {name: values[:count] for name, values in self.outline.items()}
        if scenario.tank:
            found["tank"] = self.tank[:count]
        if scenario.grows:
            found["volume"] = self.volume[:count]
        shape = scenario.shape if scenario.control.range else ()
        found["quorum"] = np.exp(self.log_signal[:count]).reshape(count, len(scenario.species), *shape)

        amounts = self.amounts[:count].transpose(1, 0, 2)
        ledger = amounts[[FINAL, SUPPLIED, SIDES, MADE, USED, CORRECTED, FINAL]]
        ledger[0] = self._initial
        initial, supplied, sides, made, used, corrected, final = ledger
        unexplained = np.abs(initial + supplied + sides + made - used + corrected - final)
        found["ledger"] = ledger.transpose(1, 2, 0)
        # Once a dose is washed out, all its entries are back at 0 but for the rounding of what it was.
        least = np.maximum(self._trace, 1e-3 * self.peak[:count])
        found["imbalance"] = (unexplained + corrected) / np.maximum(np.abs(ledger).max(axis=0), least)
        released, taken_up = np.maximum(amounts[[RELEASED, TAKEN_UP], :, : len(scenario.metabolites)], 0.0)
        # For what no cell releases, a rounding error would show as cross-feeding.
        released *= np.isin(list(scenario.metabolites), products(scenario))
        shown = np.isin(list(scenario.metabolites), saved_metabolites(scenario))
        found["cross_feeding"] = np.stack([released, taken_up, np.minimum(released, taken_up)], axis=-1)[
            :, shown
        ]
        return found


def build_dataset(
    scenario: Scenario,
    times: Sequence[float],
    frames: Sequence[Frame],
    findings: Sequence[str] = (),
    behaviour: Behaviour = _PLAIN,
) -> xr.Dataset:
    if not frames:
        return label(
            scenario, times, Recording(scenario, 0, ruler_of(scenario)).variables(), findings, behaviour
        )
    return label(
        scenario,
        times,
        {name: np.stack([frame[name] for frame in frames]) for name in frames[0]},
        findings,
        behaviour,
    )


def label(
    scenario: Scenario,
    times: Sequence[float] | np.ndarray,
    variables: dict[str, np.ndarray],
    findings: Sequence[str] = (),
    behaviour: Behaviour = _PLAIN,
) -> xr.Dataset:
    """Give the variables their axes, coordinates and units. `findings` are the warnings of the run itself."""
    space, units = scenario.dims, [scenario.metabolites[name].unit for name in saved_metabolites(scenario)]
    unit = "metabolite_unit" if len(set(units)) > 1 else units[0] if units else "g/L"
    described = {
        "concentration": (("metabolite", *space), unit, "concentration"),
        "biomass": (("species", *space), "g/L", "living biomass"),
        "dead_biomass": (("species", *space), "g/L", "dead biomass"),
        "allocation": (("pathway", *space), "1", "share of the species' resources"),
        "exchange": (("metabolite", *space), f"{unit}/h", "net release by the cells"),
        BY_SPECIES: (("species", "metabolite", *space), f"{unit}/h", "net release by each species"),
        "memory": (("name", *space), "1", "what each agent keeps"),
        "tank": (("metabolite",), unit, "concentration in the tank"),
        "quorum": (("species", *space) if scenario.control.range else ("species",), "g/L", "quorum signal"),
        "volume": (space, "um^3", "of each node"),
        "height": ((), "um", "of the colony, at its tallest place"),
        "radius": ((), "um", "of the colony"),
        "ledger": (("field", "entry"), "field_unit", "amount since the start"),
        "imbalance": (("field",), "1", "what the ledger leaves unexplained, relative to its largest entry"),
        "cross_feeding": (("metabolite", "measure"), "field_unit", "amount since the start"),
    }
    data = {
        name: xr.Variable(("time", *dims), variables[name], {"units": unit, "long_name": long_name})
        for name, (dims, unit, long_name) in described.items()
        if name in variables
    }
    attrs = {
        "title": scenario.title,
        "scenario": scenario.to_toml(),
        "spacing": scenario.spacing,
        "occupancy_threshold": scenario.occupancy_threshold,
        "warnings": json.dumps([*scenario.warnings, *findings]),
        "version": __version__,
        **behaviour.attributes,
    }
    if scenario.grid and not scenario.lattice.square:
        attrs |= {f"spacing_{axis}": scenario.lattice.step(axis) for axis in scenario.lattice.axes}
    if scenario.grid and scenario.grid.axial:
        attrs["axial"] = 1
    coords = _coordinates(scenario, times, units)
    if "memory" in data:
        coords["name"] = "name", np.array(list(behaviour.memory))
    return xr.Dataset(data, _indexed(coords), attrs)


def _indexed(coords: dict[str, tuple]) -> xr.Coordinates:
    """What xarray would make of these itself, in half the time."""
    variables, indexes = {name: xr.Variable(*entry) for name, entry in coords.items()}, {}
    for name, variable in variables.items():
        if variable.dims == (name,):
            indexes[name] = PandasIndex(
                pd.Index(variable.values, name=name), name, variable.dtype, fastpath=True
            )
            variables[name] = indexes[name].create_variables(variables)[name]
    return xr.Coordinates(variables, indexes)


def _coordinates(scenario: Scenario, times: Sequence[float] | np.ndarray, units: list[str]) -> dict[str, Any]:
    def words(dim: str, values: Sequence[str]) -> tuple[str, np.ndarray]:
        return dim, np.array(values, dtype=str)

    fields = field_names(scenario)
    amounts = [
        "amol" if name in scenario.metabolites and scenario.metabolites[name].unit == "mM" else "fg"
        for name in fields
    ]
    owners = [name for name, species in scenario.species.items() for _ in species.pathways]
    coords: dict[str, Any] = {
        "time": ("time", np.array(times, float), {"units": "h"}),
        "metabolite": words("metabolite", saved_metabolites(scenario)),
        "metabolite_unit": words("metabolite", units),
        "species": words("species", list(scenario.species)),
        "pathway": words("pathway", pathway_labels(scenario)),
        "pathway_species": words("pathway", owners),
        "field": words("field", fields),
        "field_unit": words("field", amounts),
        "entry": words("entry", ENTRIES),
        "measure": words("measure", MEASURES),
        "blocked": (scenario.dims, blocked(scenario), {"long_name": "0 open, 1 closed to biomass, 2 wall"}),
    }
    for dim, values in scenario.coords().items():
        coords[dim] = dim, values, {"units": "um"} if scenario.grid else {}
    if drawn := file_regions(scenario):  # the scenario's text does not hold these
        coords["mask"] = words("mask", drawn)
        coords["mask_share"] = (
            ("mask", *scenario.dims),
            np.array([region_shares(scenario, name) for name in drawn], np.float32),
        )
    if network := scenario.network:
        if not scenario.grows:
            coords["volume"] = "node", scenario.geometry.volumes(), {"units": "um^3"}
        coords["edge_from"] = words("edge", [edge.source for edge in network.edges])
        coords["edge_to"] = words("edge", [edge.target for edge in network.edges])
    return coords
