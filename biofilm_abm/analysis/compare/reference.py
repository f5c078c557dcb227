"""The one run of the lattice from which the reduction learns. Arrays are flat, and include the surroundings."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from biofilm_abm.analysis.compare.extent import occupancy, room_fields, spreads
from biofilm_abm.errors import InputError, RunError
from biofilm_abm.model import ColonyModel
from biofilm_abm.scenario.load import load_quietly
from biofilm_abm.scenario.schema import Scenario

SAMPLES = 12  # evenly spaced in time
# A colony that spreads is followed for this many times the run, as another regime may outgrow it.
OVERTIME = 1.5
_STAGE_GROWTH = 0.15  # ln of the factor by which biomass or volume changes from one stage to the next
_MOST_STAGES = 96
_LOOKS = 16  # between two samples, at least
_STILL = 0.02  # a colony whose volume changes by less has nodes that stay as they are


class Snapshot(NamedTuple):
    time: float
    state: np.ndarray  # (field, cell)
    tank: np.ndarray  # (metabolite)


class Interval(NamedTuple):
    """From one stage to the next. B is the biomass that takes up room, and q one more than spreading's exponent."""

    pace: float  # the hours that a network takes over it, if it grows as the reference did
    growing: float  # the integral of B over time, over the mean of B at the ends
    pressing: float  # likewise for B^q


class _Look(NamedTuple):
    snapshot: Snapshot
    amounts: np.ndarray  # (field of biomass) fg
    rates: np.ndarray  # of those, since the look before
    log_biomass: float  # ln B
    log_volume: float


