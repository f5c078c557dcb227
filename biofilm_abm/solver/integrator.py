"""The solver as Python sees it: advance, read off a state, restart, save and restore."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from biofilm_abm.compiled.local import TALLIES, TRACE
from biofilm_abm.compiled.memory import aligned, sparingly
from biofilm_abm.compiled.pointers import WIDE, widened
from biofilm_abm.compiled.struct import Structs
from biofilm_abm.compiled.team import Crew, Team
from biofilm_abm.solver import bdf, history, krylov, levels, linear, multigrid, newton
from biofilm_abm.solver.biomass_solve import solve_biomass
from biofilm_abm.solver.covers import cover_conditions, cover_state
from biofilm_abm.solver.equations import Equations, Totals, evaluate
from biofilm_abm.solver.grids import Grids
from biofilm_abm.solver.history import DEPTH, Clock
from biofilm_abm.solver.precondition import Preconditioner, precondition
from biofilm_abm.solver.stretch import Stretch
from biofilm_abm.space.diffusion import EVERYWHERE, UNCHANGED

_FIRST_STEP = 1e-4  # h; only a guess, which the error control corrects
_WORK_PER_CALL = 4_000_000  # fields times sites times steps between two reports of progress
_ATTEMPTS_PER_TEST = 48  # of the multigrid, where biomass changes the diffusivities a lot
_PATIENCE = 50_000  # steps that may go by while the time grows by less than a thousandth


class Breakdown(Exception):
    """The solver cannot go on. `site` counts from 0."""

    def __init__(self, reason: str, time: float, field: int, site: int) -> None:
        super().__init__(reason)
        self.time, self.field, self.site = time, field, site


@dataclass(frozen=True)
class Accuracy:
    """The tolerance, and per field what `bdf.Stepper` needs to know of its scale."""

    tolerance: float
    floor_share: np.ndarray
    floor_low: np.ndarray
    floor_high: np.ndarray
    fewest_sites: np.ndarray
    stays_positive: np.ndarray  # false if the equations themselves can take the field below zero
    extinction: np.ndarray  # a value below this is removed
    rarest: np.ndarray  # falling below this is noted in `too_rare`
    # As in `Stretch`.
    constant: np.ndarray
    appetite: np.ndarray
    widest: np.ndarray


def _growth_limits(tolerance: float) -> np.ndarray:
    """By order, the longest step in e-foldings. One of order q is off by z^q / (q + 1) for each e-folding.

    At the default tolerance that is 1e-5 or 2e-5, and so under 1% down to 1e-100 and back.
    """
    order = np.arange(1, DEPTH)
    limits = np.minimum(((order + 1) * 0.04 * tolerance) ** (1 / order), 0.62 * tolerance**0.2)
    limits[0] = 0.05 * tolerance**0.5  # order 1 lasts for a step or two, and has no need to be so exact
    return np.append(limits[0], limits)


class Integrator:
    """Integrates `equations` from what `equations.local.state` holds, at time 0."""

    def __init__(
        self, equations: Equations, accuracy: Accuracy, order: np.ndarray, threads: int, scratch_rows: int
    ) -> None:
        self.equations, local = equations, equations.local
        fields, width = local.state.shape
        self.sites = slice(local.start, local.start + local.count)
        slots = max(newton.slots_needed(fields), krylov.MAX_ITERATIONS + 1)
        self.crew = Crew(threads, len(local.occupied), slots, max(scratch_rows, newton.SCRATCH_ROWS))
        self._attempts = max(1, min(_WORK_PER_CALL // (fields * local.count), 5000))
        cover_state(equations, local.state[:, self.sites])
        cover_conditions(equations)
        self._grids, turn = Grids(equations), np.full(fields, -1)
        turn[order] = np.arange(len(order))
        self._linear = linear.Linear(
            equations=equations,
            grids=self._grids.grids,
            order=order,
            turn=turn,
            boost=np.ones(fields),
            loss=aligned((equations.diffusion.metabolites, width), np.float32),
            mobility=aligned((width,), np.float32),
            drive=sparingly((width,)),
            share_change=aligned(equations.spreading.share.shape),
            basis=sparingly((krylov.MAX_ITERATIONS + 1, fields, width), WIDE),
            biomass_rows=Structs(linear.SparseRows, 1),
            coarsen_conductances=levels.coarsen_conductances,
            coarsen_mass=levels.coarsen_mass,
            v_cycle=multigrid.v_cycle,
        )
        self._states = sparingly((DEPTH, fields, width))
        self._weight = aligned((fields, width), WIDE)
        self.too_rare = np.zeros(fields, np.int64)
        # Each thread has its own copy of the few numbers that steer the solver, in a row of this array.
        sizes = [
            DEPTH,
            DEPTH * TALLIES * fields,
            Clock.size,
            newton.Report.size,
            fields,
            fields,
            fields,
            bdf.Noise.size,
        ]
        self._notes = np.zeros((threads, sum(sizes[:-1]) + 16))  # the length that checkpoints have
        ends = np.cumsum(sizes).tolist()
        self._steppers = [
            self._new_stepper(
                accuracy, *(notes[end - size : end] for size, end in zip(sizes, ends, strict=True))
            )
            for notes in self._notes
        ]
        self._history = self._steppers[0].history
        self._amounts = self._history.tallies_now.reshape(TALLIES + 2, fields)
        self.corrected = np.zeros(fields)  # what raising the solver's own state to zero has added
        self._history.clock.step = _FIRST_STEP
        self._origin = 0.0  # the time of the last restart; counting from it keeps tiny steps exact
        self._watch = [0.0, 0.0]  # steps and time when progress was last seen
        self._states[0] = local.state
        self.refresh_coefficients()
        self.restart(0.0)

    def _new_stepper(self, accuracy: Accuracy, *notes: np.ndarray) -> bdf.Stepper:
        times, tallies, clock, report, typical, negative, peak, noise = notes
        fields, slots = len(peak), krylov.MAX_ITERATIONS + 1
        local, norm = self.equations.local, linear.Norm(weight=self._weight, unit=np.zeros(fields))
        stretch = Stretch(
            constant=accuracy.constant,
            appetite=accuracy.appetite,
            widest=accuracy.widest,
            typical=typical,
            width=np.zeros(fields),
        )
        return bdf.Stepper(
            noise=bdf.Noise(noise),
            local=local,
            norm=norm,
            newton=newton.Newton(
                equations=self.equations,
                linear=self._linear,
                norm=norm,
                stretch=stretch,
                krylov=krylov.Krylov(
                    preconditioner=Preconditioner(
                        linear=self._linear, norm=norm, solve_biomass=solve_biomass
                    ),
                    precondition=precondition,
                    reduction=1e-3,
                    overlaps=np.zeros(slots),
                    lengths=np.zeros(slots),
                    triangle=np.zeros((slots, slots)),
                    rotations=np.zeros((slots, 2)),
                    target=np.zeros(slots),
                    solution=np.zeros(slots),
                    outcome=krylov.Outcome(),
                ),
                totals=Totals(
                    rates=np.zeros(TALLIES * fields + 1), missing=np.zeros(fields), damped=np.zeros(1)
                ),
                evaluate=evaluate,
                prepare=linear.prepare,
                gmres=krylov.gmres,
                noise=np.zeros(fields),
                size=np.zeros(fields),
                trust=self._grids.trust,
                report=newton.Report(report),
                matrix=np.zeros((fields, fields)),
                rescale=np.zeros(fields),
            ),
            history=history.History(
                states=self._states,
                times=times,
                tallies=tallies.reshape(DEPTH, -1),
                clock=Clock(clock),
                stretch=stretch,
                extinction=accuracy.extinction,
                weights=np.zeros((4, DEPTH)),
                tallies_now=np.zeros((TALLIES + 2) * fields),
            ),
            solve_step=newton.solve_step,
            tolerance=accuracy.tolerance,
            negative_tolerance=min(3e-8, max(1e-3 * accuracy.tolerance, 1e-13)),
            trace=TRACE * float(local.volume[self.sites].sum()),
            growth_limit=_growth_limits(accuracy.tolerance),
            floor_share=accuracy.floor_share,
            floor_low=accuracy.floor_low,
            floor_high=accuracy.floor_high,
            fewest_sites=accuracy.fewest_sites,
            stays_positive=accuracy.stays_positive.astype(np.int64),
            typical=typical,
            negative=negative,
            peak=peak,
            rarest=accuracy.rarest,
            too_rare=self.too_rare,
        )

    def _run(self, task: Callable[[bdf.Stepper, Team], None]) -> None:
        if len(self._steppers) == 1:
            return task(self._steppers[0], self.crew.solo)
        self._notes[1:] = self._notes[0]
        return self.crew.run(lambda team: task(self._steppers[team.rank], team))

    @property
    def newest(self) -> np.ndarray:
        """The newest solution, (field, site). Call `restart` after changing it."""
        return self._states[self._history.clock.newest, :, self.sites]

    @property
    def tallies(self) -> np.ndarray:
        """The tallies of the newest solution, (tally, field)."""
        return self._history.tallies[0].reshape(TALLIES, -1)

    @property
    def time(self) -> float:
        """Of the newest solution."""
        return float(self._origin + self._history.times[0])

    @property
    def peak(self) -> np.ndarray:
        """Each field's largest amount so far."""
        return self._steppers[0].peak

    @property
    def krylovs(self) -> list[krylov.Krylov]:
        """Each thread's linear solver."""
        return [stepper.newton.krylov for stepper in self._steppers]

    @property
    def trust(self) -> np.ndarray:
        """As in `Newton`."""
        return self._grids.trust

    @property
    def statistics(self) -> dict[str, int]:
        clock, report = self._history.clock, self._steppers[0].newton.report
        counts = clock.steps, clock.rejected, report.evaluations, report.linear_iterations
        return dict(zip(("steps", "rejected", "evaluations", "linear_iterations"), counts, strict=True))

    def rates(self) -> np.ndarray:
        """d state / dt at `local.state`, as a view that the next call overwrites."""
        cover_state(self.equations, self.equations.local.state[:, self.sites])
        self._run(lambda stepper, team: evaluate(self.equations, stepper.newton.totals, team, 0.0))
        return self.equations.local.rate[:, self.sites]

    def refresh_coefficients(self) -> None:
        """Take up changes to the diffusivities, supplies or sides."""
        diffusion = self.equations.diffusion
        diffusion.stale[:] = EVERYWHERE
        cover_conditions(self.equations)
        self.equations.local.state[:, self.sites] = self.newest
        self.rates()
        self._run(lambda _, team: linear.prepare(self._linear, team, 1.0))
        diffusion.stale[:] = diffusion.filled_rate != UNCHANGED
        diffusion.stale[:-1] |= diffusion.filled_supply != UNCHANGED

    def retest_grids(self) -> None:
        """After a change to the diffusivities."""
        self._test_grids(self._grids.doubtful)

    def _test_grids(self, rows: list[int]) -> None:
        self.refresh_coefficients()
        rebuilt = self._grids.rebuild_poor(rows, self.crew)
        if rebuilt:
            self.refresh_coefficients()
        if spot := self._grids.blind_spot(rebuilt, self.crew):
            reason = "its diffusivity differs too much from site to site for the linear solver"
            raise Breakdown(reason, self.time, *spot)

    def restart(self, time: float) -> None:
        """Forget all but the newest solution, which is at `time`, because it or the equations have jumped."""
        stepper, clock = self._steppers[0], self._history.clock
        self._origin, self._history.times[0] = time, 0.0
        clock.known, clock.order, clock.settled = 1, 1, 0
        stepper.newton.report.contraction = 1.0
        y, volume = self.newest, self.equations.local.volume[self.sites]
        cover_state(self.equations, y)
        amount = (np.abs(y) * volume).sum(axis=1)
        stepper.typical[:] = (y * y * volume).sum(axis=1) / np.maximum(amount, 1e-300)
        stepper.negative[:] = (np.maximum(-y, 0.0) * volume).sum(axis=1)
        np.maximum(stepper.peak, amount + TRACE * volume.sum(), out=stepper.peak)

    def advance(self, until: float, stop: float, on_progress: Callable[[float], None] | None = None) -> None:
        """Step until the newest solution is at or after `until`, and not beyond `stop`."""
        times = self._history.times
        while times[0] < until - self._origin:
            self._attempt_steps(until - self._origin, stop - self._origin)
            if times[0] < until - self._origin:
                self._watch_progress()
                if on_progress:
                    on_progress(self._origin + times[0])

    def _attempt_steps(self, until: float, stop: float) -> None:
        # Grids are tested at fixed counts of attempts, so that neither saving nor resuming moves the tests.
        clock, changing = self._history.clock, self._grids.changing
        before = clock.steps + clock.rejected
        if before == 0 and self._grids.doubtful:
            self._test_grids(self._grids.doubtful)
        due = _ATTEMPTS_PER_TEST - before % _ATTEMPTS_PER_TEST
        attempts = min(self._attempts, due) if changing else self._attempts
        self._run(lambda stepper, team: bdf.advance(stepper, team, until, stop, attempts))
        if clock.trouble == bdf.DRAINED:
            self._raise_to_zero()
        if clock.trouble == bdf.SPOILT:
            self._clean_work_space()
        if clock.trouble:
            raise self._breakdown()
        if changing and clock.steps + clock.rejected == before + due:
            self._test_grids(changing)

    def _raise_to_zero(self) -> None:
        added = np.maximum(-self.newest, 0.0) * self._steppers[0].stays_positive[:, None]
        self.newest[:] += added
        self.corrected += (added * self.equations.local.volume[self.sites]).sum(axis=1)
        self._history.clock.trouble = 0
        self.restart(self.time)

    def _clean_work_space(self) -> None:
        """After an overflow. What lies outside the covers is only ever multiplied by zero, so it would stay."""
        local, own = self.equations.local, self._linear
        for values in (local.state, local.rate, local.jacobian, own.basis, own.drive, own.share_change):
            values[:] = 0
        self.equations.metabolism.cells.last_shares[:] = 0
        self._grids.clean()
        self._history.clock.trouble = 0
        self.refresh_coefficients()

    def _watch_progress(self) -> None:
        steps, now = self._history.clock.steps, self.time
        if now > 1.001 * self._watch[1]:
            self._watch = [steps, now]
        elif steps > self._watch[0] + _PATIENCE:
            raise self._breakdown()

    def _breakdown(self) -> Breakdown:
        if self._history.clock.trouble == bdf.OVERFLOWED:
            reason, blame = f"it has grown beyond {bdf.CEILING:g}", self.newest
        elif self._history.clock.trouble == bdf.BELOW_ZERO:
            reason = "it falls below zero; does something consume it at a rate that does not depend on it?"
            blame = -self.newest / np.maximum(self._steppers[0].peak, 1e-300)[:, None]
        else:
            reason = "it changes too abruptly for any step to meet the tolerance"
            self.equations.local.state[:, self.sites] = self.newest
            blame = np.abs(self.rates()) * widened(self._weight[:, self.sites])
        field, site = np.unravel_index(np.argmax(np.nan_to_num(blame, nan=np.inf)), blame.shape)
        return Breakdown(reason, self.time, int(field), int(site))

    def interpolate(self, time: float) -> np.ndarray:
        """Put the solution at `time`, within the last step, into `local.state`. Return `tallies_now`, (kind, field)."""
        local, since = self.equations.local, time - self._origin
        self._run(lambda stepper, team: history.interpolate(stepper.history, local, team, since))
        self._amounts[-1] += self.corrected
        return self._amounts

    def checkpoint(self) -> dict[str, np.ndarray]:
        """All that the next steps depend on. The arrays are views."""
        grids = {f"grid_{row}": conductance for row, conductance in self._grids.built_from.items()}
        return grids | {
            "trust": self._grids.trust,
            "states": self._states[..., self.sites],
            "notes": self._notes[0],
            "origin": np.array(self._origin),
            "corrected": self.corrected,
            "too_rare": self.too_rare,
            "last_shares": self.equations.metabolism.cells.last_shares[:, self.sites],
        }

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self._states[..., self.sites], self._notes[0] = saved["states"], saved["notes"]
        self._origin, self.corrected[:] = float(saved["origin"]), saved["corrected"]
        self.too_rare[:] = saved.get("too_rare", 0)
        self.equations.metabolism.cells.last_shares[:, self.sites] = saved.get("last_shares", 0)
        for state in saved["states"]:
            cover_state(self.equations, state)
        self._grids.trust[:] = saved["trust"]
        self._grids.restore({int(name[5:]): saved[name] for name in saved if name.startswith("grid_")})
        self.refresh_coefficients()
        self._watch = [self._history.clock.steps, self._origin]
