"""The live view as something that a notebook shows."""

from typing import Any

from biofilm_abm.agents import Site
from biofilm_abm.render.live.extra import require_extra
from biofilm_abm.scenario.load import Source, load_scenario


def live(scenario: Source, agent_class: type[Site] = Site, **options: Any) -> Any:
    """A widget in which to play a colony and change its p and sigma. End a notebook's cell with it.

    `options` go to `ColonyModel`.
    """
    require_extra()
    import solara

    from biofilm_abm.render.live.page import checked_page

    # Left to show the page itself, Solara would report that over the internet.
    widget, _ = solara.render(checked_page(load_scenario(scenario), agent_class, **options))
    return widget
