"""Chooses each field's coarse levels: the regular ones, unless a test shows that they mislead."""

import numpy as np

from biofilm_abm.compiled.chunks import masks_of
from biofilm_abm.compiled.struct import Structs
from biofilm_abm.compiled.team import Crew, Team
from biofilm_abm.solver import levels, multigrid
from biofilm_abm.solver.aggregation import aggregate
from biofilm_abm.solver.equations import Equations
from biofilm_abm.space.diffusion import UNCHANGED, pair_conductances

_DIRECT_NODES = 256  # a network up to this size is solved by elimination
_CONTRAST = 30.0  # regular levels are safe while diffusivities differ by less
_SLOWEST = 0.01  # 1/h; the test's shift, as for a step of 100 h
# Shares of the most stubborn error that one cycle removes. Regular levels must do well, since a slow
# decay could hide an error that never decays. Rebuilt ones are watched for longer.
_GOOD, _POOR, _BLIND = 0.35, 0.1, 0.003
_CYCLES, _CYCLES_IF_REBUILT = 27, 150


class Grids:
    """A multigrid for each row of `Diffusion`."""

    def __init__(self, equations: Equations) -> None:
        self._equations, mesh, diffusion, local = (
            equations,
            equations.mesh,
            equations.diffusion,
            equations.local,
        )
        self._sites = slice(local.start, local.start + local.count - local.tank)
        rows = range(len(diffusion.stale))
        large_network = not mesh.lattice and local.count > _DIRECT_NODES
        whole = masks_of(np.ones(local.count, bool))
        covered = [np.array_equal(local.cover[row], whole) for row in rows[:-1]]
        self._regular = [] if large_network else levels.new_multigrids(mesh, [*covered, False])
        self.grids = Structs(levels.Multigrid, len(rows))
        self.built_from: dict[int, np.ndarray] = {}  # the conductances behind each row that is not regular
        self.restore({})
        for row in rows if large_network else ():
            self._rebuild(row, self._conductances(row))
        self.trust = np.ones(1)  # for `Newton.trust`; it only ever falls
        contrasting = [row for row in rows if len(mesh.levels) > 1 and self._has_contrast(row)]
        self.doubtful = np.flatnonzero(diffusion.moves).tolist() if large_network else contrasting
        self.changing = [row for row in self.doubtful if diffusion.filled_rate[row] != UNCHANGED]

    def _has_contrast(self, row: int) -> bool:
        diffusion = self._equations.diffusion
        rates = diffusion.empty_rate[row, self._sites]
        extremes = [rates.min(), rates.max(), *{diffusion.filled_rate[row]} - {UNCHANGED}]
        return max(extremes) > _CONTRAST * min(extremes)

    def _conductances(self, row: int) -> np.ndarray:
        return pair_conductances(self._equations.diffusion, self._equations.mesh, row)

    def _rebuild(self, row: int, conductance: np.ndarray) -> None:
        diffusion, sites = self._equations.diffusion, self._sites
        may_open = (diffusion.empty_rate[-1, sites] > 0) & (
            _CONTRAST * diffusion.empty_rate[row, sites] < diffusion.filled_rate[row]
        )
        mesh = aggregate(self._equations.mesh, conductance, self._weights(), may_open)
        self.grids[row], self.built_from[row] = levels.new_multigrids(mesh, [False])[0], conductance

    def _weights(self) -> np.ndarray:
        """What makes the conductances symmetric."""
        volume = self._equations.local.volume[self._sites]
        return np.ones_like(volume) if self._equations.mesh.lattice else volume

    def restore(self, built_from: dict[int, np.ndarray]) -> None:
        for row, grid in enumerate(self._regular):
            self.grids[row] = grid
        self.built_from = {}
        for row, conductance in built_from.items():
            self._rebuild(row, conductance)

    def clean(self) -> None:
        for row in range(len(self._equations.diffusion.stale)):
            grid = self.grids[row]
            grid.source[:] = grid.solution[:] = grid.work[:] = 0

    def _test(self, row: int, crew: Crew) -> tuple[float, int]:
        """Cycle on a random error. Return the share of it that a cycle removes, and where most is left."""
        grid, rebuilt, metric = self.grids[row], row in self.built_from, self._equations.diffusion.metric
        degree, spreads = grid.degree[self._sites], row == self._equations.diffusion.metabolites
        mass = max(1e-6 * degree.max(), 1e-20) if spreads else _SLOWEST
        if metric.uneven and not spreads:
            mass *= metric.volume[self._sites]
        # With less, rounding alone would fail the test in a sealed pool. A real step that long fails visibly.
        grid.mass[self._sites] = np.maximum(mass, 1e-7 * degree)
        live = (degree > 0) | (not grid.mesh.lattice)
        grid.inverse[self._sites] = live / (grid.mass[self._sites] + degree)
        covered = grid.masks[levels.LIVE].copy()
        if spreads:  # the colony may come to be anywhere
            grid.masks[levels.LIVE] = grid.masks[levels.WHOLE]
        try:
            crew.run(lambda team: levels.coarsen_mass(grid, team))
            return self._cycle(grid, live, rebuilt, crew)
        finally:
            if spreads:
                grid.masks[levels.LIVE] = covered
                grid.inverse[:] = grid.source[:] = grid.solution[:] = grid.work[:] = 0

    def _cycle(
        self, grid: levels.Multigrid, live: np.ndarray, rebuilt: bool, crew: Crew
    ) -> tuple[float, int]:
        def correct(team: Team) -> None:
            multigrid.pose_error(grid, team)
            multigrid.v_cycle(grid, team)

        sites = self._sites
        error = live * (np.random.default_rng(0).random(len(live), np.float32) - np.float32(0.5))
        # Rebuilt levels may overshoot, and so do deep ones in 3D. GMRES sees and mends that, so shorter
        # corrections keep it out of the test.
        step, sizes = 1.0, [1.0]
        for _ in range(_CYCLES_IF_REBUILT if rebuilt else _CYCLES):
            grid.solution[sites] = error
            crew.run(correct)
            correction = grid.solution[sites]
            if len(sizes) > 3 and step * np.abs(correction).max() > 1.5:
                step *= 0.5 if rebuilt else 0.75
            error += np.float32(step) * correction
            left = float(np.abs(error).max())
            sizes.append(sizes[-1] * left)
            if sizes[-1] < 1e-5:
                return (1 - sizes[-1] ** (1 / (len(sizes) - 1))) / step, 0
            if not left < 1e6:
                return 0.0, 0
            error /= left
        removed = (1 - (sizes[-1] / sizes[-21]) ** (1 / 20)) / step
        return removed * rebuilt, int(np.abs(error).argmax())

    def _distrust(self, removed: float) -> None:
        self.trust[0] = min(self.trust[0], removed / _GOOD)

    def rebuild_poor(self, rows: list[int], crew: Crew) -> list[int]:
        """Test these rows, whose conductances must be current, and return those that got new levels."""
        poor = []
        for row in rows:
            removed = self._test(row, crew)[0]
            if removed < _POOR:
                self._rebuild(row, self._conductances(row))
                poor.append(row)
            else:
                self._distrust(removed)
        return poor

    def blind_spot(self, rows: list[int], crew: Crew) -> tuple[int, int] | None:
        """A row and a site where even the new levels would let a wrong answer pass."""
        for row in rows:
            removed, site = self._test(row, crew)
            if removed < _BLIND:
                return row, site
            self._distrust(min(removed, _POOR))  # what an early stop puts into a sealed chamber stays there
        return None
