"""The look that all figures share."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure

from biofilm_abm.render.lettering import find_fonts
from biofilm_abm.results.files import checked_path, draft_of

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
INK, FAINT, GRID = "#1f2328", "#656d76", "#e4e7ea"
# Ground colours, in the order of the dataset's `blocked`: open, agar, wall.
GROUND = ("#ffffff", "#eadfc3", "#8c8c8c")
AGAR_EDGE = "#b8a470"
# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
# Species stand beside exchange, where red is release and blue is uptake, so they are neither.
_SPECIES = ("#009e73", "#e69f00", "#aa4499", "#222222", "#999933", "#7a4510", "#f0e442")
_MANY_SPECIES = ("#aa4499", "#222222", "#009e73", "#f0e442", "#e69f00", "#7a4510")
_SETTINGS = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.color": INK,
    "font.size": 11,
    "axes.edgecolor": FAINT,
    "axes.labelsize": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "svg.fonttype": "none",  # text stays editable
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in our style, whatever the caller's matplotlib settings, and then put those back."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # See `find_fonts`.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def distinct_colours(count: int) -> list[str]:
    """Colours that stand for nodes or curves."""
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return [to_hex(colormaps["viridis"](0.92 * i / (count - 1))) for i in range(count)]


def species_colours(count: int) -> list[str]:
    if count <= len(_SPECIES):
        return list(_SPECIES[:count])
    ramp = LinearSegmentedColormap.from_list("", _MANY_SPECIES)
    return [to_hex(ramp(i / (count - 1))) for i in range(count)]


def one_line(text: object, length: int) -> str:
    """Fit a name on one line. The middle gives way, because names often differ only at the end."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    half = max(length // 2, 2)
    return line if len(line) <= length else f"{line[:half]}…{line[1 - half :]}"


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Save as PNG, SVG or PDF, by the suffix."""
    path = checked_path(path, FIGURE_SUFFIXES)
    find_fonts(figure, warn=path.suffix.lower() != ".svg")
    with draft_of(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
    return path
