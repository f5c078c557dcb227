"""How all of the solver is compiled."""

from typing import Any

from numba.core import config

CHECKED = bool(config.BOUNDSCHECK)
"""Numba's switch NUMBA_BOUNDSCHECK=1, which here covers pointers as well as arrays."""

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
