"""`biofilm-abm verify`: whether a scenario's figures can be quoted."""

from typing import Annotated

import typer

from biofilm_abm.cli.options import ScenarioArgument, Settings, Threads, overrides_from
from biofilm_abm.cli.progress import announce_compiling, progress, say

_FORMATS = {
    "value": "{:.5g}",
    "spacing_change": "{:+.2%}",
    "tolerance_change": "{:+.3%}",
    "order": "{:.1f}",
    "extrapolated": "{:.5g}",
    "verdict": "{}",
}


def verify(
    source: ScenarioArgument,
    settings: Settings = None,
    levels: Annotated[
        int,
        typer.Option(
            min=2, max=3, help="3 halves the spacing twice, for the order and an extrapolated value."
        ),
    ] = 2,
    threads: Threads = None,
) -> None:
    """Run again at half the spacing and a tenth of the tolerance, and say which figures can be quoted."""
    from biofilm_abm.analysis.verify import Verification
    from biofilm_abm.compiled.build import compile_all
    from biofilm_abm.scenario.load import load_scenario

    plan = Verification(load_scenario(source, overrides_from(settings)), levels)
    say(plan.plan())
    compile_all(announce_compiling)
    with progress("Verifying", 100, "%") as advance:
        table = plan.run(threads, lambda done: advance(round(100 * done / sum(plan.costs()))))
    columns = [["figure", *table.index]] + [
        [name.replace("_", " "), *(style.format(one) if one == one else "-" for one in table[name])]
        for name, style in _FORMATS.items()
        if name in table and table[name].notna().any()
    ]
    for row in zip(
        *([cell.ljust(max(map(len, column))) for cell in column] for column in columns), strict=True
    ):
        typer.echo("  ".join(row).rstrip())
