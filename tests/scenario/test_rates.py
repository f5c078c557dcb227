"""The growth rates that `check` prints are those of a run."""

import numpy as np
import pytest
from small_runs import load, patch, run

from biofilm_abm.cli import main
from biofilm_abm.scenario.rates import starting_growth

UPTAKE = {"glucose": {"vmax": 0.2, "half_saturation": 0.5}}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"control__p": 0, "control__normalization": "paper", "control__sigma": 0.01},
        {
            "control__p": 100,
            "control__normalization": "relative",
            "control__weights": {"everywhere": 1, "corner": 3},
        },
        {"control__law": "dfba"},
        {"control__law": "young_ramkrishna"},
        {"species__microbe__kinetics": "minimum", "species__microbe__uptake": UPTAKE},
    ],
)
def test_the_rate_at_the_start(settings):
    levels = {f"metabolites__{name}__initial": 0.01 for name in ("glucose", "oxygen", "product")}
    scenario = load(patch(end=1e-6), solver__tolerance=1e-10, **levels, **settings)
    total = run(scenario).biomass.sum(["species", "x", "y"]).values
    assert starting_growth(scenario)["microbe"].rate == pytest.approx(
        np.log(total[-1] / total[0]) / 1e-6, rel=1e-3
    )


def test_check_explains_what_sharing_costs(capsys):
    assert main(["check", "colony", "--set", "control.law=unregulated"]) == 0
    # Glucose oxidation: 0.35 * 0.15 / 0.16 * 8 / 9. Fermentation adds 0.0094, and there is no product yet.
    assert "0.1/h at the start. The medium allows its fastest pathway 0.292/h" in capsys.readouterr().out


def test_relative_sigma_is_a_rate_and_makes_the_law_blind_to_dilution():
    def shares(factor):
        initial = {"left": 0.2 * factor, "corner": factor}
        settings = {
            "control__normalization": "relative",
            "control__sigma": "0.001 /min",
            "control__occupancy_threshold": 1e-12,
        }
        data = run(
            patch(end=1e-3), species__microbe__initial=initial, metabolites__oxygen__initial=0.01, **settings
        )
        return data.allocation[0, :, 0, :3].values

    np.testing.assert_allclose(shares(1e-6), shares(1), rtol=1e-9)
    assert shares(1e-6).max() > 0.95
