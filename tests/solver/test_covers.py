"""The solver skips the chunks in which a field is zero. That must change no bit."""

import numpy as np
import pytest
from random_scenarios import odd_scenario, random_scenario
from small_runs import load

import biofilm_abm as ba
from biofilm_abm.compiled.chunks import masks_of
from biofilm_abm.solver import integrator

CASES = {
    "colony": lambda: load("colony", grid__spacing=10, time__end=14),
    "dish": lambda: load("dish", grid__spacing=160, time__end=20),
    "colony_3d": lambda: load("colony_3d", grid__spacing=20, time__end=10),
    "cheaters": lambda: load("cheaters", time__end=4),
    "plate": lambda: load("plate", time__end=6),
}


def cover_all(equations, _):
    local = equations.local
    local.cover[:] = local.inhabited[:] = masks_of(np.ones(local.count, bool))


def skipped_share(scenario, monkeypatch):
    """Of the chunks, once both ways are found to agree."""
    model = ba.ColonyModel(scenario)
    model.run_model()
    local = model.simulation.integrator.equations.local
    monkeypatch.setattr(integrator, "cover_state", cover_all)
    assert ba.simulate(scenario).equals(model.to_dataset())
    whole = masks_of(np.ones(local.count, bool))
    return 1 - sum(int(mask).bit_count() for mask in local.inhabited) / sum(int(m).bit_count() for m in whole)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_growing_colony_is_the_same_with_nothing_skipped(name, monkeypatch):
    assert skipped_share(CASES[name](), monkeypatch) > 0.1


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize("seed", range(300, 320))
def test_so_is_a_random_scenario(seed, monkeypatch):
    skipped_share(load((random_scenario, odd_scenario)[seed % 2](seed)), monkeypatch)


def test_a_deep_3d_colony_on_thin_agar_keeps_its_regular_levels():
    """Levels that follow the conductances would double its memory."""
    spacing = {"x": 560 / 91, "y": 220 / 55, "z": 480 / 90}
    integrator = ba.ColonyModel(load("colony_3d", grid__spacing=spacing)).simulation.integrator
    integrator.retest_grids()
    assert not [name for name in integrator.checkpoint() if name.startswith("grid_")]
