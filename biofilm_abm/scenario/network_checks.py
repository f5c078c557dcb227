"""What is impossible in a network and its stages."""

from collections.abc import Iterator
from itertools import pairwise

from biofilm_abm.scenario.faults import Place, fault, require
from biofilm_abm.scenario.geometry import Edge, Network
from biofilm_abm.scenario.limits import MAX_GROWING_NODES
from biofilm_abm.scenario.names import field_names
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.stages import FIRST_SERIES, Stage


def check_network(scenario: Scenario, network: Network) -> None:
    if not network.nodes:
        raise fault("expected at least one node", "network", "nodes")
    fields = field_names(scenario)
    for place, edge in _edges(scenario, network):
        require(edge.source, network.nodes, "node", *place, "from")
        require(edge.target, network.nodes, "node", *place, "to")
        if edge.source == edge.target:
            raise fault(f"joins {edge.source!r} to itself", *place)
        for name in edge.exchange:
            require(name, scenario.metabolites, "metabolite", *place, "exchange")
        for name in edge.flow:
            require(name, fields, "metabolite or species", *place, "flow")
    for name, metabolite in scenario.metabolites.items():
        for key in metabolite.given("diffusivity", "filled"):
            raise fault("needs a [grid]; on a network, things move along the edges", "metabolites", name, key)
        if not isinstance(metabolite.exchange_rate, float | None):
            raise fault("expected one number; an edge may give its own", "metabolites", name, "exchange_rate")
    _check_spreading(scenario, network)


def _edges(scenario: Scenario, network: Network) -> Iterator[tuple[Place, Edge]]:
    for index, edge in enumerate(network.edges):
        yield ("network", "edges", index), edge
    for number, stage in enumerate(scenario.stages):
        for index, edge in enumerate(stage.edges or ()):
            yield ("stages", number, "edges", index), edge


def _check_spreading(scenario: Scenario, network: Network) -> None:
    spreading = {name: one.spreading for name, one in scenario.species.items() if one.spreading}
    edges = scenario.all_edges()
    opened = any(edge.opening for edge in edges) or any(node.outlet for node in network.nodes.values())
    opened |= any(any(stage.outlet.values()) for stage in scenario.stages)
    if opened and not any(law.diffusivity for law in spreading.values()):
        raise fault("an opening or outlet needs a species with spreading, whose pressure moves it", "network")
    for name, law in spreading.items():
        place = ("species", name, "spreading")
        if not (opened or scenario.grows):
            raise fault("needs a [grid], or a network whose edges have an opening", *place)
        if law.wetting:
            raise fault("needs a [grid]; a network has no surface", *place, "wetting")
        if scenario.biomass.roughness:
            raise fault(
                "needs a [grid]; on a network, give each edge its own opening", "biomass", "roughness"
            )
        if any(edge.flow.keys() - scenario.metabolites.keys() for edge in edges):
            raise fault("cannot be combined with a flow of biomass along the edges", *place)
    if (spreading or scenario.stages) and len(network.nodes) > MAX_GROWING_NODES:
        raise fault(f"with spreading or stages, the limit is {MAX_GROWING_NODES} nodes", "network", "nodes")


def check_stages(scenario: Scenario) -> None:
    if scenario.stages and not scenario.network:
        raise fault("needs a [network]; on a lattice, a colony grows by spreading", "stages")
    series = scenario.series()
    for index, change in enumerate(scenario.changes):
        if change.series is not None:
            require(change.series, series, "series of stages", "changes", index, "series")
        for name in change.supply:
            if any(name in stage.supply for stage in scenario.stages):
                message = "the stages give this supply; change to another series of them"
                raise fault(message, "changes", index, "supply", name)
    for number, stage in enumerate(scenario.stages):
        _check_stage(scenario, stage, ("stages", number))
    if series:
        _check_course(scenario, series)


def _check_stage(scenario: Scenario, stage: Stage, place: Place) -> None:
    assert scenario.network
    for key in ("volume", "outlet"):
        for name in getattr(stage, key):
            require(name, scenario.network.nodes, "node", *place, key)
    if stage.volume and not stage.at:
        raise fault("at the start, the volumes are those of network.nodes", *place, "volume")
    if scenario.grows and stage.biomass is None:
        raise fault("is needed, since it sets the pace from one stage to the next", *place, "biomass")
    for index, edge in enumerate(stage.edges or ()):
        for name in edge.handover:
            where = (*place, "edges", index, "handover")
            require(name, field_names(scenario), "metabolite or species", *where)
            if not stage.at:
                raise fault("happens on the way to a stage, so it belongs to a later one", *where)


def _check_course(scenario: Scenario, series: dict[str, list[Stage]]) -> None:
    first = series.get(FIRST_SERIES)
    if not first or first[0].at:
        raise fault(f'expected the series "{FIRST_SERIES}", which is the default, to begin at 0', "stages")
    for before, after in pairwise(first):
        if after.at <= before.at or (after.biomass or 0) < (before.biomass or 0):
            message = f"the stage at {after.at:g} h must be later than the one before, with no less biomass"
            raise fault(message, "stages")
    course = [(one.at, one.biomass, one.volume) for one in first]
    for name, stages in series.items():
        if [(one.at, one.biomass, one.volume) for one in stages] != course:
            message = f'the series {name!r} must have the at, biomass and volume of "{FIRST_SERIES}"'
            raise fault(message, "stages")
    if scenario.grows and not any(one.spreading for one in scenario.species.values()):
        raise fault("needs a species with spreading, whose pressure sets the pace", "stages")
