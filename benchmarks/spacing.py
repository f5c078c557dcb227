"""Print the table of docs/validation.md: how far halving the spacing moves total biomass, in the worst frame.

python -m benchmarks.spacing [SCENARIO ... | elitist]    # about a quarter of an hour on two cores
"""

import re
import sys
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from biofilm_abm.analysis.refine import halved
from biofilm_abm.analysis.verify import change, outcome
from biofilm_abm.scenario.load import bundled_scenarios, load_quietly
from biofilm_abm.scenario.schema import Scenario

REGIMES = ("nash", "egalitarian", "utilitarian")
TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def scenarios() -> dict[str, Scenario]:
    """Those that spread in 2D."""
    found = {name: load_quietly(name) for name in bundled_scenarios()}
    found["tutorial"] = load_quietly(
        tomllib.loads(re.search(r"```toml\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)[1])
    )
    return {
        name: one
        for name, one in found.items()
        if len(one.shape) == 2 and any(kind.spreading for kind in one.species.values())
    }


def takes_p(scenario: Scenario) -> bool:
    chooses = any(one.p is None and len(one.pathways) > 1 for one in scenario.species.values())
    return chooses and scenario.control.law == "max_entropy"


def worst_change(scenario: Scenario, regime: str) -> tuple[float, float]:
    """The relative change, and the seconds of the coarser run on one thread."""
    coarse, start = load_quietly(scenario, {"control.p": regime, "output.fields": []}), time.process_time()
    before = outcome(coarse, 1).biomass
    seconds, changes = time.process_time() - start, change(before, outcome(halved(coarse), 1).biomass)
    return changes[np.abs(changes).argmax()], seconds


def elitist() -> None:
    """Half of a small colony, which can be refined further than the others."""
    small = {
        "grid.size": {"x": 100, "y": 180},
        "regions.inoculum.box.x": [0, 40],
        "time.end": 6,
        "control.sigma": 10,
    }
    for p in (10, 30, 100):
        runs = [
            load_quietly("colony", small | {"control.p": p, "grid.spacing": h}) for h in (10, 5, 2.5, 1.25)
        ]
        ends = np.array([outcome(one, 1).biomass[-1] for one in runs])
        print(f"| {p} | {' | '.join(f'{one:+.1%}' for one in change(ends[:-1], ends[1:]))} |", flush=True)


def main() -> None:
    chosen = {name: one for name, one in scenarios().items() if name in sys.argv or not sys.argv[1:]}
    print(f"| scenario | spacing | {' | '.join(REGIMES)} | seconds |\n" + "|---" * (len(REGIMES) + 3) + "|")
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [pool.submit(worst_change, one, regime) for regime in REGIMES[: 3 if takes_p(one) else 1]]
            for name, one in chosen.items()
        }
        for name, results in jobs.items():
            changes, seconds = zip(*(job.result() for job in results), strict=True)
            cells = [f"{one:+.2%}" for one in changes] + ["the same"] * (len(REGIMES) - len(changes))
            print(
                f"| `{name}` | {chosen[name].lattice.describe()} | {' | '.join(cells)} | {max(seconds):.0f} |",
                flush=True,
            )
    if "elitist" in sys.argv or not sys.argv[1:]:
        elitist()


if __name__ == "__main__":
    main()
