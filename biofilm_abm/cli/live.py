"""`biofilm-abm live`: a colony that grows in the browser."""

import threading
from typing import TYPE_CHECKING, Annotated, Any

import typer

from biofilm_abm.cli.agent import Agent, Seed, agent_class
from biofilm_abm.cli.options import ScenarioArgument, Settings, overrides_from
from biofilm_abm.cli.progress import announce_compiling

if TYPE_CHECKING:
    from biofilm_abm.scenario.schema import Scenario


def live(
    source: ScenarioArgument,
    settings: Settings = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; 0 for any.")] = 8765,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    agent: Agent = None,
    seed: Seed = None,
) -> None:
    """Watch a colony grow in the browser, and change p and sigma as it does."""
    from biofilm_abm.render.live.extra import require_extra
    from biofilm_abm.scenario.load import load_scenario

    require_extra()
    scenario, kind = load_scenario(source, overrides_from(settings)), agent_class(agent, seed is not None)
    _serve(scenario, port, not no_browser, agent_class=kind, rng=seed or 0)


def _serve(scenario: "Scenario", port: int, browser: bool, **options: Any) -> None:
    """`options`, such as `agent_class`, go to `ColonyModel`."""
    import webbrowser

    from biofilm_abm.compiled.build import compile_all
    from biofilm_abm.render.live.page import checked_page
    from biofilm_abm.render.live.server import serve

    def announce(address: str) -> None:
        typer.echo(f"The live view is at {address}\nPress Ctrl-C to stop it.")
        if browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    compile_all(announce_compiling)
    serve(checked_page(scenario, **options), scenario.title or scenario.name, port, announce)
