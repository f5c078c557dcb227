"""Where things go on a page: a heading, a block for each field, and a footer.

A block has one tier (two in 3D). A tier is a title, the panels, perhaps a chart, and a colour bar.
Lengths are in inches, from the top left. Nothing here depends on the data, so nothing moves in a movie.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from biofilm_abm.errors import InputError
from biofilm_abm.render.style import FAINT, one_line

_WIDTHS = (200, 8000)
_MARGIN, _HEAD, _TITLE, _CAPTION, _GAP, _BAR, _LINE = 0.2, 0.5, 0.4, 0.25, 0.08, 0.85, 0.22
_CHART, _CHART_AXIS = 2.6, 0.4
_LETTER, _BOLD_LETTER = 0.083, 0.0086  # mean widths: in the title of a panel, and per point in the heading


def check_width(width: int | None) -> None:
    if width is not None and not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise InputError(f"width: expected {_WIDTHS[0]} to {_WIDTHS[1]} pixels, not {width}")


@dataclass(frozen=True)
class Plan:
    """What has to fit."""

    blocks: int
    aspects: Sequence[float]  # width over height of the panels in each tier
    panels: int  # in a tier
    across: int | None = None  # panels in a row, if that is not free
    chart: bool = False


@dataclass(frozen=True)
class Tier:
    panels: list[Axes]
    bar: Axes
    chart: Axes | None


class Sheet:
    """A figure laid out as near to 16:9 as the plan allows, `width` pixels wide or else at `dpi`."""

    def __init__(
        self,
        plan: Plan,
        title: str,
        key: Mapping[str, str],
        notes: Sequence[str],
        width: int | None,
        dpi: int,
    ) -> None:
        check_width(width)
        self.plan = plan
        count = plan.blocks * plan.panels
        area = (
            min(plan.aspects) * (1.5 if plan.blocks > 2 else 2.2) ** 2
            if plan.chart
            else max(22 / count, 7.0 if count <= 12 else 4.5)
        )
        self.side = math.sqrt(area * min(plan.aspects))
        self.caption = _CAPTION if plan.panels > 1 else 0.0
        rows = [plan.across] if plan.across else range(1, plan.panels + 1)
        self.columns, self.across = min(
            ((columns, across) for columns in range(1, plan.blocks + 1) for across in rows), key=self._cost
        )
        self.block = self._block(self.across)
        self.width = self.columns * self.block[0] + _MARGIN
        letters = max(self.width - 1.7, 1) / _BOLD_LETTER  # at a size of 1 point
        size = min(max(letters / max(len(title), 1), 12), 15)
        heading = textwrap.wrap(one_line(title, 300), int(letters / size) + 1, max_lines=3, placeholder="…")
        self.head = _HEAD + _HEAD / 2 * len(heading[1:])
        self.foot = self.head + math.ceil(plan.blocks / self.columns) * self.block[1] + 0.3
        entries = self._flow(key)
        lines = textwrap.wrap(" ".join(notes), int((self.width - 2 * _MARGIN) / 0.068))
        below = self.foot + _LINE * (1 + max((line for _, line in entries), default=0))
        # Video needs even sizes. The slack keeps rounding from taking one away.
        pixels = 2 * (int(width or min(self.width * dpi, _WIDTHS[1])) // 2)
        self.dpi = pixels / self.width
        self.height = 2 * math.ceil((below + _LINE * len(lines) + 0.05) * self.dpi / 2) / self.dpi
        slack = 1e-6 / self.dpi
        self.figure = Figure((self.width + slack, self.height + slack), self.dpi)
        self.canvas = FigureCanvasAgg(self.figure)

        for number, words in enumerate(heading):
            self.text(_MARGIN, 0.32 + number * _HEAD / 2, words, size=size, weight="bold")
        self.clock = self.text(self.width - _MARGIN, 0.32, "", size=15, ha="right")
        for (name, colour), (x, line) in zip(key.items(), entries, strict=True):
            self.box(x, self.foot + line * _LINE - 0.07, 0.14, 0.14, colour)
            self.text(x + 0.2, self.foot + line * _LINE, one_line(name, 30), size=10)
        for number, note in enumerate(lines):
            self.text(_MARGIN, below + number * _LINE, note, size=9, color=FAINT)

    def _block(self, across: int) -> tuple[float, float]:
        plan, down = self.plan, math.ceil(self.plan.panels / across)
        width = across * (self.side + _GAP) + _BAR + plan.chart * _CHART
        tiers = (_TITLE + down * (self.side / aspect + self.caption) for aspect in plan.aspects)
        return width, sum(tiers) + plan.chart * _CHART_AXIS

    def _cost(self, choice: tuple[int, int]) -> float:
        """How far a choice of columns is from a full slide."""
        (columns, across), plan = choice, self.plan
        width, height = self._block(across)
        rows, down = math.ceil(plan.blocks / columns), math.ceil(plan.panels / across)
        slots = columns * rows * across * down / (plan.blocks * plan.panels)
        wraps = 0.2 * (1 < across < plan.panels)
        return (
            abs(math.log(columns * width / (rows * height + 1.2) / (16 / 9))) + 1.2 * math.log(slots) + wraps
        )

    def _flow(self, key: Mapping[str, str]) -> list[tuple[float, int]]:
        """The left edge and line of each entry of the key, which follows the scale bar."""
        x, line, places = _MARGIN + (0 if self.plan.chart else 2.4), 0, []
        for name in key:
            length = 0.42 + 0.95 * _LETTER * min(len(name), 30)
            if x + length > self.width:
                x, line = _MARGIN, line + 1
            places.append((x, line))
            x += length
        return places

    def text(self, x: float, y: float, text: str, **style: Any) -> Text:
        """Write a line whose letters stand a little below y, so that they are about centred on it."""
        return self.figure.text(x / self.width, 1 - (y + 0.05) / self.height, text, **style)

    def _fractions(
        self, x: float, y: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        return x / self.width, 1 - (y + height) / self.height, width / self.width, height / self.height

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        left, bottom, *size = self._fractions(x, y, width, height)
        self.figure.add_artist(Rectangle((left, bottom), *size, facecolor=colour, edgecolor=FAINT, lw=0.5))

    def _axes(self, *place: float) -> Axes:
        return self.figure.add_axes(
            self._fractions(*(round(length * self.dpi) / self.dpi for length in place))
        )

    def tier(self, block: int, tier: int, title: str, unit: str, captions: Sequence[str]) -> Tier:
        """Make the axes of one tier, and write its title and the captions of its panels."""
        plan, down = self.plan, math.ceil(self.plan.panels / self.across)
        heights = [self.side / aspect + self.caption for aspect in plan.aspects]
        left = _MARGIN + block % self.columns * self.block[0]
        top = (
            self.head
            + block // self.columns * self.block[1]
            + (tier + 1) * _TITLE
            + down * sum(heights[:tier])
        )
        unit = f" ({unit})" if unit else ""
        room = 11 * (self.block[0] - 0.15) / _LETTER  # letters, at a size of 1 point
        size = min(max(room / (len(title + unit) + 1), 8), 11)
        self.text(left, top - 0.13, one_line(title, int(room / size) - len(unit)) + unit, size=size)
        panels = []
        for number, caption in enumerate(captions):
            x = left + number % self.across * (self.side + _GAP)
            y = top + number // self.across * heights[tier] + self.caption
            panels.append(self._axes(x, y, self.side, heights[tier] - self.caption))
            panels[-1].set_axis_off()
            self.text(x, y - 0.11, one_line(caption, int(self.side / 0.075)), size=10, color=FAINT)
        right = left + self.across * (self.side + _GAP)
        top, height = top + self.caption, down * heights[tier] - self.caption
        chart = self._axes(right + 0.1, top, _CHART - 0.1 - _GAP, height) if plan.chart else None
        return Tier(panels, self._axes(right + plan.chart * _CHART, top, 0.14, height), chart)

    def scale_bar(self, micrometres: float) -> None:
        """Draw a bar of a round length, given how many µm a panel is wide."""
        longest = micrometres * min(1.4 / self.side, 0.5)
        decade = 10.0 ** math.floor(math.log10(longest))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= longest * (1 + 1e-9))
        inches = length / micrometres * self.side
        self.box(_MARGIN, self.foot - 0.03, inches, 0.06, "black")
        label = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
        self.text(_MARGIN + inches + 0.08, self.foot, label, size=10)
