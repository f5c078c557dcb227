"""Elementary flux modes of a mid-sized network, by efmtool (Terzer and Stelling 2008)."""

import os
import re
import shutil
import subprocess
import tempfile
from collections import deque
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from biofilm_abm.errors import InputError, RunError
from biofilm_abm.pathways.model_files import MISSING_EXTRA
from biofilm_abm.pathways.network import Floats, Network

# E. coli core on glucose and acetate reaches a sixth of the last two limits.
MAX_REACTIONS = 200
MAX_MODES = 1_000_000
MAX_PAIRS = 6_000_000_000
_PROGRESS = re.compile(r"iteration \S+ (\d+) modes(?:.* (\d+) adj candidates)?")


class TooManyModes(InputError):
    """Listing the modes would not finish in minutes."""


def enumerate_modes(network: Network) -> Floats:
    """(modes, 1 + followed): growth and release of every elementary mode, each at an arbitrary scale."""
    running = np.flatnonzero(network.lower < network.upper)
    if len(running) > MAX_REACTIONS:
        raise TooManyModes(f"{len(running)} reactions are too many to list modes for (limit {MAX_REACTIONS})")
    forward = np.where(network.upper[running] > 0, 1.0, -1.0)  # efmtool's one-way reactions run forwards
    reversible = (network.lower[running] < 0) & (network.upper[running] > 0)
    matrix = network.stoichiometry.toarray()[:, running] * forward
    outputs = np.vstack([running == network.growth, network.exchange[:, running]]) * forward
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "stoich", matrix, fmt="%.15g")
        np.savetxt(folder / "rev", [reversible], fmt="%d")
        np.savetxt(folder / "meta", [range(len(matrix))], fmt='"m%d"')
        np.savetxt(folder / "reac", [running], fmt='"r%d"')
        _run_efmtool(folder)
        parts = [  # efmtool itself reads its files without this check, which they fail
            outputs @ loadmat(part, verify_compressed_data_integrity=False)["mnet"]["efms"][0, 0]
            for part in sorted(folder.glob("modes_*.mat"))
        ]
    if not parts:
        raise RunError("efmtool wrote no modes; --method yields does without it")
    return np.hstack(parts).T


def find_java() -> str | None:
    """The java program of JAVA_HOME, else the one on the PATH."""
    home = os.environ.get("JAVA_HOME")
    return (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")


def _run_efmtool(folder: Path) -> None:
    """Start the jar ourselves: efmtool's Python wrapper can be neither watched nor stopped."""
    try:
        import efmtool
    except ImportError:
        raise InputError(MISSING_EXTRA.format("efmtool, which lists flux modes,")) from None
    java = find_java()
    if java is None:
        raise InputError(
            "listing flux modes needs Java, which was not found. Install it (`sudo apt install default-jre`, "
            "`conda install -c conda-forge openjdk` or `winget install Microsoft.OpenJDK.21`), or use "
            "--method yields, which needs none"
        )
    options = efmtool.get_default_options() | {name: name for name in ("stoich", "rev", "meta", "reac")}
    command = [
        *(java, "-Xmx2g", "-cp", str(Path(efmtool.__file__).parent / "lib" / "*")),
        "ch.javasoft.metabolic.efm.main.CalculateFluxModes",
        *(word for key, value in options.items() for word in (f"-{key}", value)),
        *("-tmpdir", ".", "-out", "matlab", "modes.mat"),
    ]
    last_lines: deque[str] = deque(maxlen=5)
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    ) as process:
        try:
            for line in process.stdout or ():
                last_lines.append(line)
                _check_progress(line)
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        raise RunError(f"efmtool failed; --method yields does without it. It ended:\n{''.join(last_lines)}")


def _check_progress(line: str) -> None:
    """The count cannot be foreseen, but efmtool announces the size of each step before taking it."""
    if "OutOfMemoryError" in line:
        raise TooManyModes("the modes do not fit in 2 GB of memory")
    if step := _PROGRESS.search(line):
        modes, pairs = int(step[1]), int(step[2] or 0)
        if modes > MAX_MODES or pairs > MAX_PAIRS:
            raise TooManyModes(
                f"there are too many modes to list ({modes:,} so far, with {pairs:,} pairs to try next)"
            )
