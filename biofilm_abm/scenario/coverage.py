"""Where the lattice does not hold what the scenario drew."""

from collections.abc import Iterator

from biofilm_abm.scenario.checks import spatials
from biofilm_abm.scenario.overrides import join_key
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, region_mask, region_shares, shape_shares, site_values

_MISFIT = 0.1
_LOST = 0.005


def misfits(scenario: Scenario) -> Iterator[str]:
    """Regions whose sites hold more or less than their shape, and inocula on sites that are closed to them."""
    volumes, closed = scenario.geometry.volumes(), blocked(scenario) != 0
    used = {name for _, value in spatials(scenario) if isinstance(value, dict) for name in value}
    for name, region in scenario.regions.items():
        if (
            region.partial
            or not (region.blocks or name in used)
            or (shares := shape_shares(scenario, name)) is None
        ):
            continue
        ratio = (region_mask(scenario, name) * volumes).sum() / max((shares * volumes).sum(), 1e-300)
        if abs(ratio - 1) > _MISFIT:
            advice = "move its edges onto those of the sites" if region.blocks else "set partial = true"
            yield (
                f"{join_key('regions', name)}: its sites hold {ratio:.3g} times the volume of its shape, so results "
                f"depend on the spacing; {advice}, or use a finer grid.spacing"
            )
    inocula = [(("species", name, "initial"), one.initial) for name, one in scenario.species.items()]
    for index, change in enumerate(scenario.changes):
        inocula += [
            (("changes", str(index), "add"), one)
            for name, one in change.add.items()
            if name in scenario.species
        ]
    for place, inoculum in inocula if closed.any() else ():
        amounts = site_values(scenario, inoculum) * volumes
        if isinstance(inoculum, dict):  # what is meant for everywhere is not meant for walls
            amounts *= sum(region_shares(scenario, name) for name in inoculum if name != "everywhere") > 0
        if not isinstance(inoculum, float) and amounts[closed].sum() > _LOST * amounts.sum():
            yield (
                f"{join_key(*place)}: {amounts[closed].sum() / amounts.sum():.0%} of the inoculum fell on blocked "
                "sites (agar or walls), and was dropped; move it, or end its table with 0 for those regions"
            )
