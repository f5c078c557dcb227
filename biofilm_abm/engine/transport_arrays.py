"""From a scenario's lattice or network, diffusivities, supplies and sides to the arrays of `space`."""

import numpy as np

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.engine.columns import Columns
from biofilm_abm.engine.edge_arrays import Links, links_of
from biofilm_abm.scenario.biology import Boundary, InTank, Side, Supply
from biofilm_abm.scenario.names import dead_name
from biofilm_abm.scenario.processes import Tank
from biofilm_abm.scenario.schema import Scenario, SupplyChange
from biofilm_abm.scenario.sites import roughness
from biofilm_abm.space.diffusion import UNCHANGED, Diffusion
from biofilm_abm.space.geometry import SIDES
from biofilm_abm.space.mesh import Mesh, lattice_mesh, network_mesh
from biofilm_abm.space.metric import metric_of
from biofilm_abm.space.outline import MONOLAYER
from biofilm_abm.space.spreading import Spreading, Surface


def mesh_of(scenario: Scenario) -> Mesh:
    if scenario.network:
        return network_mesh(scenario.shape[0], links_of(scenario))
    return lattice_mesh(scenario.lattice.cells, int(scenario.tank is not None))


def _outer_faces(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The site and the side of every outer face that is open at some time, sorted by site."""
    scenario = columns.scenario
    boundaries = [one.boundary for one in scenario.metabolites.values()]
    boundaries += [boundary for change in scenario.changes for boundary in change.boundary.values()]
    faces = [np.zeros((2, 0), np.int64)]
    for side, name in enumerate(SIDES):
        if any(name in boundary for boundary in boundaries) or (scenario.tank and scenario.tank.side == name):
            sites = scenario.lattice.cells.side_sites(name)
            sites = sites[columns.open_to_metabolites[sites]]
            faces.append(np.array([sites, np.full_like(sites, side)]))
    sites, sides = np.concatenate(faces, axis=1)
    order = np.argsort(sites, kind="stable")
    return sites[order], sides[order]


def set_supply(diffusion: Diffusion, columns: Columns, name: str, supply: Supply | SupplyChange) -> None:
    row = columns.fields[name]
    diffusion.supplied[row] = 1
    for values, given in ((diffusion.supply_rate, supply.rate), (diffusion.supply_level, supply.level)):
        if given is not None:
            values[row, columns.sites] = columns.values(given, name)


def set_boundary(diffusion: Diffusion, columns: Columns, name: str, boundary: Boundary) -> None:
    row = columns.fields[name]
    for side_name, given in boundary.items():
        side, depth = list(SIDES).index(side_name), columns.scenario.lattice.cells.side_depth(side_name)
        resistance = 0.0 if given.fixed is not None else depth / given.transfer if given.transfer else np.inf
        diffusion.side_gap[side] = (
            columns.scenario.lattice.cells.side_distance(side_name) * depth / diffusion.metric.square
        )
        diffusion.side_resistance[row, side] = resistance
        diffusion.side_value[row, side] = given.fixed or given.bulk or 0.0
        diffusion.side_inflow[row, side] = (given.flux or 0.0) / depth


def _connect_tank(diffusion: Diffusion, columns: Columns, name: str, tank: Tank, inside: InTank) -> None:
    """To the lattice it is a side, and its feed is a supply."""
    row, held = columns.fields[name], inside.transfer is None
    side = (
        Side.model_construct(fixed=0.0) if held else Side.model_construct(transfer=inside.transfer, bulk=0.0)
    )
    set_boundary(diffusion, columns, name, {tank.side: side})
    diffusion.tank_side[row], diffusion.supplied[row] = list(SIDES).index(tank.side), 1
    diffusion.supply_rate[row, columns.sites.stop], diffusion.supply_level[row, columns.sites.stop] = (
        tank.dilution,
        inside.feed,
    )


def diffusion_arrays(columns: Columns, spreads: bool) -> Diffusion:
    scenario, mesh, count = columns.scenario, columns.mesh, len(columns.scenario.metabolites)
    if any(edge.flow.keys() - scenario.metabolites.keys() for edge in scenario.all_edges()):
        count = len(columns.fields)
    side_site, side = _outer_faces(columns)
    empty_rate, rate = columns.zeros(2, count + 1)
    drift, supply_rate, supply_level = columns.zeros(3, count)
    diffusion = Diffusion(
        metabolites=count,
        metric=metric_of(scenario.geometry, mesh),
        empty_rate=empty_rate,
        filled_rate=np.full(count + 1, UNCHANGED),
        rate=rate,
        fullness=columns.zeros(),
        sharp=int(scenario.biomass.surface == "sharp"),
        layer=columns.zeros(),
        stale=np.zeros(count + 1, np.int64),
        moves=np.zeros(count + 1, np.int64),
        faces=columns.zeros(count + 1, mesh.axes),
        links=np.zeros((count + 1, len(mesh.link_site))),
        drift=drift,
        supplied=np.zeros(count, np.int64),
        supply_rate=supply_rate,
        filled_supply=np.full(count, UNCHANGED),
        supply_level=supply_level,
        first_side=np.searchsorted(side_site, np.arange(0, columns.count + columns.tank + BLOCK, BLOCK)),
        side_site=side_site + columns.start,
        side=side,
        tank_side=np.full(count, -1),
        side_gap=np.zeros(len(SIDES)),
        side_resistance=np.full((count, len(SIDES)), np.inf),
        side_value=np.zeros((count, len(SIDES))),
        side_inflow=np.zeros((count, len(SIDES))),
    )
    area = diffusion.metric.square
    for row, (name, metabolite) in enumerate(scenario.metabolites.items()):
        if scenario.grid and metabolite.diffusivity is not None:
            empty_rate[row, columns.sites] = columns.values(metabolite.diffusivity, name) / area
        elif scenario.grid and metabolite.exchange_rate is not None:
            empty_rate[row, columns.sites] = columns.values(metabolite.exchange_rate, name)
        if metabolite.filled and metabolite.filled.diffusivity is not None:
            diffusion.filled_rate[row] = metabolite.filled.diffusivity / area
        if metabolite.filled and metabolite.filled.supply_rate is not None:
            diffusion.filled_supply[row] = metabolite.filled.supply_rate
        diffusion.moves[row] = diffusion.filled_rate[row] > 0 or empty_rate[row].any()
        if metabolite.supply:
            set_supply(diffusion, columns, name, metabolite.supply)
        set_boundary(diffusion, columns, name, metabolite.boundary)
        if scenario.tank and metabolite.tank:
            _connect_tank(diffusion, columns, name, scenario.tank, metabolite.tank)
    if scenario.network:
        links, volume = Links(columns, diffusion), scenario.geometry.volumes()
        links.set_rates(links.carried(scenario.network.edges, volume), volume)
    if spreads:
        empty_rate[count, columns.sites] = (
            columns.open_to_biomass * scenario.geometry.spread(roughness(scenario)) / area
        )
        diffusion.moves[count] = 1
    return diffusion


def _surface(columns: Columns, density: float) -> Surface:
    """Biomass lies on whatever is closed to it, and on the bottom. With no `density`, nothing wets."""
    pairs, conductance, monolayer = np.zeros((2, 0), np.int64), np.zeros(0), 1.0
    if density:
        lattice, cells = columns.scenario.lattice, columns.scenario.lattice.cells
        monolayer = density * MONOLAYER / lattice.step("y")
        is_open, index = (
            columns.open_to_biomass.reshape(cells.shape),
            np.arange(cells.count).reshape(cells.shape),
        )
        lies = np.diff(is_open.astype(int), axis=-2, prepend=0) > 0
        ease = lattice.spread(roughness(columns.scenario))
        for axis in set(cells.axes) - {"y"}:
            dim = cells.dims.index(axis)
            both = lies & np.roll(lies, -1, dim)
            both.swapaxes(0, dim)[-1] &= axis in cells.periodic
            ends = np.array([index[both], np.roll(index, -1, dim)[both]])
            pairs = np.hstack([pairs, ends, ends[::-1]])
            conductance = np.append(
                conductance, np.tile(cells.openings(axis)[both] * 2 / (1 / ease[ends]).sum(axis=0), 2)
            )
        conductance /= cells.volumes().ravel()[pairs[0]]
    order = np.lexsort(pairs[::-1])
    site, other = pairs[:, order]
    first_pair = np.searchsorted(site, np.arange(0, columns.count + columns.tank + BLOCK, BLOCK))
    return Surface(
        monolayer=monolayer,
        first_pair=first_pair,
        site=site + columns.start,
        other=other + columns.start,
        conductance=conductance[order],
    )


def _outlets(columns: Columns) -> np.ndarray:
    scenario, outlet = columns.scenario, np.zeros(columns.count)
    if scenario.network:
        outlet += [
            one.outlet / one.volume for one in scenario.network.nodes.values()
        ] * columns.open_to_biomass
    for side in sorted(set(scenario.biomass.detach)):
        sites = scenario.lattice.side_sites(side)
        at_side = np.zeros(scenario.shape)
        at_side.flat[sites] = roughness(scenario).flat[sites] / (
            scenario.lattice.side_distance(side) * scenario.lattice.side_depth(side)
        )
        outlet += scenario.lattice.spread(at_side, 0.0)
    return columns.padded(outlet)


def spreading_arrays(columns: Columns) -> Spreading:
    """The dead that take up room move as their species does."""
    scenario, members, wetting = columns.scenario, {}, {}
    for name, species in scenario.species.items():
        members[name] = species.spreading.diffusivity if species.spreading else 0.0
        wetting[name] = species.spreading.wetting if species.spreading else 0.0
        if species.death and species.death.takes_room:
            members[dead_name(name)], wetting[dead_name(name)] = members[name], wetting[name]
    law = next((one.spreading for one in scenario.species.values() if one.spreading), None)
    filling = any(metabolite.filled for metabolite in scenario.metabolites.values())
    (biomass, pressure, stiffness), share = columns.zeros(3), columns.zeros(len(members))
    if len(members) == 1:
        share[:] = 1.0
    outlet = _outlets(columns) if scenario.biomass.detach or scenario.network else columns.zeros()
    return Spreading(
        active=int(any(members.values())),
        fields=np.array([columns.fields[name] for name in members], np.int64),
        diffusivity=np.array(list(members.values()), float),
        wetting=np.array(list(wetting.values()), float),
        surface=_surface(columns, law.density if law and any(wetting.values()) else 0.0),
        detaches=int(outlet.any() or any(stage.outlet for stage in scenario.stages)),
        outlet=outlet,
        density=law.density if law else 1.0,
        exponent=law.exponent if law else 1.0,
        full_density=filling * (scenario.full_density or 0.0),
        biomass=biomass,
        pressure=pressure,
        stiffness=stiffness,
        share=share,
    )


def exchange_rates(columns: Columns, diffusion: Diffusion) -> np.ndarray:
    """For each field, the typical rate (1/h) at which a site of biomass exchanges it with all its neighbours."""
    rates = np.zeros(len(columns.fields))
    if columns.scenario.grid:
        axes = sum(length > 1 for length in columns.scenario.lattice.cells.shape)
        for row in range(diffusion.metabolites):
            empty = diffusion.empty_rate[row, columns.sites][columns.open_to_biomass]
            filled = diffusion.filled_rate[row]
            rates[row] = (
                2 * axes * (empty.sum() / max(np.count_nonzero(empty), 1) if filled == UNCHANGED else filled)
            )
    return rates
