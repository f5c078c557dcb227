"""What the networks take for granted, in words."""

from biofilm_abm.analysis.compare.conditions import alters_biomass
from biofilm_abm.analysis.compare.extent import EDGE
from biofilm_abm.analysis.compare.reduction import Reduction

_SETBACK = 0.2  # a colony that loses more of its biomass no longer has the shape of its nodes
_OUTGROWN = 1.1


def assumptions(reduction: Reduction, regime: str, most_biomass: float) -> list[str]:
    """`regime` names the reference run, and `most_biomass` is the lattice's largest in any regime, in fg."""
    partition, scenario, reference = reduction.partition, reduction.scenario, reduction.reference
    sizes = ", ".join(f"{name} ({n:,})" for name, n in zip(partition.names, partition.sites, strict=True))
    split = "by region" if partition.by_regions else f"by access to {partition.nutrient}"
    filled = ", ".join(name for name, one in scenario.metabolites.items() if one.filled)
    own_p = ", ".join(name for name, one in scenario.species.items() if one.p is not None)
    grows, medium = reference.grows, reduction.medium
    altered = any(alters_biomass(scenario, scenario.changes[event.change]) for event in reduction.history)
    notes = {
        f"The colony's sites are split {split}: {sizes}.": True,
        "Each node is well mixed. Its rates are fitted to the flows that the lattice's own diffusion gives, "
        f"for the concentrations of the {regime} run. Nothing is taken from the other regimes.": True,
        f"The nodes grow through {len(reference.stages)} shapes that the colony had in that run, out to {EDGE:.0%} of "
        "its peak density, as fast as their own pressure drives them. What they hand over as their borders move is "
        "from that run too.": grows,
        "On the lattice, the colony of each moment is split in the same proportions, so biomass "
        "also passes between its halves.": partition.follows_colony,
        f"Cell-free sites (agar, air, medium) are at steady state for {', '.join(medium.eliminated)}, "
        "and are folded into the supplies and exchange rates.": medium.eliminated,
        f"Cell-free sites are a store of {', '.join(medium.kept)}, so they are kept as further nodes without "
        "cells, named medium. Finer networks have more of them.": medium.kept,
        "The tank is a further node without cells.": scenario.tank,
        "A timed change acts on a node by the share of its sites that it covers.": reduction.history,
        f'Normalization "paper" is written as "per_site" with sigma times the {partition.sites.sum():,} '
        "sites, which is the same while all are occupied.": scenario.control.normalization == "paper",
        f"In every regime, {own_p} keeps its own p.": own_p,
        f'The law "{scenario.control.law}" takes no notice of p.': scenario.control.law != "max_entropy",
    }
    # These are limits of the reduction, and not of the number of nodes.
    limits = {
        f"the colony loses {reference.setback:.0%} of its biomass, and nodes do not shrink": (
            grows and reference.setback > _SETBACK
        ),
        "a timed change alters the biomass, and the nodes' shape follows their size, not the clock": (
            grows and altered
        ),
        "a regime outgrows the last shape, where the nodes can only get denser": (
            grows and most_biomass > _OUTGROWN * reference.stage_biomass[-1]
        ),
        f"the transport of {filled} stays that through the biomass at the end of the {regime} run": (
            filled and not grows
        ),
        "nodes that do not grow have no wetting": (
            not grows and any(one.spreading and one.spreading.wetting for one in scenario.species.values())
        ),
        'under normalization "paper", the number of occupied sites changes the law': (
            grows and scenario.control.normalization == "paper"
        ),
    }
    notes |= {f"More nodes may not remove the error: {why}.": holds for why, holds in limits.items()}
    return [note for note, applies in notes.items() if applies]
