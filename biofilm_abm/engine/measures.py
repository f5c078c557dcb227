"""The ruler for a scenario's colony, as the run uses it for each frame."""

import numpy as np

from biofilm_abm.scenario import views
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.sites import blocked, site_values
from biofilm_abm.space.outline import Ruler


def ruler_of(scenario: Scenario) -> Ruler | None:
    """None if there is no colony on a lattice whose shape could change."""
    if scenario.network or not any(one.spreading for one in scenario.species.values()):
        return None
    tables, codes = scenario.to_dict(), blocked(scenario)
    start = np.sum([site_values(scenario, one.initial) for one in scenario.species.values()], axis=0) * (
        codes == 0
    )
    from_side = views.view(tables, codes, start) == "side"
    return Ruler(
        scenario.lattice, codes == 0, views.packed_density(tables, start), from_side, views.wets(tables)
    )
