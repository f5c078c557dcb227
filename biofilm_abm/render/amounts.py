"""Numbers in the units that a reader would choose."""

import numpy as np

# For each unit of the dataset, the units that may stand for it, from the smallest, and their sizes in it.
_LADDERS = {
    "fg": {"fg": 1, "pg": 1e3, "ng": 1e6, "µg": 1e9, "mg": 1e12, "g": 1e15, "kg": 1e18},
    "amol": {"amol": 1, "fmol": 1e3, "pmol": 1e6, "nmol": 1e9, "µmol": 1e12, "mmol": 1e15, "mol": 1e18},
    "g/L": {"ng/L": 1e-9, "µg/L": 1e-6, "mg/L": 1e-3, "g/L": 1},
    "mM": {"pM": 1e-9, "nM": 1e-6, "µM": 1e-3, "mM": 1},
    "µm": {"µm": 1, "mm": 1e3},
}


def fitting_unit(values: np.ndarray | float, unit: str) -> tuple[str, float]:
    """The unit in which the largest of `values` is from 1 to 1000, if there is one, and what to divide them by."""
    peak, ladder = np.fmax.reduce(np.abs(values), axis=None, initial=0), _LADDERS.get(unit, {unit: 1})
    if not peak:
        return unit, 1
    steps = list(ladder.items())
    return next((step for step in steps[::-1] if peak >= 0.9995 * step[1]), steps[0])


def digits(value: float) -> str:
    """Three significant digits, with an exponent only for the very large and the very small."""
    rounded = float(f"{value:.3g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e7 else f"{rounded:g}"


def amount(value: float, unit: str) -> str:
    name, size = fitting_unit(value, unit)
    return f"{digits(value / size)} {name}"


def percent(share: float) -> str:
    """Only none reads as 0%, and only all as 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.3g}%"


def duration(hours: float) -> str:
    return f"{hours:g} h" + f" ({hours / 24:.3g} days)" * bool(hours > 72)
