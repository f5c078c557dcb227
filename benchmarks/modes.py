"""Count and time the elementary flux modes of E. coli core. Needs the `sbml` extra and Java.

python benchmarks/modes.py
"""

import json
from time import perf_counter

from biofilm_abm.pathways.efm import enumerate_modes
from biofilm_abm.pathways.network import ZERO
from biofilm_abm.pathways.sbml import read_network

# Medium, and the count that efmtool 0.2.1 gives on cobra's `textbook` model through its own interface.
MEDIA = {
    "as shipped": ({}, 100_274),
    "without oxygen": ({"EX_o2_e": 0.0}, 16_104),
    "acetate in place of glucose": ({"EX_glc__D_e": 0.0, "EX_ac_e": 10.0}, 841),
}


def measure() -> dict[str, dict[str, float]]:
    """For each medium: modes found, modes expected, modes with growth, and seconds."""
    results = {}
    for name, (uptake, expected) in MEDIA.items():
        network = read_network("textbook", {"glucose": "EX_glc__D_e"}, uptake)
        start = perf_counter()
        modes = enumerate_modes(network)
        results[name] = {
            "modes": len(modes),
            "expected": expected,
            "with_growth": int((modes[:, 0] > ZERO).sum()),
            "seconds": round(perf_counter() - start, 1),
        }
    return results


if __name__ == "__main__":
    measured = measure()
    print(json.dumps(measured, indent=2))
    if any(result["modes"] != result["expected"] for result in measured.values()):
        raise SystemExit("A count differs from the expected one.")
