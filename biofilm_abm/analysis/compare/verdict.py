"""What a comparison shows, in words."""

from itertools import combinations, pairwise
from textwrap import wrap

import numpy as np
import xarray as xr

from biofilm_abm.analysis.compare.fit import relative_gap
from biofilm_abm.analysis.compare.tables import unused_name
from biofilm_abm.scenario.values import NAMED_P

HOLDS = 0.1  # the largest error of a reduction that holds
NEARLY = 0.2  # Nash is nearly egalitarian within this share of the distance to utilitarian
MARGIN = 3.0  # two curves differ if their gap is this many times their solver errors together
_AMOUNTS = ("biomass", "solver_error", "network_error", "volume")
_TIGHT = 1e-8
_NASH = 0.01  # the paper's stand-in for p = 0


def with_whole(data: xr.Dataset) -> xr.Dataset:
    """The curves and errors of a comparison, with the whole colony as a last compartment."""
    parts = data[[name for name in _AMOUNTS if name in data]]
    name = unused_name("whole", data.compartment.values.tolist())
    whole = xr.concat(
        [parts, parts.sum("compartment", keep_attrs=True).expand_dims(compartment=[name])],
        "compartment",
        data_vars="all",
    )
    whole = whole.transpose(*data.biomass.dims)
    error = np.abs(relative_gap(whole.biomass.values, whole.biomass.values[0])).max(axis=-1)
    return whole.assign(error=(data.error.dims, error, data.error.attrs))


