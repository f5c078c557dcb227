"""The fields of networks: for each, the graph with coloured nodes, and a curve over time for each node."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.sheet import Plan, Sheet
from biofilm_abm.render.graphs import Graph, graph_of
from biofilm_abm.render.runs import OF_CELLS, Field, Run, Shot
from biofilm_abm.render.scales import Scale, limits, reach
from biofilm_abm.render.style import FAINT, GRID, distinct_colours

_MOST_NAMED, _MOST_CURVES, _MOST_ARROWS = 16, 300, 60
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dash-dotted": "-."}


class GraphBoard(Board):
    def __init__(
        self,
        shots: Sequence[Shot],
        fields: Sequence[Field],
        notes: Sequence[str],
        width: int | None,
        dpi: int,
    ) -> None:
        super().__init__(shots)
        self.fields, self.graphs = fields, {run: graph_of(run) for run in self.runs}
        names = list(dict.fromkeys(name for graph in self.graphs.values() for name in graph.names))
        named = len(names) <= _MOST_NAMED
        self.colours = dict(zip(names, distinct_colours(len(names)), strict=True)) if named else {}
        self.dashes = {run: list(_DASHES)[n % len(_DASHES)] for n, run in enumerate(self.runs)}
        curves, reaches = self._histories()

        upright = all(np.ptp(graph.places[:, 0]) == 0 for graph in self.graphs.values())
        plan = Plan(len(fields), [0.45 if upright else 1.0], len(shots), len(shots), chart=True)
        self.sheet = Sheet(plan, self.title, self.colours, [*self._notes(), *notes], width, dpi)
        self.scales = list(map(Scale, fields, limits(fields, reaches)))
        self.nodes: list[list[PathCollection]] = []
        self.cursors: list[LineCollection] = []
        for number, (field, scale) in enumerate(zip(fields, self.scales, strict=True)):
            tier = self.sheet.tier(number, 0, field.title, field.unit, self.captions())
            scale.draw(tier.bar)
            tier.bar.set_ylim(-0.02, 1.02)  # room for a curve that runs along the edge
            self.nodes.append(
                [self._graph(p, self.graphs[s.run]) for p, s in zip(tier.panels, shots, strict=True)]
            )
            assert tier.chart is not None
            self._chart(tier.chart, tier.bar, [scale.position(history[number]) for history in curves])
        self.moving += [*self.cursors, *(nodes for row in self.nodes for nodes in row)]

    def _values(self, run: Run, frame: int) -> np.ndarray:
        """(field, node), NaN where a node has no cells to speak of."""
        values = np.array([run.values(field, frame).ravel() for field in self.fields])
        for row, field in zip(values, self.fields, strict=True):
            if field.variable in (*OF_CELLS, "region_share"):
                row[~run.shown(field, frame).ravel()] = np.nan
        return values

    def _histories(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each run (field, curve, time), and the reach of each field over all nodes."""
        curves, reaches = [], np.full((len(self.fields), 2), -np.inf)
        for run in self.runs:
            history = []
            for frame in range(len(run.times)):
                values = self._values(run, frame)
                reaches = np.maximum(reaches, [reach(row) for row in values])
                history.append(values[:, :: -(-values.shape[1] // _MOST_CURVES)].copy())
            curves.append(np.stack(history, axis=-1))
        return curves, reaches

    def _notes(self) -> list[str]:
        notes = ["A curve for each node, read against the colour bar."]
        if any(len(graph.names) > _MOST_CURVES for graph in self.graphs.values()):
            notes = [f"Curves for at most {_MOST_CURVES} of the nodes, read against the colour bar."]
        if any(field.variable == "exchange" for field in self.fields):
            notes.append("Exchange is net release; uptake is negative.")
        if len(self.runs) > 1:
            notes.append("; ".join(f"{run.name}: {dash}" for run, dash in self.dashes.items()) + ".")
        return notes

    def _graph(self, panel: Axes, graph: Graph) -> PathCollection:
        """Nodes are filled by their value, and ringed in the colour of their curve."""
        half = 1.05 + min(0.35 * graph.gap, 0.5)
        points = 72 * panel.bbox.height / self.sheet.dpi / (2 * half)  # in one unit of the graph
        size = float(np.clip(0.55 * graph.gap * points, 2, 28))
        panel.add_collection(LineCollection(list(graph.places[graph.edges]), colors=FAINT, lw=1, zorder=0))
        for start, end in graph.places[graph.flows] if len(graph.flows) <= _MOST_ARROWS else ():
            arrow = {"arrowstyle": "-|>", "color": FAINT, "shrinkA": 0, "shrinkB": size / 2 + 1}
            panel.annotate("", end, start, arrowprops=arrow, zorder=0)
        panel.set(xlim=(-half, half), ylim=(-half, half))
        rings = [self.colours.get(name, FAINT) for name in graph.names]
        return panel.scatter(
            graph.places[:, 0], graph.places[:, 1], s=size**2, edgecolors=rings, lw=size / 10, clip_on=False
        )

    def _chart(self, chart: Axes, bar: Axes, curves: Sequence[np.ndarray]) -> None:
        for run, heights in zip(self.runs, curves, strict=True):
            lines = [np.column_stack([run.times, height]) for height in heights]
            colours = [self.colours.get(name, FAINT + "60") for name in self.graphs[run].names[: len(lines)]]
            if len(run.times) == 1:  # a curve of one point would not show
                chart.scatter(np.full(len(lines), run.times[0]), heights[:, 0], c=colours, clip_on=False)
            style = _DASHES[self.dashes[run]]
            chart.add_collection(
                LineCollection(lines, colors=colours, ls=style, lw=1.8 if self.colours else 0.7)
            )
        chart.hlines(
            bar.get_yticks(), 0, 1, transform=chart.get_yaxis_transform(), color=GRID, lw=0.8, zorder=0
        )
        chart.set(
            xlim=(self.times[0], self.times[-1] + (len(self.times) == 1)), ylim=bar.get_ylim(), yticks=[]
        )
        chart.locator_params("x", nbins=5)
        chart.set_xlabel("time (h)", labelpad=1)
        self.cursors.append(chart.vlines([], *bar.get_ylim(), color="black", lw=1))

    def _show(self, frames: Sequence[int]) -> list[np.ndarray]:
        times = {shot.run.times[frame] for shot, frame in zip(self.shots, frames, strict=True)}
        marked = [max(times)] if self.shots[0].frame is None else times
        for cursor in self.cursors:
            cursor.set_segments([[(time, -1), (time, 2)] for time in marked])
        for column, (shot, frame) in enumerate(zip(self.shots, frames, strict=True)):
            for values, scale, row in zip(
                self._values(shot.run, frame), self.scales, self.nodes, strict=True
            ):
                colours = np.where(np.isnan(values)[:, None], 1, scale.paint(values[None]) / 255)
                row[column].set(facecolor=colours)
        return []
