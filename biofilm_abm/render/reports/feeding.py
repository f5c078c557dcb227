"""The graph of who feeds whom, as a part of a page."""

from html import escape

import numpy as np
import pandas as pd

from biofilm_abm.render.amounts import amount
from biofilm_abm.render.feeding import feeding
from biofilm_abm.render.reports import page
from biofilm_abm.render.runs import Run
from biofilm_abm.render.style import FAINT, INK, one_line, species_colours

_MOST_ARROWS = 24
_RING, _NODE = 150, 20  # radii, in a picture of 640 by 480


def feeding_section(run: Run) -> str:
    flows = feeding(run.data)
    if flows.empty:
        return page.section("Who feeds whom", page.paragraph("No cells took up what others released."))
    note = (
        "From the saved frames, by shares of the release and of the uptake. A loop is feeding between sites."
    )
    if len(flows.groupby(["from", "to"])) > _MOST_ARROWS:
        note += f" The {_MOST_ARROWS} pairs with the largest flows are drawn."
    table = flows.assign(amount=list(map(amount, flows.amount, flows.unit))).drop(columns="unit")
    return page.section(
        "Who feeds whom", _graph(run.names("species"), flows), page.paragraph(note), page.table(table)
    )


def _point(place: complex) -> str:
    return f"{place.real:.1f},{place.imag:.1f}"


def _text(place: complex, words: str, weight: str = "normal", anchor: str = "middle") -> str:
    style = f'text-anchor="{anchor}" font-size="16" font-weight="{weight}" fill="{INK}"'
    style += ' stroke="#fff" stroke-width="4" paint-order="stroke"'
    return f'<text x="{place.real:.1f}" y="{place.imag + 5:.1f}" {style}>{escape(words)}</text>'


def _graph(species: list[str], flows: pd.DataFrame) -> str:
    """Species on a ring, with an arrow for each pair, as wide as the root of its largest flow."""
    outward = dict(zip(species, -np.exp(2j * np.pi * np.arange(len(species)) / len(species)), strict=True))
    colours, lines, words = dict(zip(species, species_colours(len(species)), strict=True)), [], []
    for (giver, taker), some in list(flows.groupby(["from", "to"], sort=False))[:_MOST_ARROWS]:
        a, b = _RING * outward[giver], _RING * outward[taker]
        bends = (
            [a + 110 * outward[giver] * np.exp(side * 0.6j) for side in (-1, 1)]
            if giver == taker
            else [a + (b - a) * (part - 0.2j) for part in (0.3, 0.7)]
        )
        start, end = (
            at + gap * (bend - at) / abs(bend - at)
            for at, bend, gap in zip((a, b), bends, (_NODE, _NODE + 12), strict=True)
        )
        width = 1 + 6 * np.sqrt(some.amount.max() / flows.amount.max())
        lines.append(
            f'<path d="M{_point(start)} C{" ".join(map(_point, [*bends, end]))}" fill="none" '
            f'stroke="{colours[giver]}" stroke-width="{width:.1f}" marker-end="url(#head)"/>'
        )
        words.append(_text((start + end + 3 * sum(bends)) / 8, one_line(", ".join(some.metabolite), 28)))
    for name, direction in outward.items():
        at = _RING * direction
        lines.append(f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="{_NODE}" fill="{colours[name]}"/>')
        # A name runs outwards from above or below its node, since the arrows come from the middle.
        side = int(np.sign(round(direction.real, 6)))
        place = at - side * _NODE + 1j * (_NODE + 20) * (-1 if at.imag < -1 else 1)
        words.append(_text(place, one_line(name, 18), "bold", ("end", "middle", "start")[side + 1]))
    half = 250 if len(species) > 2 else 70
    head = f'<path d="M0,0 L16,8 L0,16" fill="{FAINT}"/>'
    size = 'markerUnits="userSpaceOnUse" markerWidth="16" markerHeight="16" refX="4" refY="8"'
    marker = f'<marker id="head" {size} orient="auto">{head}</marker>'
    frame = f'viewBox="-320 -{half} 640 {2 * half}" style="width:100%;max-width:640px" role="img"'
    return f"<svg {frame}>{marker}{''.join(lines + words)}</svg>"
