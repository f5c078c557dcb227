"""A restored model repeats every bit, whatever the solver had built or been told."""

import numpy as np
import pytest
from small_runs import load, patch

import biofilm_abm as ba

ISLANDS = {
    "regions__drops": {"random": {"count": 5, "radius": 30}},
    "species__microbe__initial": {"drops": 1},
    "species__microbe__spreading": {"diffusivity": 300, "density": 1, "exponent": 2},
    "metabolites__glucose": {"initial": 2, "diffusivity": 0, "filled": {"diffusivity": 1e7}},
}
CHANGES = {
    "changes": [
        {"at": 0.5, "every": 2, "supply": {"oxygen": {"level": 0.002}}, "add": {"glucose": 0.1}},
        {
            "at": 1.5,
            "every": 2,
            "supply": {"oxygen": {"level": 0.02}},
            "boundary": {"product": {"top": {"fixed": 0}}},
        },
    ]
}


@pytest.mark.parametrize(
    "size, settings",
    [
        ((48, 40), ISLANDS),
        ((9, 7), CHANGES),
        ((5, 4), CHANGES | {"control__horizon": 1, "control__interval": 0.4}),
        ((12, 9), CHANGES | {"control__horizon": 1, "control__interval": 0.4}),
    ],
    ids=["rebuilt grids", "timed changes", "temporal law", "temporal law by multigrid"],
)
def test_a_restored_model_goes_on_bit_for_bit(size, settings):
    scenario = load(patch(*size), **settings)
    first, second = ba.ColonyModel(scenario), ba.ColonyModel(scenario)
    first.simulation.frame_at(2.7)
    saved = {name: values.copy() for name, values in first.simulation.checkpoint().items()}
    assert any(name.startswith("grid") for name in saved) == (settings is ISLANDS)
    second.simulation.restore(saved)
    expected, found = first.simulation.frame_at(6), second.simulation.frame_at(6)
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)
