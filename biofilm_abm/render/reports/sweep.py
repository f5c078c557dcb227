"""The page of a sweep."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from biofilm_abm.render.reports import page
from biofilm_abm.render.sweep import sweep_charts
from biofilm_abm.scenario.schema import Scenario


def save_sweep_report(
    table: pd.DataFrame,
    varied: Sequence[str],
    path: str | os.PathLike[str],
    title: str,
    scenario: Scenario | None = None,
) -> Path:
    """Write the page of a sweep: its failures, a chart of each result, and the table."""
    charts, note = sweep_charts(table, varied, scenario)
    parts = [page.paragraph(f"{len(table)} runs, varying {', '.join(varied)}.")]
    parts += [page.paragraph(note, "note" if (table["status"] == "ok").all() else "warning")] if note else []
    failed = table[table["status"] != "ok"]
    if len(failed):
        parts.append(page.section("Failed runs", page.table(failed[[*varied, "error"]])))
    parts.append(page.section("Results", page.charts(charts), page.table(table.drop(columns="error"))))
    return page.write_page(path, title or "Sweep", parts)
