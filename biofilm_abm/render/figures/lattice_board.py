"""The fields of lattices, as coloured sites."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle

from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.sheet import Plan, Sheet
from biofilm_abm.render.planes import Plane, Window, colony_window, whole_window
from biofilm_abm.render.runs import Field, Shot
from biofilm_abm.render.scales import Scale, limits, reach
from biofilm_abm.render.style import AGAR_EDGE, FAINT, GROUND, species_colours

_ASPECTS = (0.4, 6.0)  # panels beyond these are stretched, and the footer says so
_GROUND = np.rint(255 * to_rgba_array(GROUND)).astype(np.uint8)


class LatticeBoard(Board):
    def __init__(
        self,
        shots: Sequence[Shot],
        fields: Sequence[Field],
        notes: Sequence[str],
        width: int | None,
        dpi: int,
    ) -> None:
        super().__init__(shots)
        window = colony_window(self.runs, fields)
        views = [False, True] if "z" in window else [False]
        self.planes = {(run, above): Plane(run, window, above=above) for run in self.runs for above in views}
        self.grounds = {plane: _GROUND.view(np.uint32)[plane.ground, 0] for plane in self.planes.values()}
        self.tiers = [(field, above) for field in fields for above in views]
        names = list(dict.fromkeys(name for run in self.runs for name in run.names("species")))
        mixed = len(names) > 1 and Field("biomass", None, "g/L") in fields
        self.species = dict(zip(names, species_colours(len(names)), strict=True)) if mixed else {}
        self.scales = self._scales()

        spans = [self._span(above) for above in views]
        true = [(x1 - x0) / (y1 - y0) for x0, x1, y0, y1 in spans]
        aspects = np.clip(true, *_ASPECTS).tolist()
        strip = len(shots) // len(self.runs)
        plan = Plan(len(fields), aspects, len(shots), strip if 1 < strip < len(shots) else None)
        notes = [*self._notes(window, spans, np.divide(true, aspects)), *notes]
        self.sheet = Sheet(plan, self.title, self._key(fields), notes, width, dpi)
        self.sheet.scale_bar(spans[0][1] - spans[0][0])
        for number, (field, above) in enumerate(self.tiers):
            title, unit = self.planes[self.runs[0], above].heading(field)
            tier = self.sheet.tier(number // len(views), above, title, unit, self.captions())
            self.scales[field, above].draw(tier.bar)
            for shot, panel in zip(shots, tier.panels, strict=True):
                self._prepare(panel, self.planes[shot.run, above], field, spans[above])

    def _species_of(self, field: Field) -> list[str]:
        return list(self.species) if field.name == "biomass" else []

    def _scales(self) -> dict[tuple[Field, bool], Scale]:
        """Scales that span all that will be shown, from one pass over the frames."""
        reaches = np.full((len(self.tiers), 2), -np.inf)
        for shot in self.shots:
            for frame in range(len(shot.run.times)) if shot.frame is None else [shot.frame]:
                found = [reach(self.planes[shot.run, above].layers(f, frame)) for f, above in self.tiers]
                reaches = np.maximum(reaches, found)
        scales = {}
        for (field, above), ends in zip(self.tiers, limits([f for f, _ in self.tiers], reaches), strict=True):
            colours = [self.species[name] for name in self._species_of(field)]
            scales[field, above] = Scale(field, ends, colours, root=field.variable == "exchange")
        return scales

    def _span(self, above: bool) -> tuple[float, float, float, float]:
        """The rectangle that holds the planes of all runs, so that they share a scale bar."""
        x0, x1, y0, y1 = np.transpose([self.planes[run, above].extent for run in self.runs])
        return x0.min(), x1.max(), y0.min(), y1.max()

    def _key(self, fields: Sequence[Field]) -> dict[str, str]:
        key = dict(self.species)
        if any(field.variable == "exchange" for field in fields):
            key |= {"net release": "#c53334", "net uptake": "#4961d2"}
        for kind, name in ((1, "agar"), (2, "wall")):
            if any((plane.ground == kind).any() for plane in self.planes.values()):
                key.setdefault(name, GROUND[kind])
        if any(field.variable != "concentration" for field in fields):
            key["no cells"] = GROUND[0]
        return key

    def _notes(self, window: Window, spans: Sequence[Sequence[float]], stretches: np.ndarray) -> list[str]:
        notes = ["A round colony, mirrored about its axis."] * any(run.mirrored for run in self.runs)
        if "z" in window:
            depths = [run.data["z"].to_numpy()[self.planes[run, False].section] for run in self.runs]
            notes.append(
                f"Upper panels: section at z = {', '.join(dict.fromkeys(f'{z:g}' for z in depths))} µm."
            )
        for axis, (*_, low, high), stretch in zip("yz", spans, stretches, strict=False):
            if abs(stretch - 1) > 0.02:
                notes.append(
                    f"The bar is for x; {axis} spans {high - low:g} µm, at {stretch:.3g} times that scale."
                )
        whole = whole_window(self.runs)
        cut = [
            f"{axis} {low:.0f} to {high:.0f} µm"
            for axis, (low, high) in window.items()
            if (low, high) != whole[axis]
        ]
        if cut:
            notes.append(f"Cropped to the colony: {', '.join(cut)}.")
        return notes

    def _prepare(self, panel: Axes, plane: Plane, field: Field, span: tuple[float, ...]) -> None:
        ground = _GROUND[plane.ground]
        self.images.append(
            panel.imshow(ground, extent=plane.extent, origin="lower", aspect="auto", interpolation="none")
        )
        x0, x1, y0, y1 = plane.extent
        panel.add_patch(
            Rectangle((x0, y0), x1 - x0, y1 - y0, fc="none", ec=FAINT, lw=1.4, zorder=-1, clip_on=False)
        )
        if field.variable in ("concentration", "exchange") and (plane.ground == 1).any():
            # Colour hides the agar, or is like it.
            edge = LineCollection(plane.outline(), colors=AGAR_EDGE, lw=0.9)
            self.moving.append(panel.add_collection(edge))
        panel.set(xlim=span[:2], ylim=span[2:])

    def _show(self, frames: Sequence[int]) -> list[np.ndarray]:
        tiles = {}
        for column, (shot, frame) in enumerate(zip(self.shots, frames, strict=True)):
            for row, (field, above) in enumerate(self.tiers):
                plane = self.planes[shot.run, above]
                layers = plane.layers(field, frame, self._species_of(field))
                colours = self.scales[field, above].paint(layers).view(np.uint32)[..., 0]
                tiles[row, column] = np.where(np.isnan(layers[0]), self.grounds[plane], colours)
        return [tiles[place] for place in sorted(tiles)]