class Reference:
    """Its `samples` choose the nodes. If the colony `grows` in extent, its `stages` give their shapes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._volume = scenario, scenario.lattice.cells.volumes().ravel()
        self._kept: list[_Look] = []
        self._history: list[tuple[float, float]] = []  # time and ln B
        self._apart, moves, end = _STAGE_GROWTH, spreads(scenario), scenario.time.end
        self.samples: list[Snapshot] = []
        self.settled = np.zeros(len(self._volume), bool)  # ever had cells of a species that stays put
        self.highest, before = np.zeros(len(scenario.metabolites)), None
        for look, is_sample in self._follow():
            if look.snapshot.time <= end:
                self.settled |= look.snapshot.state[len(scenario.metabolites) + np.flatnonzero(~moves)].any(
                    axis=0
                )
            self.highest = np.maximum(self.highest, look.snapshot.state[: len(self.highest)].max(axis=1))
            self.samples += [look.snapshot] * is_sample
            if moves.any():
                self._consider(look, before or look)
            before = look
        self.last = self.samples[-1]
        self.grows = bool(self._kept and np.ptp([one.log_volume for one in self._kept]) > _STILL)
        self.stages = [one.snapshot for one in self._kept] if self.grows else [self.last]
        # In fg. It never falls, since a network's nodes cannot go back.
        self.stage_biomass = np.exp(np.maximum.accumulate([one.log_biomass for one in self._kept]))
        logs = np.array([log for time, log in self._history if time <= end])
        # Its largest loss, as a share.
        self.setback = float(-np.expm1(logs - np.maximum.accumulate(logs)).min())

    def _marks(self) -> tuple[list[float], list[float]]:
        """The times of the samples, which include the moments before the first changes, and later ones to look at."""
        end, changes = self._scenario.time.end, self._scenario.changes
        ends = sorted({change.at * (1 - 1e-6) for change in changes if 0 < change.at <= end})[:SAMPLES]
        later = [end * OVERTIME] * bool(spreads(self._scenario).any())
        return sorted({*np.linspace(0, end, SAMPLES + 1)[1:].tolist(), *ends}), later

    def _follow(self) -> Iterator[tuple[_Look, bool]]:
        """Looks at the run, so often that its biomass changes little between them, and whether each is a sample."""
        scenario, end = self._scenario, self._scenario.time.end
        changes = [
            change | {"until": min(change.get("until", end), end)} if "every" in change else change
            for change in scenario.to_dict().get("changes", [])
            if change["at"] <= end
        ]
        settings = {"time.end": end * OVERTIME, "time.save_every": end, "output": {"fields": []}}
        simulation = ColonyModel(load_quietly(scenario, settings | {"changes": changes})).simulation
        (samples, later), look = self._marks(), None
        time, step, longest = 0.0, end * 1e-4, end / SAMPLES / _LOOKS
        for mark in (0.0, *samples, *later):
            while look is None or time < mark:
                time = min(time + step, mark) if later else mark
                try:
                    tank = simulation.frame_at(time).get("tank", np.zeros(len(scenario.metabolites)))
                except RunError:
                    if time > end:  # the user never asked for this part
                        return
                    raise
                before, look = look, self._look(Snapshot(time, np.maximum(simulation.state, 0.0), tank), look)
                change = np.abs(look.amounts - (before or look).amounts).sum() / (look.amounts.sum() or 1.0)
                step *= float(np.clip(_STAGE_GROWTH / 8 / max(change, 1e-9), 0.5, 2))
                step = min(max(step, 1e-6 * end), longest)
                self._history.append((time, look.log_biomass))
                yield look, time in samples

    def _look(self, snapshot: Snapshot, before: _Look | None) -> _Look:
        scenario, state = self._scenario, snapshot.state
        amounts = state[len(scenario.metabolites) :] @ self._volume
        rates = (amounts - before.amounts) / (snapshot.time - before.snapshot.time) if before else 0 * amounts
        sizes = (
            np.array([state[room_fields(scenario)].sum(axis=0), occupancy(scenario, state)]) @ self._volume
        )
        if not (before or sizes[1]) and spreads(scenario).any():
            raise InputError(
                f"cannot reduce {scenario.name}: no biomass that spreads is there at the start, so nodes have no "
                "shape to grow from; start the run when it arrives"
            )
        return _Look(snapshot, amounts, rates, *np.log(np.maximum(sizes, 1e-300)))

    def _consider(self, look: _Look, before: _Look) -> None:
        """Keep it as a stage if the colony has changed enough since the last."""
        if not self._kept:
            self._kept, self._settling = [look], True
            return
        if self._settling:  # at time 0 the metabolites have not yet found their profiles
            first, count = self._kept[0], len(self._scenario.metabolites)
            state = np.vstack([look.snapshot.state[:count], first.snapshot.state[count:]])
            self._kept[0] = first._replace(
                snapshot=Snapshot(0.0, state, look.snapshot.tank), rates=look.rates
            )
            self._settling = (
                abs(look.log_biomass - first.log_biomass) <= self._apart / 8
                and look.snapshot.time <= self._scenario.time.end / 100
            )
        if self._novelty(look) > 2 and before.snapshot.time > self._kept[-1].snapshot.time:
            self._keep(before)  # something has set in abruptly
        if self._novelty(look) > 1:
            self._keep(look)

    def _novelty(self, look: _Look) -> float:
        """How far it is from the last stage, where 1 calls for another."""
        last = self._kept[-1]
        hours = look.snapshot.time - last.snapshot.time
        bend = np.abs(look.rates - last.rates).sum() * hours / (look.amounts.sum() or 1.0)
        changes = look.log_biomass - last.log_biomass, abs(look.log_volume - last.log_volume), 4 * bend
        return max(max(changes) / self._apart, min(hours * SAMPLES / self._scenario.time.end, 1.5))

    def _keep(self, look: _Look) -> None:
        """But not while the colony is smaller than it has been: its pressure would not set the pace."""
        if look.log_biomass > max(one.log_biomass for one in self._kept) - self._apart / 4:
            self._kept.append(look)
        if len(self._kept) > _MOST_STAGES:
            self._kept, self._apart = self._kept[::2], 2 * self._apart

    def intervals(self, power: float) -> list[Interval]:
        (times, logs), found = np.transpose(self._history), []
        heights = pairwise(np.log(self.stage_biomass))
        for (before, after), (low, high) in zip(pairwise(self.stages), heights, strict=True):
            within = (times >= before.time) & (times <= after.time)
            top = max(logs[within].max(), high)
            biomass = np.exp(logs[within] - top)
            growing, pressing = (np.trapezoid(biomass**q, times[within]) for q in (1, power))
            nominal, ends = np.exp(power * (high - top)) * exprel(power * (low - high)), biomass[[0, -1]]
            pace = max(pressing / nominal, 1e-9 * after.time)
            found.append(Interval(pace, growing / ends.mean(), pressing / (ends**power).mean()))
        return found
