"""How well the data settle each fitted parameter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from biofilm_abm.analysis.fit.parameters import Parameter

_ENTANGLED = 0.98  # a correlation beyond this
_ON_BOUND = 0.005  # of the range


def _independent(points: pd.DataFrame) -> float:
    """The share of the residuals that count as independent. A smooth misfit is one error, however sampled."""
    pairs = [one.to_numpy() for _, one in points.groupby("quantity").residual]
    likeness = sum(float(one[1:] @ one[:-1]) for one in pairs) / max(
        float((points.residual**2).sum()), 1e-300
    )
    likeness = float(np.clip(likeness, 0, 0.95))
    return (1 - likeness) / (1 + likeness)


def judge(
    parameters: Sequence[Parameter],
    places: np.ndarray,
    slopes: np.ndarray,
    points: pd.DataFrame,
    least_noise: float,
) -> tuple[pd.DataFrame, list[str]]:
    """The table of parameters, and what to say about them. `slopes` is (point, parameter), by the places."""
    freedom = len(points) - len(parameters)
    variance = max(float((points.residual**2).sum()) / max(freedom, 1) / _independent(points), least_noise**2)
    # The small addition keeps a direction about which the data say nothing finite, and far wider than the bounds.
    covariance = np.linalg.inv(slopes.T @ slopes / variance + 1e-4 * np.eye(len(parameters)))
    errors = np.sqrt(np.diag(covariance))
    notes = [f"{len(points)} measurements cannot settle {len(parameters)} parameters"] * (freedom <= 0)
    entangled = np.argwhere(np.triu(np.abs(covariance) > _ENTANGLED * np.outer(errors, errors), 1))
    for a, b in entangled:
        notes.append(
            f"the data cannot tell {parameters[a].key} and {parameters[b].key} apart (correlation "
            f"{covariance[a, b] / errors[a] / errors[b]:+.3f}); fix one of them, or measure something else"
        )
    rows = {}
    for number, (one, place, error) in enumerate(zip(parameters, places, errors, strict=True)):
        if error > 0.5 and number not in entangled:
            notes.append(f"the data do not settle {one.key} within its bounds")
        if min(place, 1 - place) < _ON_BOUND:
            notes.append(f"{one.key} ended on its {'lower' if place < 0.5 else 'upper'} bound; widen it")
        rows[one.key] = (
            one.value(place),
            error * one.slope(place) if error < 10 else np.inf,
            one.start,
            one.low,
            one.high,
        )
    table = pd.DataFrame.from_dict(rows, "index", columns=["value", "uncertainty", "start", "low", "high"])
    return table.rename_axis("key"), notes
