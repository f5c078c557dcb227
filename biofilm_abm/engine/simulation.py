"""A scenario in motion: the solver, stopped for timed changes and for decisions, and read out as frames."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from biofilm_abm.compiled.chunks import BLOCK
from biofilm_abm.compiled.local import SUPPLIED, TALLIES
from biofilm_abm.engine import changes
from biofilm_abm.engine.behaviour import Behaviour
from biofilm_abm.engine.frames import CORRECTED, OF_METABOLITES, Frame, Recording
from biofilm_abm.engine.growth import Growth
from biofilm_abm.engine.measures import ruler_of
from biofilm_abm.engine.review import (
    EVEN,
    HARD_SWITCH,
    Ending,
    crawling,
    expected_steps,
    review,
    sides_touched,
)
from biofilm_abm.engine.rules import failed_at, rule_arrays
from biofilm_abm.engine.system import build_system
from biofilm_abm.errors import InputError, RunError, ScenarioWarning
from biofilm_abm.metabolism import control, reactions
from biofilm_abm.metabolism.cells import HELD, OWN, SIGNAL, share_rows
from biofilm_abm.scenario.names import pathway_labels, saved_metabolites
from biofilm_abm.scenario.schema import BY_SPECIES, ROUNDING, Scenario
from biofilm_abm.solver.integrator import Breakdown

Progress = Callable[[float], None]


class Simulation:
    def __init__(self, scenario: Scenario, threads: int, behaviour: Behaviour) -> None:
        self.scenario, self.behaviour, self.pathways = scenario, behaviour, pathway_labels(scenario)
        self.geometry = scenario.geometry
        self._deciding = bool(behaviour.step or scenario.control.horizon)
        restarts = self._deciding or scenario.grows or any(one.every for one in scenario.changes)
        system = build_system(scenario, threads, restarts, behaviour.rule is not None)
        self.columns, self._metabolism, self.integrator, self._unsealed = self._system = system
        self._growth = Growth(system) if scenario.stages else None
        self.cells, self._local, sites = (
            self._metabolism.cells,
            self.integrator.equations.local,
            self.columns.sites,
        )
        # Views, (row, site), of the state at `time`.
        self.state, self.allocation = self._local.state[:, sites], self.cells.allocation[:, sites]
        memory = self.columns.zeros(len(behaviour.memory))
        memory += np.reshape(list(behaviour.memory.values()), (-1, 1))
        self.memory, self._added = memory[:, sites], dict[tuple[int, int], float]()  # by field and site
        self.time, self.traits_changed, self.observations, self.in_round = 0.0, False, 0, False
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
            "memory": self.memory,
        }
        quorum = self.cells.quorum
        self._log_signal = quorum.local_log_signal[:, sites] if quorum.ranged else quorum.log_signal[:, None]
        self.initial, self._ruler = (
            (self._local.state * self._local.volume)[:, whole].sum(axis=1),
            ruler_of(scenario),
        )
        self._members = self.integrator.equations.spreading.fields
        self._touched = sides_touched(scenario, self.geometry.crop(self.state), at_start=True)
        self._unevenness, self._said = np.full(len(scenario.species), float(behaviour.own_law)), set[str]()
        # How often each timed change has happened, and last how often the sites have decided.
        self._done = np.zeros(len(scenario.changes) + 1, np.int64)
        self._stop = min(self._due())
        self._foresee, self._interrupted = None, False
        if scenario.control.horizon:
            from biofilm_abm.engine.temporal import Foresight

            self._foresee = Foresight(system)
        self.observe()
        if behaviour.rule:  # only now, since agents may yet set what it reads
            self._metabolism.rule[0] = rule_arrays(
                behaviour.rule, self.columns, self.cells.reactions, memory, threads
            )
            self.cells.law[0], self.traits_changed = OWN, True

    def _due(self) -> list[float]:
        """When each timed change, then the growth of a network, and last the sites' decision, comes next."""
        times = list(map(changes.next_time, self.scenario.changes, self._done.tolist()))
        times.append(self._growth.due if self._growth else math.inf)
        return [*times, int(self._done[-1]) * self.scenario.control.interval if self._deciding else math.inf]

    def _take_stop(self) -> None:
        """Do all that is due now: the changes in the order of the file, then the decisions."""
        now = self._stop
        *due_changes, grows, decision = [due <= now * (1 + ROUNDING) for due in self._due()]
        growth = self._growth if grows or any(due_changes) else None
        rate = growth.catch_up(now) if growth else 0.0
        for index in np.flatnonzero(due_changes):
            changes.apply(self._system, self.scenario.changes[index])
            self._done[index] += 1  # at once, in case an agent fails and the user steps again
            if growth:
                growth.series = self.scenario.changes[index].series or growth.series
        if growth:
            growth.move(now, rate, changed=any(due_changes))
        self.integrator.restart(now)
        if growth or any(due_changes):
            self.integrator.refresh_coefficients()
        if decision:
            self.integrator.interpolate(now)
            self.time = now
            self.observe()
            if self._foresee:
                self._foresee.update()
            if self.behaviour.step:
                self._round(self.behaviour.step)
            self._done[-1] += 1
        self._stop = min(self._due())

    def _round(self, step: Callable[[], np.ndarray | None]) -> None:
        """Step the agents. What they decide and add takes effect once all have had their turn."""
        self.in_round = True
        try:
            decided = step()
        except BaseException:
            self._added.clear()
            raise
        finally:
            self.in_round = False
        if decided is not None:
            self.allocation[:], self.cells.law[0] = decided, HELD
        if self._added:
            self._take_additions()
            self.integrator.restart(self.time)
        self.traits_changed = False  # the solver stands at this very time

    def add(self, field: int, site: int, amount: float) -> None:
        if amount:
            self._added[field, site] = self._added.get((field, site), 0.0) + amount
            if not self.in_round:
                self.state[field, site] += amount
                self.traits_changed = True

    def after_additions(self, field: int, site: int) -> float:
        return self.state.item(field, site) + (self._added.get((field, site), 0.0) if self.in_round else 0.0)

    def _take_additions(self) -> None:
        """They count as supplied."""
        newest, volume = self.integrator.newest, self._local.volume[self.columns.sites]
        (fields, sites), amounts = np.transpose(list(self._added)), list(self._added.values())
        before, self._added = newest[fields, sites], {}
        newest[fields, sites] = np.maximum(before + amounts, 0.0)
        np.add.at(self.integrator.tallies[SUPPLIED], fields, (newest[fields, sites] - before) * volume[sites])
        if self._unseal():
            self.integrator.retest_grids()

    def _unseal(self) -> bool:
        """Let metabolites diffuse in every chamber, now that an agent may have put them there."""
        if (rates := self._unsealed) is not None:
            self.integrator.equations.diffusion.empty_rate[:], self._unsealed = rates, None
        return rates is not None

    def refresh(self) -> None:
        """Bring the signal and the allocation up to date with what has been set since they were worked out."""
        if self.traits_changed and not (self.in_round or self._interrupted):
            with self._explaining():
                self._rewind()
                self.integrator.interpolate(self.time)
                self.observe()

    def begin(self) -> None:
        """Have the agents make their first decisions, if they are yet to."""
        if self.behaviour.step and not (self._done[-1] or self.in_round or self._interrupted):
            self.refresh()
            with self._explaining():
                self._take_stop()
                self.integrator.interpolate(self.time)
                self.observe()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn what stops the solver into a message."""
        try:
            yield
        except Breakdown as breakdown:
            raise RunError(self._explain(breakdown)) from None
        except Exception:
            if self.behaviour.rule and (fault := failed_at(self._metabolism.rule[0])):
                where = self.where(fault[0] - self.columns.start, self.integrator.time)
                raise self.behaviour.rule.fault(fault[1], where) from None
            raise

    def where(self, site: int, time: float) -> str:
        return f"at site {self.geometry.coordinate(site) if site < self.columns.count else 'tank'}, t = {time:g} h"

    def _rewind(self) -> None:
        """Drop what the solver has worked out beyond `time`, under traits that no longer hold."""
        if self._interrupted:
            raise InputError(
                "a trait or an amount was set after a step was interrupted, so it has no time; start a new model"
            )
        amounts = self.integrator.interpolate(self.time)
        self.integrator.newest[:], self.integrator.tallies[:] = (
            self._local.state[:, self.integrator.sites],
            amounts[:TALLIES],
        )
        self.integrator.corrected[:] = amounts[CORRECTED]
        if self._added:
            self._take_additions()
        self.integrator.restart(self.time)
        self.traits_changed = False

    def observe(self) -> None:
        """Work out the signal, the allocation and the exchange from `state`."""
        self.integrator.crew.run(lambda team: reactions.observe(self._metabolism, self._local, team))
        self.observations += 1

    def signal(self) -> np.ndarray:
        """M as last observed: (species, 1), or (species, site) if it has a range. 0 where there is no biomass."""
        return np.exp(self._log_signal)

    def at_sites(self, signal: np.ndarray) -> np.ndarray:
        """A signal without the surroundings."""
        return self.geometry.crop(signal) if self.scenario.control.range else signal

    def allocate(self, site: int, species: int, signal: float, count: int = 1) -> np.ndarray:
        """The control law for one species at `count` sites from `site`, as (site, pathway)."""
        team, parts = self.integrator.crew.solo, []
        for first in range(0, count, BLOCK):
            size = min(BLOCK, count - first)
            team.scratch[SIGNAL, :size] = math.log(max(signal, 1e-300))
            control.allocation(
                self.cells, self._local, team, species, self.columns.start + site + first, size, self._law
            )
            parts.append(share_rows(team, self.cells.reactions, species)[:, :size].T.copy())
        return np.concatenate(parts)

    def recording(self, frames: int) -> Recording:
        return Recording(self.scenario, frames, self._ruler, self.initial, len(self.memory))

    def record(self, time: float, recording: Recording, on_progress: Progress | None = None) -> None:
        """Go on to `time`, and add its frame to the recording. A frame at the time of a change shows its effect."""
        on_progress = partial(self._note_progress, on_progress)
        with self._explaining():
            if self.traits_changed:
                self._rewind()
            self._interrupted = True
            while (stop := self._stop) <= time * (1 + ROUNDING):
                self.integrator.advance(stop, stop, on_progress)
                self._take_stop()
                on_progress(stop)
            self.integrator.advance(time, self._stop, on_progress)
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
            found = self.geometry.crop(self._saved[name][..., chosen, :])
            if recording.borrows:
                recording.fields[name] = found[None]
            else:
                values[frame] = found
        if self._growth:
            recording.volume[frame] = self._growth.volume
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

    def frame_at(self, time: float, on_progress: Progress | None = None, *, borrow: bool = False) -> Frame:
        """Go on to `time` and return its frame without keeping it. If borrowed, it is valid until the next call."""
        recording = self.recording(1)
        recording.borrows = borrow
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
        advice = f". The likely cause: {HARD_SWITCH}" * bool(
            self.behaviour.rule and "abruptly" in str(breakdown)
        )
        return f"the solver cannot go on at t = {breakdown.time:.6g} h, in {field} at {place}: {breakdown}{advice}"

    def checkpoint(self) -> dict[str, np.ndarray] | None:
        """Views of all that the rest of the run depends on; they change when it goes on. None if agents hide some."""
        saved = self.integrator.checkpoint() | {"done": self._done, "unevenness": self._unevenness}
        if self.cells.law[0] == HELD:
            saved["allocation"] = self.allocation
        if keeper := self.behaviour.keeper:
            if (kept := keeper.checkpoint()) is None:
                return None
            saved |= kept | self._traits() | {"sealed": np.array(self._unsealed is not None)}
        if self._growth:
            saved["growth"] = self._growth.checkpoint()
        if self._foresee:
            saved["foresight"] = self.cells.foresight[:, self.columns.sites]
        return saved

    def _traits(self) -> dict[str, np.ndarray]:
        return {"memory": self.memory, "p": self.cells.p, "sigma": self.cells.sigma}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self._done[:], self._unevenness[:] = saved["done"], saved.get("unevenness", 1.0)
        if self._growth:
            self._growth.restore(saved["growth"])
        self._stop = min(self._due())
        changes.restore_conditions(self._system, self._done)
        if self.behaviour.keeper:
            self.behaviour.keeper.restore(saved)
            for name, values in self._traits().items():
                values[:] = saved[name]
            if not saved["sealed"]:
                self._unseal()
        self.traits_changed, self._added = False, {}
        self.integrator.restore(saved)
        if "allocation" in saved:
            self.allocation[:], self.cells.law[0] = saved["allocation"], HELD
        if self._foresee:
            self.cells.foresight[:, self.columns.sites] = saved["foresight"]
