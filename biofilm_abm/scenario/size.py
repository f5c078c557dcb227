"""What a scenario would cost, and whether that is within the limits."""

import math
from functools import cache
from typing import NamedTuple

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.limits import (
    MAX_CHANGES,
    MAX_DISK_BYTES,
    MAX_EDGES,
    MAX_FIELDS,
    MAX_FRAMES,
    MAX_PATHWAYS,
    MAX_REGIONS,
    MAX_SITES,
    MAX_UPDATES,
    at_most,
)
from biofilm_abm.scenario.memory import usable_memory
from biofilm_abm.scenario.names import field_names, pathway_labels, saved_metabolites
from biofilm_abm.scenario.schema import BY_SPECIES, Scenario


class Estimate(NamedTuple):
    """The size of a run. `disk` is in bytes before compression, `memory` in bytes of working arrays."""

    sites: int
    frames: int
    disk: int
    memory: int


def estimate(scenario: Scenario) -> Estimate:
    """Sites, frames, disk and memory, from the counts alone: nothing is allocated."""
    sites, frames = math.prod(scenario.shape), scenario.time.frames
    metabolites, species = len(scenario.metabolites), len(scenario.species)
    fields, pathways = len(field_names(scenario)), _pathways(scenario)
    shown = len(saved_metabolites(scenario))
    layers = {
        "concentration": shown,
        "biomass": species,
        "dead_biomass": species if fields > metabolites + species else 0,
        "allocation": len(pathway_labels(scenario)),
        "exchange": shown,
        BY_SPECIES: shown * species,
    }
    saved = sum(layers[name] for name in scenario.output.fields) + (species if scenario.control.range else 0)
    memory = sites * (130 + 190 * fields + 4 * fields**2 + 24 * pathways)
    return Estimate(sites, frames, 8 * sites * frames * saved, memory)


def check_limits(scenario: Scenario) -> None:
    """Refuse a scenario that is too large, before any array of its size exists."""
    space, time = "grid" if scenario.grid else "network", scenario.time
    at_most(math.prod(scenario.shape), MAX_SITES, "sites", space)
    if scenario.network:
        at_most(len(scenario.network.nodes), MAX_EDGES, "nodes", space)
        at_most(len(scenario.network.edges), MAX_EDGES, "edges", space)
    at_most(len(scenario.regions), MAX_REGIONS, "regions", "regions")
    at_most(
        len(field_names(scenario)), MAX_FIELDS, "fields (metabolites, species and their dead)", "metabolites"
    )
    at_most(_pathways(scenario), MAX_PATHWAYS, "pathways", "species")
    at_most(time.end / time.save_every, MAX_FRAMES, "frames", "time.save_every")
    repeats = sum(change.repeats(time.end) for change in scenario.changes)
    at_most(repeats, MAX_CHANGES, "timed changes, counting repeats", "changes")
    if scenario.control.update == "agents" or scenario.control.horizon:
        at_most(time.end / scenario.control.interval, MAX_UPDATES, "updates of agents", "control.interval")
    size = estimate(scenario)
    at_most(size.disk / 1e9, MAX_DISK_BYTES // 10**9, "GB of saved frames", "time.save_every")
    if size.memory > _machine_memory():
        raise InputError(
            f"{space}: {size.sites:,} sites need about {size.memory / 1e9:.1f} GB of memory, and this "
            f"machine has {_machine_memory() / 1e9:.1f} GB for them, within any limit of ulimit or a container; "
            "use fewer sites"
        )


def _pathways(scenario: Scenario) -> int:
    return len(scenario.processes) + sum(
        len(one.pathways) + len(one.maintenance) for one in scenario.species.values()
    )


@cache
def _machine_memory() -> int:
    return usable_memory()
