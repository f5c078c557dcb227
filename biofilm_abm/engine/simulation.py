"""A scenario in motion: the solver, stopped for timed changes and for decisions, and read out as frames."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from biofilm_abm.compiled.local import TALLIES
from biofilm_abm.engine import changes
from biofilm_abm.engine.frames import CORRECTED, OF_METABOLITES, Frame, Recording
from biofilm_abm.engine.measures import ruler_of
from biofilm_abm.engine.review import EVEN, Ending, crawling, expected_steps, review, sides_touched
from biofilm_abm.engine.system import build_system
from biofilm_abm.errors import InputError, RunError, ScenarioWarning
from biofilm_abm.metabolism import control, reactions
from biofilm_abm.metabolism.cells import HELD, SIGNAL, share_rows
from biofilm_abm.scenario.names import pathway_labels, saved_metabolites
from biofilm_abm.scenario.schema import BY_SPECIES, ROUNDING, Scenario
from biofilm_abm.solver.integrator import Breakdown

Progress = Callable[[float], None]


class Simulation:
    """`decide`, if given, returns every site's allocation (pathway, site), which is then held for an interval."""

    def __init__(self, scenario: Scenario, threads: int, decide: Callable[[], np.ndarray] | None) -> None:
        self.scenario, self._decide, self.pathways = scenario, decide, pathway_labels(scenario)
        self.geometry = scenario.geometry
        self._deciding = bool(decide or scenario.control.horizon)
        system = build_system(scenario, threads, self._deciding or any(one.every for one in scenario.changes))
        self.columns, self._metabolism, self.integrator = self._system = system
        self.cells, self._local, sites = (
            self._metabolism.cells,
            self.integrator.equations.local,
            self.columns.sites,
        )
        # Views, (row, site), of the state at `time`.
        self.state, self.allocation = self._local.state[:, sites], self.cells.allocation[:, sites]
        self.time, self.traits_changed = 0.0, False
        self._law, whole = int(self.cells.law[0]), self.integrator.sites
        metabolites, living = len(scenario.metabolites), len(scenario.metabolites) + len(scenario.species)
        self._shown = [self.columns.fields[name] for name in saved_metabolites(scenario)]
        self._saved = {
            "concentration": self.state[:metabolites],
            "biomass": self.state[metabolites:living],
            "dead_biomass": self.state[living:],
            "allocation": self.allocation,
            "exchange": self._local.rate[:metabolites, sites],
            BY_SPECIES: self.cells.exchange[..., sites],
        }
        quorum = self.cells.quorum
        self._log_signal = quorum.local_log_signal[:, sites] if quorum.ranged else quorum.log_signal[:, None]
        self.initial, self._ruler = (
            (self._local.state * self._local.volume)[:, whole].sum(axis=1),
            ruler_of(scenario),
        )
        self._members = self.integrator.equations.spreading.fields
        self._touched = sides_touched(scenario, self.geometry.crop(self.state), at_start=True)
        self._unevenness, self._said = np.zeros(len(scenario.species)), set[str]()
        # How often each timed change has happened, and last how often the sites have decided.
        self._done = np.zeros(len(scenario.changes) + 1, np.int64)
        self._stop = min(self._due())
        self._foresee, self._interrupted = None, False
        if scenario.control.horizon:
            from biofilm_abm.engine.temporal import Foresight

            self._foresee = Foresight(system)
        self.observe()
        if decide:
            self.cells.law[0] = HELD

    def _due(self) -> list[float]:
        """When each timed change, and last the sites' decision, comes next."""
        times = list(map(changes.next_time, self.scenario.changes, self._done.tolist()))
        return [*times, int(self._done[-1]) * self.scenario.control.interval if self._deciding else math.inf]

    def _take_stop(self) -> None:
        """Do all that is due now: the changes in the order of the file, then the decisions."""
        now = self._stop
        *due_changes, decision = [due <= now * (1 + ROUNDING) for due in self._due()]
        for index in np.flatnonzero(due_changes):
            changes.apply(self._system, self.scenario.changes[index])
            self._done[index] += 1  # at once, in case an agent fails and the user steps again
        self.integrator.restart(now)
        if any(due_changes):
            self.integrator.refresh_coefficients()
        if decision:
            self.integrator.interpolate(now)
            self.time = now
            self.observe()
            if self._foresee:
                self._foresee.update()
            if self._decide:
                self.allocation[:] = self._decide()
            self._done[-1] += 1
        self._stop = min(self._due())

    def _rewind(self) -> None:
        """Drop what the solver has worked out beyond `time`, under traits that no longer hold."""
        if self._interrupted:
            raise InputError(
                "a trait was set after a step was interrupted, so it has no time; start a new model"
            )
        amounts = self.integrator.interpolate(self.time)
        self.integrator.newest[:], self.integrator.tallies[:] = (
            self._local.state[:, self.integrator.sites],
            amounts[:TALLIES],
        )
        self.integrator.corrected[:] = amounts[CORRECTED]
        self.integrator.restart(self.time)
        self.traits_changed = False

    def observe(self) -> None:
        """Work out the signal, the allocation and the exchange from `state`."""
        self.integrator.crew.run(lambda team: reactions.observe(self._metabolism, self._local, team))

    def signal(self) -> np.ndarray:
        """M as last observed: (species, 1), or (species, site) if it has a range. 0 where there is no biomass."""
        return np.exp(self._log_signal)

    def at_sites(self, signal: np.ndarray) -> np.ndarray:
        """A signal without the surroundings."""
        return self.geometry.crop(signal) if self.scenario.control.range else signal

    def allocate(self, site: int, species: int, signal: float) -> np.ndarray:
        """The control law for one species at one site."""
        team = self.integrator.crew.solo
        team.scratch[SIGNAL, 0] = math.log(max(signal, 1e-300))
        control.allocation(self.cells, self._local, team, species, self.columns.start + site, 1, self._law)
        return share_rows(team, self.cells.reactions, species)[:, 0].copy()

    def recording(self, frames: int) -> Recording:
        return Recording(self.scenario, frames, self._ruler, self.initial)

    def record(self, time: float, recording: Recording, on_progress: Progress | None = None) -> None:
        """Go on to `time`, and add its frame to the recording. A frame at the time of a change shows its effect."""
        on_progress = partial(self._note_progress, on_progress)
        if self.traits_changed:
            self._rewind()
        self._interrupted = True
        try:
            while (stop := self._stop) <= time * (1 + ROUNDING):
                self.integrator.advance(stop, stop, on_progress)
                self._take_stop()
                on_progress(stop)
            self.integrator.advance(time, self._stop, on_progress)
        except Breakdown as breakdown:
            raise RunError(self._explain(breakdown)) from None
        self.time, frame = time, recording.count
        recording.amounts[frame], recording.peak[frame] = (
            self.integrator.interpolate(time),
            self.integrator.peak,
        )
        self.observe()
        for name, values in recording.fields.items():
            chosen = (
                self._shown
                if name in OF_METABOLITES and self.scenario.output.metabolites is not None
                else slice(None)
            )
            values[frame] = self.geometry.crop(self._saved[name][..., chosen, :])
        if self.columns.tank:
            recording.tank[frame] = self._local.state[self._shown, self.columns.sites.stop]
        recording.log_signal[frame] = self.at_sites(self._log_signal)
        if self._ruler:
            outline = self._ruler.measure(self.geometry.crop(self.state[self._members].sum(axis=0)))
            for name, measures in recording.outline.items():
                measures[frame] = getattr(outline, name)
        self._note_shares()
        recording.count += 1
        self._interrupted = False

    def frame_at(self, time: float, on_progress: Progress | None = None) -> Frame:
        """Go on to `time` and return its frame without keeping it."""
        recording = self.recording(1)
        self.record(time, recording, on_progress)
        return {name: values[0] for name, values in recording.variables().items()}

    def _note_progress(self, report: Progress | None, time: float) -> None:
        if self.crawling() and not self._said:  # at once, since the end may be far away
            self.announce(crawling(self.scenario, self.cells, self.state))
        if report:
            report(time)

    def crawling(self) -> bool:
        return self.integrator.statistics["steps"] > expected_steps(self.scenario, int(self._done.sum()))

    def findings(self) -> list[str]:
        """What is doubtful about the run, once it has recorded its last frame."""
        scenario = self.scenario
        ending = Ending(
            self.geometry.crop(self.state),
            self._touched,
            self.initial,
            self.integrator.interpolate(self.time),
            self._unevenness,
            self.integrator.too_rare,
        )
        return review(scenario, ending) + (
            crawling(scenario, self.cells, self.state) if self.crawling() else []
        )

    def announce(self, findings: list[str]) -> None:
        """Raise each as a warning, once."""
        for message in findings:
            if message not in self._said:
                self._said.add(message)
                warnings.warn(message, ScenarioWarning, stacklevel=3)

    def _note_shares(self) -> None:
        """Keep how far each species has been from equal shares, until that is clearly so."""
        ends, first = self.cells.reactions.first_pathway, len(self.scenario.metabolites)
        for species in np.flatnonzero(self._unevenness < EVEN):
            shares, present = (
                self.allocation[ends[species] : ends[species + 1]],
                self.state[first + species] > 0,
            )
            gap = np.abs(shares[:, present] * len(shares) - 1).max(initial=0.0) if len(shares) > 1 else 1.0
            self._unevenness[species] = max(self._unevenness[species], gap)

    def _explain(self, breakdown: Breakdown) -> str:
        place = (
            self.geometry.cells.place(breakdown.site) if breakdown.site < self.columns.count else "the tank"
        )
        field = list(self.columns.fields)[breakdown.field]
        return f"the solver cannot go on at t = {breakdown.time:.6g} h, in {field} at {place}: {breakdown}"

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Views of all that the rest of the run depends on; they change when it goes on."""
        saved = self.integrator.checkpoint() | {"done": self._done, "unevenness": self._unevenness}
        if self._decide:
            saved["allocation"] = self.allocation
        if self._foresee:
            saved["foresight"] = self.cells.foresight[:, self.columns.sites]
        return saved

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self._done[:], self._unevenness[:] = saved["done"], saved.get("unevenness", 1.0)
        self._stop = min(self._due())
        changes.restore_conditions(self._system, self._done)
        self.integrator.restore(saved)
        if self._decide:
            self.allocation[:] = saved["allocation"]
        if self._foresee:
            self.cells.foresight[:, self.columns.sites] = saved["foresight"]