def verdict(data: xr.Dataset) -> str:
    """`data` has the lattice as its first model, and the smallest network as its second."""
    data = with_whole(data)
    notes = data.attrs["assumptions"].splitlines()
    sections = {}
    sections[
        f"Does the reduction hold? (largest gap in biomass over the lattice's growth, at most {HOLDS:.0%})"
    ] = _holding(data)
    sections["Does the order of the regimes survive? (final biomass; = is within the solver's error)"] = (
        _orders(data)
    )
    sections[
        f"Is Nash nearly egalitarian? (their gap over utilitarian's to egalitarian, at most {NEARLY:g})"
    ] = _nash(data)
    sections["How many nodes does it need? (largest error of any regime and compartment)"] = _node_counts(
        data
    )
    sections["Do fitted rates carry over?"] = _fitted(data)
    sections["Assumed"] = [line for note in notes for line in wrap(note, 108, subsequent_indent="  ")]
    blocks = ["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]
    return "\n\n".join(blocks)


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 1 else f"{100 * share:.3g}%"


def _holding(data: xr.Dataset) -> list[str]:
    gaps, lines = np.abs(relative_gap(data.biomass.values[1], data.biomass.values[0])), []
    for regime, of_regime in zip(data.regime.values, gaps, strict=True):
        parts = []
        for name, gap in zip(data.compartment.values, of_regime, strict=True):
            state = (
                f"fails from {data.time.values[(gap > HOLDS).argmax()]:g} h" if gap.max() > HOLDS else "holds"
            )
            parts.append(f"{name} {state} ({_percent(gap.max())})")
        lines.append(f"{regime}: {', '.join(parts)}")
    own = data.solver_error / data.biomass[0].max("time")
    return [
        *lines,
        f"The networks learned from the {data.attrs['reference']} run, so only other regimes are predictions.",
        f"The solver's own error on the lattice is at most {_percent(float(own.max()))} of the biomass.",
    ]


def _signs(final: np.ndarray, error: np.ndarray) -> np.ndarray:
    """(regime, regime): 1 where the first has more biomass, -1 where less, 0 where the solver cannot tell."""
    gap = final[:, None] - final
    return np.sign(gap) * (np.abs(gap) > MARGIN * (error[:, None] + error))


def _order(data: xr.Dataset, model: int, compartment: int) -> tuple[str, np.ndarray]:
    final = data.biomass.values[model, :, compartment, -1]
    signs = _signs(final, _errors(data, model)[:, compartment])
    ranked = np.argsort(-final, kind="stable")
    text = str(data.regime.values[ranked[0]])
    for above, below in pairwise(ranked):
        text += f" {'>' if signs[above, below] else '='} {data.regime.values[below]}"
    return f"{text} (spread {_percent(np.ptp(final) / (final.max() or 1.0))})", signs


def _errors(data: xr.Dataset, model: int) -> np.ndarray:
    """(regime, compartment) in fg: as measured, but no less than a tight tolerance can promise."""
    measured = data.get("network_error", 0 * data.solver_error) if model else data.solver_error
    floor = min(data.attrs["network_tolerance"], _TIGHT) * data.biomass.values[model].max(axis=-1)
    return np.maximum(measured.values, 100 * floor if model else floor)


def pairs_kept(data: xr.Dataset, model: int, compartment: int) -> tuple[int, int]:
    """How many pairs of regimes a network has in the lattice's order, and how many differ there.

    A difference that is within the network's own error does not count, since the network could not show it.
    """
    errors = np.maximum(_errors(data, 0), _errors(data, model))[:, compartment]
    lattice, network = (
        _signs(data.biomass.values[0, :, compartment, -1], errors),
        _order(data, model, compartment)[1],
    )
    pairs = [pair for pair in combinations(range(len(lattice)), 2) if lattice[pair]]
    return sum(lattice[pair] == network[pair] for pair in pairs), len(pairs)


def _survival(data: xr.Dataset, model: int, compartment: int) -> str:
    kept, pairs = pairs_kept(data, model, compartment)
    if not pairs:
        return "no order, as the regimes do not differ on the lattice by more than the solver's errors"
    return f"{'survives' if kept == pairs else 'does not survive'} ({kept} of {pairs} pairs kept)"


def _orders(data: xr.Dataset) -> list[str]:
    lines = []
    for compartment, name in enumerate(data.compartment.values if data.sizes["regime"] > 1 else ()):
        lines.append(f"{name}: {_survival(data, 1, compartment)}")
        lines += [f"  {data.model.values[model]}: {_order(data, model, compartment)[0]}" for model in (0, 1)]
    return lines


def _nash_rows(data: xr.Dataset) -> list[int]:
    """The egalitarian, Nash and utilitarian regimes, or none unless all are there."""
    p = data.p.values
    wanted = [p == NAMED_P["egalitarian"], np.abs(p) <= _NASH, p == NAMED_P["utilitarian"]]
    return [one.argmax() for one in wanted] if all(one.any() for one in wanted) else []


def nash_ratio(data: xr.Dataset, model: int, compartment: int) -> tuple[float, bool | None]:
    """Nash's gap to egalitarian over utilitarian's, and whether it is small. NaN or None if the solver cannot tell."""
    rows = _nash_rows(data)
    curves, errors = data.biomass.values[model, rows, compartment], _errors(data, model)[rows, compartment]
    near, far = np.abs(curves[1:] - curves[0]).max(axis=1)
    doubt_near, doubt_far = MARGIN * (errors[1:] + errors[0])
    ratio = near / far if far > doubt_far else np.nan
    if near + doubt_near <= NEARLY * (far - doubt_far) and far > 0:
        return ratio, True
    return ratio, False if near - doubt_near > NEARLY * (far + doubt_far) else None


def _nash(data: xr.Dataset) -> list[str]:
    lines = []
    for compartment, name in enumerate(data.compartment.values if _nash_rows(data) else ()):
        parts = []
        for model in (0, 1):
            ratio, nearly = nash_ratio(data, model, compartment)
            answer = ("yes" if nearly else "no") + f" ({ratio:.2g})" * bool(np.isfinite(ratio))
            answer = "undecided within the solver's error" if nearly is None else answer
            parts.append(f"{data.model.values[model]} {answer}")
        lines.append(f"{name}: {', '.join(parts)}")
    return lines


def _node_counts(data: xr.Dataset) -> list[str]:
    models = [number for number, name in enumerate(data.model.values) if number and name != "fitted"]
    if len(models) < 2:
        return []
    worst = data.error.max(("regime", "compartment")).values
    whole = data.error.max("regime").values[:, -1]
    lines = []
    for i in models:
        kept, pairs = np.sum(
            [pairs_kept(data, i, one) for one in range(data.sizes["compartment"] - 1)], axis=0
        )
        order = f", and {kept} of the compartments' {pairs} pairs in order" if pairs else ""
        lines.append(
            f"{data.model.values[i]}: {_percent(worst[i])} (whole colony {_percent(whole[i])}){order}"
        )
    enough = [model for model in models if worst[[one for one in models if one >= model]].max() <= HOLDS]
    if not enough:
        return [*lines, f"The error does not settle within {HOLDS:.0%} for these counts."]
    return [*lines, f"Of these counts, it holds from {data.model.values[enough[0]]} on."]


def _fitted(data: xr.Dataset) -> list[str]:
    if data.model.values[-1] != "fitted":
        return []
    worst, reference = data.error.max("compartment").values, data.attrs["reference"]
    lines = [f"Factors on the derived rates: {data.attrs['factors'] or 'none, as nothing is transported'}"]
    for regime, before, after in zip(data.regime.values, worst[1], worst[-1], strict=True):
        state = "fitted to this run" if regime == reference else "holds" if after <= HOLDS else "fails"
        lines.append(f"{regime}: {_percent(before)} before, {_percent(after)} after ({state})")
    if data.sizes["regime"] > 1:
        lines += [
            f"Order in {name}: {_survival(data, -1, i)}" for i, name in enumerate(data.compartment.values)
        ]
    return lines
