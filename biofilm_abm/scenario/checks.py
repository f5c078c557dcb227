"""What is impossible in a scenario whose keys are each valid alone."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.biology import Boundary
from biofilm_abm.scenario.faults import Place, fault, require
from biofilm_abm.scenario.geometry import Grid, Region
from biofilm_abm.scenario.limits import MAX_NAME, MAX_NESTING
from biofilm_abm.scenario.names import field_names, made_by_processes, pathway_labels
from biofilm_abm.scenario.network_checks import check_network, check_stages
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import (
    WALL,
    blocked,
    file_mask,
    file_values,
    region_shares,
    site_values,
)
from biofilm_abm.scenario.size import check_limits
from biofilm_abm.scenario.values import FileValues, Spatial


def check(scenario: Scenario, notes: list[str]) -> None:
    """Raise InputError for the first impossibility. Doubts about input files go to `notes`."""
    if (scenario.grid is None) == (scenario.network is None):
        raise InputError("expected either a [grid] or a [network] table")
    check_limits(scenario)
    _check_names(scenario)
    if scenario.network:
        check_network(scenario, scenario.network)
        for place, boundary in _boundaries(scenario):
            if boundary:
                raise fault("a network has no sides; use supply", *place)
    elif scenario.grid:
        _check_sides(scenario, scenario.grid)
    check_stages(scenario)
    _check_biomass(scenario)
    _check_fields(scenario)
    _check_tank(scenario)
    _check_files(scenario, notes)
    regions = dict.fromkeys(
        ["everywhere", *scenario.regions, *(scenario.network.nodes if scenario.network else ())]
    )
    for name, region in scenario.regions.items():
        with _at("regions", name):
            _check_region(scenario, region, regions)
    for name in scenario.regions:
        with _at("regions", name):
            _check_holds_sites(scenario, name)
    for place, value in spatials(scenario):
        for name in value if isinstance(value, dict) else ():
            require(name, regions, "region", *place)
    for index, change in enumerate(scenario.changes):
        require(change.region, regions, "region", "changes", index, "region")
    codes = blocked(scenario)
    if codes.min() == WALL:
        raise InputError("regions: every site is in a wall")
    if (
        scenario.control.weights != 1
        and not site_values(scenario, scenario.control.weights)[codes == 0].any()
    ):
        raise InputError("control.weights: must be above 0 on some site that biomass can enter")


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise fault(str(error), *place) from None


def spatials(scenario: Scenario) -> Iterator[tuple[Place, Spatial | None]]:
    """Every value that may vary in space, with its key."""
    yield ("control", "weights"), scenario.control.weights
    for name, metabolite in scenario.metabolites.items():
        for key in ("initial", "diffusivity", "exchange_rate"):
            yield ("metabolites", name, key), getattr(metabolite, key)
        for key in ("rate", "level") if metabolite.supply else ():
            yield ("metabolites", name, "supply", key), getattr(metabolite.supply, key)
    for name, species in scenario.species.items():
        yield ("species", name, "initial"), species.initial
        yield ("species", name, "death", "initial"), species.death.initial if species.death else None
    for name, process in scenario.processes.items():
        yield ("processes", name, "rate"), process.rate
    for index, stage in enumerate(scenario.stages):
        for name, given in stage.supply.items():
            for key in ("rate", "level"):
                yield ("stages", index, "supply", name, key), getattr(given, key)
    for index, change in enumerate(scenario.changes):
        for name, value in change.add.items():
            yield ("changes", index, "add", name), value
        for name, supply in change.supply.items():
            for key in ("rate", "level"):
                yield ("changes", index, "supply", name, key), getattr(supply, key)


def _boundaries(scenario: Scenario) -> Iterator[tuple[Place, Boundary]]:
    for name, metabolite in scenario.metabolites.items():
        yield ("metabolites", name, "boundary"), metabolite.boundary
    for index, change in enumerate(scenario.changes):
        for name, boundary in change.boundary.items():
            yield ("changes", index, "boundary", name), boundary


def _check_names(scenario: Scenario) -> None:
    if not scenario.metabolites and not scenario.species:
        raise InputError(
            "there is nothing to simulate; expected a [metabolites.NAME] or [species.NAME] table"
        )
    for names in (field_names(scenario), pathway_labels(scenario)):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise fault(f"{name!r} would name two things in the results; rename one", "species")
            seen.add(name)
    for name in scenario.metabolites:
        if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
            raise fault(f"expected a name of 1 to {MAX_NAME} printable characters", "metabolites", name)
    nodes = scenario.network.nodes if scenario.network else {}
    for name in ("everywhere", "file"):
        if name in scenario.regions or name in nodes:
            raise fault(
                "this name is reserved", *(("network", "nodes") if name in nodes else ("regions",)), name
            )
    for name in scenario.regions.keys() & nodes.keys():
        raise fault("a node has this name, and is already a region", "regions", name)


def _check_sides(scenario: Scenario, grid: Grid) -> None:
    for place, boundary in _boundaries(scenario):
        for side in boundary:
            if cause := grid.missing_side(side, scenario.dims):
                raise fault(cause, *place, side)
    for name, metabolite in scenario.metabolites.items():
        if metabolite.exchange_rate is not None and not scenario.lattice.square:
            message = "needs square sites, since it stands for diffusivity / spacing^2; give diffusivity"
            raise fault(message, "metabolites", name, "exchange_rate")
    if grid.axial:
        scattered = [("regions", name, "random") for name, one in scenario.regions.items() if one.random]
        if scenario.control.normalization == "paper":
            raise fault(
                '"paper" counts sites, which as rings differ in size; use "per_site"',
                "control",
                "normalization",
            )
        for place in scattered + [("biomass", "roughness")] * bool(scenario.biomass.roughness):
            raise fault("has no meaning with grid.axial, where all is the same right round the axis", *place)


def _check_biomass(scenario: Scenario) -> None:
    if not scenario.occupancy_threshold:
        message = '"full" needs biomass.full_density, since no species has a spreading density'
        raise fault(message, "control", "occupancy_threshold")
    laws = {
        name: (law.density, law.exponent) for name, one in scenario.species.items() if (law := one.spreading)
    }
    for name, law_of_one in laws.items():
        if law_of_one != laws[first := next(iter(laws))]:
            message = f"species share one pressure, so density and exponent must be those of {first!r}"
            raise fault(message, "species", name, "spreading")
    for name, metabolite in scenario.metabolites.items():
        supplies = [change.supply[name] for change in scenario.changes if name in change.supply]
        if (
            not metabolite.supply
            and supplies
            and not any(len(one.given("rate", "level")) == 2 for one in supplies)
        ):
            raise fault(
                "is needed, since a change gives only its rate or level", "metabolites", name, "supply"
            )
        if not metabolite.filled:
            continue
        place = ("metabolites", name, "filled")
        if scenario.full_density is None:
            raise fault("needs biomass.full_density, since no species has a spreading density", *place)
        if metabolite.filled.supply_rate is not None and not (metabolite.supply or supplies):
            raise fault("needs a supply, which gives the level", *place, "supply_rate")


def _check_fields(scenario: Scenario) -> None:
    for index, change in enumerate(scenario.changes):
        for name in change.mix:
            require(name, field_names(scenario), "metabolite or species", "changes", index, "mix")
    for name in scenario.output.metabolites or ():
        require(name, scenario.metabolites, "metabolite", "output", "metabolites")
    arriving = made_by_processes(scenario) | {name for edge in scenario.all_edges() for name in edge.flow}
    for name in arriving & scenario.species.keys():
        if scenario.species[name].extinction:
            message = "cannot be combined with a process or flow that brings the species, whose traces it would remove"
            raise fault(message, "species", name, "extinction")


def _check_tank(scenario: Scenario) -> None:
    tank, inside = scenario.tank, [name for name, one in scenario.metabolites.items() if one.tank]
    sides = [(("biomass", "detach"), side) for side in scenario.biomass.detach]
    for place, side in sides + ([(("tank", "side"), tank.side)] if tank else []):
        if (
            cause := scenario.grid.missing_side(side, scenario.dims)
            if scenario.grid
            else "a network has no sides"
        ):
            raise fault(cause, *place)
    if sides and not any(one.spreading and one.spreading.diffusivity for one in scenario.species.values()):
        raise fault("needs a species with spreading, whose pressure pushes biomass out", "biomass", "detach")
    if inside and not tank:
        raise fault("needs a [tank] table, which gives its side and depth", "metabolites", inside[0], "tank")
    if not tank:
        return
    if not inside:
        raise fault("holds nothing; give a metabolite a table such as tank = { feed = 1 }", "tank")
    if scenario.control.horizon:
        raise fault(
            "cannot be combined with a tank, which the temporal law does not see", "control", "horizon"
        )
    for where, boundary in _boundaries(scenario):
        if tank.side in boundary and where[1 if where[0] == "metabolites" else -1] in inside:
            raise fault("the tank is on this side; give one or the other", *where, tank.side)


def _check_files(scenario: Scenario, notes: list[str]) -> None:
    origin = scenario._origin
    if not origin.files:
        return
    uses = [(place, value.file) for place, value in spatials(scenario) if isinstance(value, FileValues)]
    uses += [(("regions", name, "mask"), one.mask) for name, one in scenario.regions.items() if one.mask]
    written = {stored: name for name, stored in origin.stored_as.items()}
    for place, stored in uses:
        found: list[str] = []
        try:
            if place[0] == "regions":
                file_mask(scenario, str(place[1]), found)
            else:
                file_values(scenario, stored, found)
        except InputError as error:
            raise fault(f"{written[stored]}: {error}", *place) from None
        notes += [f"{join_key(*place)}: {note}" for note in found]


def _check_region(scenario: Scenario, region: Region, regions: Collection[str]) -> None:
    if scenario.network:
        if region.box or region.disc or (region.random and region.random.radius):
            raise InputError("a network has no coordinates; use nodes = [...]")
        for node in region.nodes or ():
            require(node, scenario.network.nodes, "node", "nodes")
    elif region.nodes is not None:
        raise InputError("nodes needs a [network]; on a lattice use box, disc, mask or random")
    axes = region.disc.center if region.disc else region.box
    if axes and axes.z is not None and "z" not in scenario.dims:
        raise InputError("the lattice has no z axis")
    outer: Region | None = region
    for _ in range(MAX_NESTING):
        if not (outer and outer.random):
            return
        require(outer.random.within, regions, "region", "random", "within")
        outer = scenario.regions.get(outer.random.within)
    raise InputError(f"random.within leads round in a circle, or more than {MAX_NESTING} regions deep")


def _check_holds_sites(scenario: Scenario, name: str) -> None:
    if region_shares(scenario, name).any():
        return
    message = "holds no site"
    if scenario.regions[name].mask:
        message += "; inside is what is light and opaque in a picture, or above 0 in an array"
    elif scenario.grid:
        extent = " x ".join(f"{scenario.lattice.length(axis):g}" for axis in scenario.lattice.axes)
        message += (
            f"; a site is inside if its centre is, and the lattice is {extent} um "
            f"in sites of {scenario.lattice.describe()}. For a shape smaller than a site, set partial = true"
        )
    raise InputError(message)
