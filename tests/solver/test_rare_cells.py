"""Biomass is accurate relative to itself, however little there is, and whatever else is there."""

import numpy as np
import pytest
from small_runs import load, patch, run

import biofilm_abm as ba

FEAST = {"stoichiometry": {"food": -1e-3}, "biomass_yield": 1, "vmax": 0.5, "half_saturation": {"food": 1e-6}}


def famine(hours, **species):
    """Death at 1/h, and then as long again of net growth at 1/h."""
    return {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": 2 * hours, "save_every": hours / 5},
        "metabolites": {"food": {}},
        "species": {
            "m": {"initial": 1, "death": {"rate": 1}, "pathways": {"g": FEAST | {"vmax": 2}}} | species
        },
        "changes": [{"at": hours, "set": {"food": 1000}}],
    }


@pytest.mark.parametrize("speck", [1e-6, 1e-40, 1e-100])
@pytest.mark.parametrize("spreading", [None, {"diffusivity": 100, "density": 50, "exponent": 2}])
def test_a_speck_behind_a_wall_grows_as_if_it_were_alone(speck, spreading):
    tables = {
        "grid": {"shape": {"x": 15, "y": 5}, "spacing": 10},
        "time": {"end": 24, "save_every": 24},
        "regions": {
            "crowd": {"box": {"x": [0, 20]}},
            "wall": {"box": {"x": [60, 70]}, "blocks": "everything"},
            "garden": {"box": {"x": [70, 150]}},
            "speck": {"box": {"x": [100, 110], "y": [20, 30]}},
        },
        "metabolites": {"food": {"initial": {"crowd": 0.02, "garden": 1000}, "diffusivity": 1e5}},
        "species": {
            "m": {"initial": {"crowd": 50, "speck": speck}, "spreading": spreading, "pathways": {"g": FEAST}}
        },
    }
    assert run(tables).biomass[-1, 0, :, 7:].sum() == pytest.approx(speck * np.exp(12), rel=1e-3, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hours", [55, 230])
def test_survivors_come_back_to_where_they_began(hours):
    data = run(famine(hours))
    np.testing.assert_allclose(data.biomass.squeeze(), np.exp(np.abs(data.time - hours) - hours), rtol=0.01)


def test_a_run_says_when_cells_are_too_rare_to_follow():
    with pytest.warns(ba.ScenarioWarning, match=r"species\.m: fell below 1e-100 g/L"):
        run(famine(300))


@pytest.mark.parametrize("share", [1e-9, 1e-100])
def test_a_rare_twin_keeps_its_share_of_a_spreading_colony(share):
    tables = patch(end=9)
    host = tables["species"]["microbe"] | {"spreading": {"diffusivity": 300, "density": 1, "exponent": 2}}
    tables["species"] = {"host": host, "twin": host | {"initial": {"left": 0.2 * share, "corner": share}}}
    host, twin = run(tables).biomass[-1].values
    np.testing.assert_allclose(twin[host > 1e-3], share * host[host > 1e-3], rtol=2e-3)


def test_what_falls_below_extinction_stays_gone_and_the_ledger_counts_it():
    tables = famine(20, extinction=1e-3, initial={"everywhere": 1, "rich": 1e7}) | {
        "grid": {"shape": {"x": 2, "y": 1}}
    }
    tables |= {"regions": {"rich": {"box": {"x": [0, 1]}}}, "time": {"end": 25, "save_every": 0.05}}
    data = run(tables, metabolites__food__diffusivity=0)
    rich, poor = data.biomass.squeeze().T
    np.testing.assert_allclose(poor, np.where(data.time < np.log(1e3), np.exp(-data.time), 0), rtol=1e-3)
    assert rich[-1] == pytest.approx(1e7 * np.exp(-15), rel=1e-3) and data.imbalance.max() < 1e-12
    small = run(famine(20, extinction=0.1), time__end=5).ledger[-1]
    assert small.loc["m", "used"] == pytest.approx(1) and small.loc["m (dead)", "final"] == pytest.approx(
        0.9, abs=0.02
    )


def test_extinction_is_refused_with_spreading():
    with pytest.raises(ba.InputError, match="extinction: cannot be combined with spreading"):
        load(famine(1, extinction=1e-3, spreading={"diffusivity": 1, "density": 1, "exponent": 1}))
