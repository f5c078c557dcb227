"""Comparing a colony on a lattice with the network of a few nodes that stands for it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from biofilm_abm.analysis.compare.assumptions import assumptions
from biofilm_abm.analysis.compare.extent import spreads
from biofilm_abm.analysis.compare.fit import fit_rates, network_biomass, relative_gap, scaled
from biofilm_abm.analysis.compare.network import Network, network_of
from biofilm_abm.analysis.compare.partition import Partition, check_choice
from biofilm_abm.analysis.compare.reduction import Reduction, check_reducible
from biofilm_abm.analysis.compare.reference import Reference
from biofilm_abm.analysis.compare.tables import Tables
from biofilm_abm.analysis.compare.verdict import verdict, with_whole
from biofilm_abm.errors import InputError, RunError
from biofilm_abm.model import ColonyModel
from biofilm_abm.results.files import reporting_failed_writes, write_bytes
from biofilm_abm.results.folder import Folder
from biofilm_abm.results.run_folder import REPORT
from biofilm_abm.results.tables import csv_lines
from biofilm_abm.scenario.load import Source, load_quietly, load_scenario
from biofilm_abm.scenario.values import NAMED_P

TABLE, ERRORS, VERDICT, PLOT = "comparison.csv", "errors.csv", "verdict.txt", "comparison.png"
NETWORKS = {"two_node": "two_node.toml", "fitted": "fitted.toml"}  # by the dataset's attribute
MOST_NODES, MOST_REGIONS, MOST_REGIMES = 64, 6, 24
_MOST_STEPS, _MOST_MOVING_STEPS = 1000, 24  # splitting a colony anew costs a linear solve at each time


def compare(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    p: Iterable[float | str] | None = None,
    nodes: Iterable[int] = (),
    regions: Iterable[str] = (),
    nutrient: str | None = None,
    fit: bool = False,
    force: bool = False,
) -> xr.Dataset:
    """Run a lattice and its two-node reduction for each `p`, by default the four named regimes.

    The compartments are the named `regions` and the rest, or else the halves near to and far from
    `nutrient`, by default the limiting one. `nodes` adds finer networks, and `fit` one with fitted rates.
    The dataset has biomass(model, regime, compartment, time) and its error, and says what they show in
    `attrs["verdict"]`. With `out`, the tables and the network are written to that folder.
    """
    comparison = Comparison(scenario, p, nodes, regions, nutrient, fit)
    if out is None:
        return comparison.run()
    with comparison_folder(out) as folder:
        return comparison.run_into(folder, force)


def comparison_folder(path: str | os.PathLike[str]) -> Folder:
    return Folder(path, "comparison", (TABLE, ERRORS, VERDICT, *NETWORKS.values(), PLOT, REPORT))


class Comparison:
    """A checked request. Nothing runs until `run`."""

    def __init__(
        self,
        source: Source,
        p: Iterable[float | str] | None,
        nodes: Iterable[int],
        regions: Iterable[str],
        nutrient: str | None,
        fit: bool,
    ) -> None:
        self.scenario = scenario = load_scenario(source)
        check_reducible(scenario)
        self._nodes, self._regions = _listed(nodes), _listed(regions)
        self._nutrient, self._fit = nutrient, fit
        check_choice(scenario, self._regions, nutrient)
        if len(self._regions) > MOST_REGIONS:
            raise InputError(f"regions: expected at most {MOST_REGIONS}")
        if not all(isinstance(count, Integral) and 2 <= int(count) <= MOST_NODES for count in self._nodes):
            raise InputError(f"nodes: expected whole numbers from 2 to {MOST_NODES}, not {self._nodes}")
        given = sorted(NAMED_P.values()) if p is None else _listed(p)
        if not 1 <= len(given) <= MOST_REGIMES or None in given:
            raise InputError(f"p: expected from 1 to {MOST_REGIMES} values")
        names = {value: name for name, value in NAMED_P.items()}
        values = [load_quietly(scenario, {"control.p": one}).control.p for one in given]
        self.regimes = {names.get(value, f"p = {value:.15g}"): value for value in values}
        own = [name for name, value in self.regimes.items() if value == scenario.control.p]
        self._reference = [*own, *self.regimes][0]
        times = scenario.frame_times()
        most = _MOST_MOVING_STEPS if spreads(scenario).any() and not self._regions else _MOST_STEPS
        self._times = np.append(times[: -1 : -(-(len(times) - 1) // most)], times[-1])
        self.lattice_runs = 2 * len(self.regimes) + 1

    def run(self, on_progress: Callable[[float], None] = lambda _: None) -> xr.Dataset:
        """`on_progress` is told how many of the `lattice_runs` are done."""
        on_progress(0)
        with _naming(f"the lattice, {self._reference}"):
            reference = Reference(load_quietly(self.scenario, {"control.p": self.regimes[self._reference]}))
        partition = Partition(self.scenario, reference, self._regions, self._nutrient)
        reduction = Reduction(partition, reference)
        courses = reduction.courses({2, *self._nodes})
        networks = {f"{len(one.parents)} nodes": network_of(reduction, one) for one in courses}
        on_progress(1)

        tolerance, runs = self.scenario.solver.tolerance, []
        for one, regime in product((tolerance, _other(tolerance)), self.regimes):
            with _naming(f"the lattice, {regime}"):
                runs.append(lattice_biomass(partition, self.regimes[regime], self._times, one))
            on_progress(1 + len(runs))
        lattice, check = np.split(np.array(runs), 2)

        notes = assumptions(reduction, self._reference, lattice.sum(axis=1).max())
        if missing := [count for count in self._nodes if count > 2 and f"{count} nodes" not in networks]:
            notes.append(
                f"There is no network of {', '.join(map(str, missing))} nodes: each compartment has at least "
                "one, and sites that are alike stay together."
            )
        name, (tables, parents) = next(iter(networks.items()))
        attrs = {"assumptions": "\n".join(notes), "two_node": _toml(tables, notes)}
        attrs["network_tolerance"] = tolerance = tables["solver"]["tolerance"]
        if self._fit:
            target = lattice[list(self.regimes).index(self._reference)]
            factors = fit_rates(tables, parents, self.regimes[self._reference], self._times, target)
            networks["fitted"] = Network(scaled(tables, factors), parents)
            attrs["factors"] = ", ".join(
                f"{name} {kind} x {one:.3g}" for (name, kind), one in factors.items()
            )
            note = f"Fitted to the {self._reference} run: {attrs['factors']}."
            attrs["fitted"] = _toml(networks["fitted"].tables, [*notes, note])
        curves = {"lattice": lattice} | {name: self._curves(name, one) for name, one in networks.items()}
        tighter = self._curves(name, Network(tables | {"solver": {"tolerance": _other(tolerance)}}, parents))
        errors = np.abs([lattice - check, curves[name] - tighter]).max(axis=-1)
        nodes = [partition.sites.sum(), *(len(one.parents) for one in networks.values())]
        data = self._dataset(partition, curves, errors, nodes).assign_attrs(attrs)
        return data.assign_attrs(verdict=verdict(data))

    def _curves(self, name: str, network: Network) -> np.ndarray:
        scenario, found = load_quietly(network.tables), []
        for regime, p in self.regimes.items():
            with _naming(f"the network of {name}, {regime}"):
                found.append(network_biomass(scenario, network.parents, p, self._times))
        return np.array(found)

    def _dataset(
        self,
        partition: Partition,
        curves: dict[str, np.ndarray],
        solver_errors: np.ndarray,
        nodes: Sequence[int],
    ) -> xr.Dataset:
        scenario, dims = self.scenario, ("model", "regime", "compartment", "time")
        biomass = np.array(list(curves.values()))
        error = np.abs(relative_gap(biomass, biomass[0])).max(axis=-1)
        described = {
            "biomass": (dims, biomass, "fg", "living biomass"),
            "error": (dims[:3], error, "1", "largest gap to the lattice, over the lattice's growth"),
            "solver_error": (
                dims[1:3],
                solver_errors[0],
                "fg",
                "largest change of the lattice with the tolerance",
            ),
            "network_error": (dims[1:3], solver_errors[1], "fg", "the same for the smallest network"),
            "volume": (dims[2:3], partition.sizes * partition.site_volume, "um^3", "volume"),
            "partition": (
                scenario.dims,
                scenario.lattice.crop(partition.compartment).reshape(scenario.shape),
                "1",
                "compartment, or -1",
            ),
        }
        variables = {
            name: (axes, values, {"units": unit, "long_name": long_name})
            for name, (axes, values, unit, long_name) in described.items()
        }
        coords: dict[str, Any] = {dim: (dim, at, {"units": "um"}) for dim, at in scenario.coords().items()}
        coords |= {"model": list(curves), "nodes": ("model", list(nodes)), "compartment": partition.names}
        coords |= {"regime": list(self.regimes), "p": ("regime", list(self.regimes.values()))}
        coords["time"] = "time", self._times, {"units": "h"}
        attrs = {"title": scenario.title or scenario.name, "reference": self._reference}
        return xr.Dataset(variables, coords, attrs | {"spreads": int(spreads(scenario).any())})

    def run_into(
        self, folder: Folder, force: bool, on_progress: Callable[[float], None] = lambda _: None
    ) -> xr.Dataset:
        """Run, and write to a folder that the caller has locked. Earlier results stay until there are new ones."""
        folder.refuse_foreign_files(self.scenario)
        if (folder.path / TABLE).exists() and not force:
            raise InputError(
                f"{folder.path} already holds a comparison. Add --force to replace it, or choose another folder."
            )
        data = self.run(on_progress)
        with reporting_failed_writes(folder.path):
            folder.clear()
            folder.describe(self.scenario, p=list(self.regimes.values()), regions=self._regions)
            for key, name in (NETWORKS | {"verdict": VERDICT}).items():
                if key in data.attrs:
                    write_bytes(folder.path / name, (data.attrs[key].rstrip() + "\n").encode())
            write_bytes(folder.path / ERRORS, _csv(with_whole(data).error[1:]))
            write_bytes(folder.path / TABLE, _csv(data.biomass))
        return data


def lattice_biomass(partition: Partition, p: float, times: np.ndarray, tolerance: float) -> np.ndarray:
    """(compartment, time) in fg."""
    settings = {"control.p": p, "solver.tolerance": tolerance, "output.fields": []}
    simulation, sums = ColonyModel(load_quietly(partition.scenario, settings)).simulation, []
    for time in times.tolist():
        simulation.frame_at(time)
        sums.append(partition.biomass(simulation.state).sum(axis=0))
    return np.transpose(sums) * partition.site_volume


def _other(tolerance: float) -> float:
    """With which to measure the solver's error."""
    return tolerance / 10 if tolerance > 1e-11 else tolerance * 10


@contextmanager
def _naming(run: str) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"On {run}: {error}") from None


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)


def _toml(tables: Tables, notes: Sequence[str]) -> str:
    return "".join(f"# {note}\n" for note in notes) + tomli_w.dumps(tables)


def _csv(values: xr.DataArray) -> bytes:
    table = values.to_dataframe(f"{values.name} [{values.units}]").reset_index()
    table = table.rename(columns={"time": "time [h]"})
    first = ["model", "nodes", "regime", "p"]
    table = table[[*first, *table.columns.drop(first)]]
    return csv_lines([table.columns, *table.astype(object).to_numpy().tolist()])
