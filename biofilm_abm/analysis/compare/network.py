"""A reduction as a scenario that runs by itself."""

from typing import NamedTuple

import numpy as np

from biofilm_abm.analysis.compare.layout import Layout
from biofilm_abm.analysis.compare.reduction import Course, Reduction
from biofilm_abm.analysis.compare.tables import Tables, by_node, edge_tables, supply_table, unused_name
from biofilm_abm.analysis.compare.timed import network_changes
from biofilm_abm.scenario.names import dead_name, initial_values
from biofilm_abm.scenario.sites import WALL, blocked, site_values
from biofilm_abm.scenario.stages import FIRST_SERIES
from biofilm_abm.scenario.values import Spatial

# A network is cheap, so its own error can be negligible. One that grows stops more often the tighter this is.
_TOLERANCE, _TOLERANCE_IF_GROWING = 1e-8, 5e-4


class Network(NamedTuple):
    tables: Tables  # a whole scenario
    parents: np.ndarray  # the compartment of each node of the colony; those come first


def network_of(reduction: Reduction, course: Course) -> Network:
    scenario, count = reduction.scenario, len(course.parents)
    tables, names = scenario.to_dict(), _names(reduction, count)
    for key in ("grid", "regions", "biomass", "changes", "output", "fit", "tank"):
        tables.pop(key, None)
    tables["title"] = f"{scenario.name} reduced to {count} nodes"
    tight = min(scenario.solver.tolerance, _TOLERANCE)
    tables["solver"] = {"tolerance": _TOLERANCE_IF_GROWING if reduction.reference.grows else tight}
    _set_contents(tables, reduction, course, names)
    series = [FIRST_SERIES, *(f"changed {number}" for number in range(1, len(reduction.conditions)))]
    _set_transport(tables, [_stages(reduction, course, names, *one) for one in enumerate(series)])
    regions: Tables = {}
    if len(names) > count:
        regions[unused_name("no cells", names)] = {"nodes": names[count:], "blocks": "biomass"}

    def layout_at(time: float) -> Layout:
        return min(course.shapes, key=lambda one: abs(one.snapshot.time - time)).layout

    named = dict(zip(reduction.conditions, series, strict=True))
    changes = network_changes(scenario, reduction.history, layout_at, named, names, regions)
    tables |= {key: one for key, one in {"regions": regions, "changes": changes}.items() if one}
    # The stages are most of the file, so they come last.
    return Network(dict(sorted(tables.items(), key=lambda entry: entry[0] == "stages")), course.parents)


def _names(reduction: Reduction, count: int) -> list[str]:
    names = list(reduction.partition.names)
    if count > len(names):
        names = [f"node {number}" for number in range(count)]
    for number in range(len(reduction.medium.holders(count))):
        names.append(
            unused_name("medium" if reduction.medium.layers(count) == 1 else f"medium {number}", names)
        )
    return names + [unused_name("tank", names)] * bool(reduction.scenario.tank)


def _set_contents(tables: Tables, reduction: Reduction, course: Course, names: list[str]) -> None:
    """Initial values, processes and the control law."""
    scenario, layouts = reduction.scenario, [one.layout for one in course.shapes]
    first, habitable = layouts[0], scenario.lattice.spread(blocked(scenario) == 0, False)

    def on_cells(spatial: Spatial) -> np.ndarray:
        return scenario.lattice.spread(site_values(scenario, spatial) * (blocked(scenario) != WALL))

    def over_the_run(spatial: Spatial) -> np.ndarray:
        means = [one.mean(on_cells(spatial)) for one in layouts]
        return np.average(means, axis=0, weights=[one.volume for one in layouts])

    for name, metabolite in scenario.metabolites.items():
        table = {
            key: one for key, one in tables["metabolites"][name].items() if key in ("unit", "molar_mass")
        }
        start = first.density(
            name, on_cells(metabolite.initial), metabolite.tank.initial if metabolite.tank else 0
        )
        tables["metabolites"][name] = table | {"initial": by_node(names, start)}
    for name, species in scenario.species.items():
        table = tables["species"][name]
        for field, place in [(name, table)] + [(dead_name(name), table.get("death"))] * bool(species.death):
            values = on_cells(initial_values(scenario)[field]) * habitable
            start = first.density(field, values)
            # Traces beyond the colony's edge belong to no node.
            start *= values @ reduction.partition.volume / (start @ first.volume or 1.0)
            place["initial"] = by_node(names, start)
        table.get("spreading", {}).pop("wetting", None)
    for name, process in scenario.processes.items():
        can = np.all([first.holds(field) for field in process.stoichiometry], axis=0)
        tables["processes"][name]["rate"] = by_node(names, over_the_run(process.rate) * can)
    control = tables["control"]
    control["occupancy_threshold"] = scenario.occupancy_threshold
    if not isinstance(scenario.control.weights, float):
        control["weights"] = by_node(names, over_the_run(scenario.control.weights))
    if scenario.control.normalization == "paper":
        control["normalization"] = "per_site"
        for table in (control, *tables["species"].values()):
            if "sigma" in table:
                table["sigma"] *= int(reduction.partition.sites.sum())


def _stages(reduction: Reduction, course: Course, names: list[str], number: int, series: str) -> list[Tables]:
    """Those under one set of conditions, each with all that it has."""
    unit, reference, held = reduction.partition.site_volume, reduction.reference, reduction.conditions[number]
    supplied = [
        name
        for name in reduction.scenario.metabolites
        if any(one[name].outside.any() for shape in course.shapes for one in shape.transport.values())
    ]
    found = []
    for index, (_, layout, transport, census) in enumerate(course.shapes):
        stage: Tables = {"series": series} if number else {}
        if reference.grows:
            stage |= {"at": float(course.at[index]), "biomass": float(reference.stage_biomass[index])}
        stage["volume"] = by_node(names, layout.volume * unit)
        if census and reduction.scenario.biomass.detach:
            stage["outlet"] = dict(zip(names, (census.openings.outside * unit).tolist(), strict=True))
        stage["supply"] = {
            name: supply_table(names, layout.volume, transport[held][name]) for name in supplied
        }
        stage["edges"] = edge_tables(
            names,
            layout.volume,
            {name: one.between for name, one in transport[held].items()},
            census.openings.between * unit if census else None,
            {name: passed * unit for name, passed in course.handovers[index].items()},
        )
        found.append(stage)
    return found


def _set_transport(tables: Tables, series: list[list[Tables]]) -> None:
    """The first stage becomes the network itself. There are `stages` only if it grows or its conditions change."""
    first = series[0][0]
    nodes = {name: {"volume": volume} for name, volume in first["volume"].items()}
    for name, outlet in first.pop("outlet", {}).items():
        nodes[name] |= {"outlet": outlet} if outlet else {}
    tables["network"] = {"nodes": nodes, "edges": first.pop("edges")}
    for name, supply in first.pop("supply").items():
        tables["metabolites"][name]["supply"] = supply
    for stages in series:
        del stages[0]["volume"]
    if len(series) > 1 or len(series[0]) > 1:
        tables["stages"] = [stage for stages in series for stage in stages]
    opened = any("opening" in edge for edge in tables["network"]["edges"]) or any(
        "outlet" in node for node in nodes.values()
    )
    if len(series[0]) == 1 and not opened:
        for table in tables["species"].values():
            table.pop("spreading", None)
