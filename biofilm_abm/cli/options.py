"""Arguments and options that several commands share."""

from typing import Annotated, Any

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled scenario.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one key of the scenario. May be repeated."),
]
Threads = Annotated[
    int | None, typer.Option(min=1, help="The most threads to use. Results do not depend on it.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Local processes.  [default: as cores and memory allow]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]


def overrides_from(settings: list[str] | None) -> dict[str, Any]:
    """The `--set` options as overrides for `load_scenario`."""
    from biofilm_abm.scenario.overrides import parse_setting

    return dict(map(parse_setting, settings or ()))
