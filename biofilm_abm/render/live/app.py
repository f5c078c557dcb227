"""What Solara's server loads. It takes a module by name, and looks in it for `Page` and `Layout`."""

from typing import Any

import solara

SERVED: dict[str, Any] = {}  # the page and its title, put here before the server starts


@solara.component
def Page() -> None:
    solara.Title(SERVED["title"])
    solara.Column(children=[SERVED["page"]])


@solara.component
def Layout(children: list[Any]) -> None:
    """In place of Solara's own, which reports its first use over the internet."""
    solara.Column(children=children)
