"""Flat views of a lattice: the lattice itself in 2D; a section and the view from above in 3D."""

from collections.abc import Mapping, Sequence

import numpy as np

from biofilm_abm.render.runs import Field, Run

Window = Mapping[str, tuple[float, float]]
_AVERAGED = ("concentration", "allocation", "memory")
_PER_AREA = {"g/L": "fg/µm²", "mM": "amol/µm²", "g/L/h": "fg/µm²/h", "mM/h": "amol/µm²/h"}


def whole_window(runs: Sequence[Run]) -> Window:
    """The range of each axis, in µm, that holds all the lattices."""
    return {
        axis: (min(run.faces(axis)[0] for run in runs), max(run.faces(axis)[-1] for run in runs))
        for axis in runs[0].dims
    }


def colony_window(runs: Sequence[Run], fields: Sequence[Field]) -> Window:
    """The part of the lattices that colonies on agar ever reach, with a margin.

    Agar is many times deeper than a colony is high, and would leave it a line of pixels. If only
    concentrations are drawn, it is the medium that matters, and nothing is cut. Nor is it for regions.
    """
    window = dict(whole_window(runs))
    drawn = {field.variable for field in fields}
    if drawn <= {"concentration"} or "region_share" in drawn or not all((r.blocked == 1).any() for r in runs):
        return window
    reached = [np.zeros(run.shape, bool) for run in runs]
    for run, sites in zip(runs, reached, strict=True):
        for frame in range(len(run.times)):
            sites |= run.occupied(run.colony(frame))
    if not all(sites.any() for sites in reached):
        return window
    for number, (axis, (first, last)) in enumerate(window.items()):
        ends = []
        for run, sites in zip(runs, reached, strict=True):
            index, faces = np.nonzero(sites)[number], run.faces(axis)
            low, high = faces[index.min()], faces[index.max() + 1]
            margin, least = 0.15 * (high - low), 3 * (faces[1] - faces[0])
            below = 3 * margin if axis == "y" else margin  # to show the gradients in the agar
            ends += [low - max(below, least), high + max(margin, least)]
        low, high = max(min(ends), first), min(max(ends), last)
        if high - low < 0.75 * (last - first):
            window[axis] = low, high
    return window


class Plane:
    """One view of one run, cut to the sites whose centres are in a window. Rows go up."""

    def __init__(self, run: Run, window: Window, *, above: bool = False) -> None:
        self.run, self.above = run, above
        cuts, spans = {}, {}
        for axis in run.dims:
            faces = run.faces(axis)
            start, stop = np.searchsorted(run.centres(axis), window[axis])
            cuts[axis], spans[axis] = slice(start, stop), (float(faces[start]), float(faces[stop]))
        self.extent = (*spans["x"], *spans["z" if above else "y"])
        self.section = run.busiest("z") if "z" in run.dims and not above else None
        self._cut: tuple = (..., cuts["y"], cuts["x"])
        if above:
            self._cut = (..., cuts["z"], slice(None), cuts["x"])
            self._step = float(np.diff(run.faces("y"))[0])
        elif self.section is not None:
            self._cut = (..., self.section, cuts["y"], cuts["x"])
        self.ground = run.blocked[self._cut]
        if above:  # a wall shows if it fills the column, and agar if there is any
            self.ground = np.where((self.ground == 2).all(axis=1), 2, (self.ground == 1).any(axis=1))

    def heading(self, field: Field) -> tuple[str, str]:
        """A panel's title and unit. The view from above stands under the section, which names the field."""
        if not self.above:
            return field.title, field.unit
        if field.variable in _AVERAGED:
            return "mean, from above", field.unit
        if field.variable == "region_share":
            return "most, from above", field.unit
        return "sum, from above", _PER_AREA[field.unit]

    def layers(self, field: Field, frame: int, species: Sequence[str] = ()) -> np.ndarray:
        """(layer, row, column), NaN where the field means nothing. One layer, or one for each of `species`.

        From above, biomass and exchange are summed through the depth, a concentration is its mean,
        and allocation and memory are means over the cells.
        """
        run = self.run
        if species:
            own = dict(zip(run.members[field.variable], run.read(field.variable, frame), strict=True))
            values = np.array([own.get(name, np.zeros(run.shape))[self._cut] for name in species])
        else:
            values = run.values(field, frame)[self._cut][None]
        shown = run.shown(field, frame)[self._cut]
        if not self.above:
            return np.where(shown, values, np.nan)
        if field.variable in _AVERAGED:
            carrier = run.carrier(field, frame)
            weights = shown * (1.0 if carrier is None else carrier[self._cut])
            flat = (np.where(shown, values, 0) * weights).sum(axis=2) / weights.sum(axis=1).clip(min=1e-300)
        elif field.variable == "region_share":
            flat = values.max(axis=2)
        else:
            flat = values.sum(axis=2) * self._step
        return np.where(shown.any(axis=1), flat, np.nan)

    def outline(self) -> list[np.ndarray]:
        """The faces between open sites, agar and walls: segments (end, xy) in µm."""
        rows, columns = self.ground.shape
        x, y = np.linspace(*self.extent[:2], columns + 1), np.linspace(*self.extent[2:], rows + 1)
        segments = []
        for turned, ground, along, across in ((1, self.ground, x, y), (-1, self.ground.T, y, x)):
            borders = np.pad(np.diff(ground, axis=0) != 0, [(0, 0), (1, 1)])
            for (line, start), (_, stop) in np.argwhere(np.diff(borders)).reshape(-1, 2, 2):
                segments.append(np.array([(along[i], across[line + 1]) for i in (start, stop)])[:, ::turned])
        return segments
