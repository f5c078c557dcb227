"""`verify` finds the error that an analytic solution shows."""

import numpy as np
import pytest
from small_runs import load, patch

import biofilm_abm as ba
from biofilm_abm.analysis.refine import halved
from biofilm_abm.cli import main
from biofilm_abm.scenario.sites import region_mask, site_values

# At steady state, the total is D / k = 10 um deep times tanh(4).
SLAB = {
    "grid": {"shape": {"x": 1, "y": 4}, "spacing": 10},
    "time": {"end": 30, "save_every": 30},
    "metabolites": {
        "m": {"diffusivity": 100, "supply": {"rate": 1, "level": 0}, "boundary": {"top": {"fixed": 1}}}
    },
}


def test_three_levels_give_the_order_and_the_limit():
    row = ba.verify(SLAB, levels=3).loc["m total [fg]"]
    assert row.order == pytest.approx(2, abs=0.25) and row.extrapolated == pytest.approx(
        100 * np.tanh(4), rel=3e-3
    )
    assert not row.quotable and row.verdict == "cannot be quoted: halve grid.spacing"
    fine = ba.verify(load(SLAB, grid={"size": {"x": 10, "y": 40}, "spacing": 1})).iloc[0]
    assert fine.quotable and abs(fine.tolerance_change) < 1e-4 < fine.spacing_change < 2e-3


def test_a_loose_tolerance_shows_and_compartments_have_no_spacing(capsys):
    assert main(["verify", "two_node", "--set", "solver.tolerance=1e-2"]) == 0
    printed = capsys.readouterr()
    assert "Only the tolerance is checked" in printed.err and "2 runs, which will cost about" in printed.err
    assert "spacing change" not in printed.out and "product cross_fed [fg]" in printed.out
    changes = [
        ba.verify(load("two_node", solver__tolerance=one)).tolerance_change.abs().max()
        for one in (1e-2, 1e-6)
    ]
    assert changes[0] > 100 * changes[1]


def test_what_was_given_site_by_site_stays_where_it_was(tmp_path):
    np.save(tmp_path / "start.npy", np.arange(35.0).reshape(5, 7))
    coarse = load(
        patch(),
        metabolites__glucose__initial={"file": tmp_path / "start.npy", "scale": 2},
        regions__dots={"random": {"count": 5}},
    )
    fine = halved(coarse)
    np.testing.assert_array_equal(
        region_mask(fine, "dots"), np.kron(region_mask(coarse, "dots"), np.ones((2, 2)))
    )
    assert (
        site_values(fine, fine.metabolites["glucose"].initial)[::2, 1::2] == 2 * np.arange(35).reshape(5, 7)
    ).all()
    assert (fine.shape, fine.spacing) == ((10, 14), 5)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
def test_the_default_threshold_is_found_out():
    def table(threshold):
        return ba.verify(
            load(
                "colony",
                grid__spacing=10,
                grid__size__x=360,
                time__end=12,
                control__sigma=10,
                control__occupancy_threshold=threshold,
            )
        )

    assert table("full").quotable["biomass [fg]"] and not table(1e-3).quotable["biomass [fg]"]
    assert {"height [um]", "radius [um]"} < set(table("full").index)
