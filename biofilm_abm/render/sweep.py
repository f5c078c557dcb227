"""The results of a sweep as charts: one for each result, against the key that has most values."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from biofilm_abm.errors import InputError
from biofilm_abm.render.charts import Chart, Curve
from biofilm_abm.render.style import distinct_colours
from biofilm_abm.scenario.key_unit import bare_unit
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.units import convert

_MOST_CHARTS = 24
_QUANTITY = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def sweep_charts(
    table: pd.DataFrame, varied: Sequence[str], scenario: Scenario | None = None
) -> tuple[list[Chart], str]:
    """The charts, with a curve for each combination of the other keys, and a note on what they leave out.

    The swept `scenario` gives the units of values that were typed without.
    """
    ok = (table["status"] == "ok").to_numpy()
    results = table.drop(columns=[*varied, "status", "error"]).select_dtypes("number").astype(float)
    results = results.loc[:, results[ok].notna().any()]
    sizes = results[ok].abs().max()
    units = [str(column).partition("[")[2] for column in results]
    noise = sizes < 1e-9 * sizes.groupby(np.array(units)).transform("max")
    results = results.loc[:, ~noise]
    words = table[list(varied)].map(_word)
    key = max(varied, key=lambda name: words[name].nunique())
    key_units = {name: _bare_unit(words[name], name, scenario) for name in varied}
    along, unit = _in_one_unit(words[key])
    x, log_x, x_names = _axis(along)
    x_label = _tidy(f"{key} [{unit}]") if (unit := unit or key_units[key]) else key
    others = [name for name in varied if name != key]
    lines: dict[str, list[int]] = {}
    for row, values in enumerate(words[others].to_numpy()):
        label = ", ".join(
            f"{name} = {value} {key_units[name]}".strip() for name, value in zip(others, values, strict=True)
        )
        lines.setdefault(label, []).append(row)
    orders = [np.array(rows)[np.argsort(x[rows], kind="stable")] for rows in lines.values()]
    styles = list(zip(lines, orders, distinct_colours(len(lines)), strict=True))
    charts = []
    for column in results.columns[:_MOST_CHARTS]:
        y = np.where(ok, results[column], np.nan)
        curves = [Curve(label, x[rows], y[rows], colour, markers=True) for label, rows, colour in styles]
        charts.append(Chart(_tidy(str(column)), x_label, curves, log_x, x_names))
    notes = [f"{(~ok).sum()} of {len(ok)} runs failed and are not drawn."] * (not ok.all())
    notes += [f"The first {_MOST_CHARTS} of {results.shape[1]} results are drawn."] * (
        results.shape[1] > _MOST_CHARTS
    )
    if noise.any():
        notes.append(f"Not drawn: {noise.sum()} of the results, as all but 0 beside others in their unit.")
    return charts, " ".join(notes)


def _tidy(heading: str) -> str:
    return re.sub(r"\bum\b(?=[^\[]*\]$)", "µm", heading.removesuffix(" [1]"))


def _bare_unit(words: pd.Series, key: str, scenario: Scenario | None) -> str:
    numbers = pd.to_numeric(words, errors="coerce")
    if scenario is None or numbers.isna().any():
        return ""
    return bare_unit(scenario, key, numbers.iloc[numbers.abs().argmax()].item())


def _in_one_unit(words: pd.Series) -> tuple[pd.Series, str]:
    """Quantities as numbers in the unit of the first, and that unit. Anything else stays as it is."""
    found = [match for match in map(_QUANTITY.fullmatch, words) if match and match[2]]
    if len(found) < len(words):
        return words, ""
    unit = found[0][2]
    try:
        numbers = [float(one[1]) if one[2] == unit else convert(one[0], unit) for one in found]
    except (InputError, ValueError):
        return words, ""
    return pd.Series(map(_word, numbers)), unit


def _word(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _axis(words: pd.Series) -> tuple[np.ndarray, bool, list[str]]:
    """Where each run lies along x, whether x is logarithmic, and the names of its places if it has no scale.

    Words have no scale. Neither do a few numbers that any scale would heap up, such as -100, 0, 1, 100.
    """
    numbers = pd.to_numeric(words, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        places, names = pd.factorize(words)
        return places.astype(float), False, list(names)
    values, first, places = np.unique(numbers, return_index=True, return_inverse=True)

    def evenness(points: np.ndarray) -> float:
        return float(np.diff(points).min() / np.diff(points).max()) if len(points) > 2 else 1.0

    if values[0] > 0 and values[-1] >= 10 * values[0] and evenness(np.log(values)) > evenness(values):
        return numbers, True, []
    if len(values) <= 12 and evenness(values) < 0.05:
        return places.astype(float), False, list(words.iloc[first])
    return numbers, False, []
