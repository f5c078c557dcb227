"""The conductances between nodes, against hand calculations and the engine's own transport."""

import numpy as np
import pytest
from scipy import sparse

import biofilm_abm as ba
from biofilm_abm.analysis.compare.transport import Seen, transports

pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")


def column(layers, regions=None, **metabolite):
    tables = {
        "grid": {"shape": {"x": 1, "y": layers}},
        "time": {"end": 1, "save_every": 1},
        "regions": regions or {},
        "metabolites": {"m": {"diffusivity": 6} | metabolite},
    }
    return transports(ba.load_scenario(tables), np.zeros((layers, 1)))["m"]


def members(node, count):
    """From each site's node, or -1."""
    return sparse.csr_array(1.0 * (np.asarray(node)[:, None] == np.arange(count)))


def test_two_slabs_exchange_across_their_depth():
    """Even uptake makes parabolas, whose means differ by flux * (L1 + L2) / 3 D."""
    found = column(300).conductances(members(np.repeat([0, 1], [100, 200]), 2))
    assert found.between[0, 1] == pytest.approx(3 * 6 / 300, rel=1e-4)
    assert not found.outside.any()


def test_agar_is_a_resistance_in_series():
    agar = {"agar": {"box": {"y": [0, 50]}}}
    side = {"bottom": {"transfer": 0.5, "bulk": 7}}
    transport = column(250, agar, diffusivity={"everywhere": 6, "agar": 2}, boundary=side)
    found = transport.conductances(members(np.repeat([-1, 0], [50, 200]), 1))
    assert 1 / found.outside[0] == pytest.approx(1 / 0.5 + 50 / 2 + 200 / (3 * 6), rel=1e-4)
    assert found.inflow[0] / found.outside[0] == pytest.approx(7)


def test_a_wall_parts_pools_that_then_act_in_parallel():
    wall = {"wall": {"box": {"y": [2, 3]}, "blocks": "everything"}}
    found = column(5, wall).conductances(members(np.array([0, 1, -1, 1, 0]), 2))
    assert found.between[0, 1] == pytest.approx(2 * 6)


def test_many_slabs_get_nonnegative_rates_that_keep_the_smooth_profile():
    found = column(160, boundary={"bottom": {"fixed": 1}}).conductances(members(np.arange(160) // 10, 16))
    assert found.between.min() >= 0 and found.outside.min() >= 0
    matrix = np.diag(found.between.sum(axis=1) + found.outside) - found.between
    y = np.arange(160) + 0.5
    expected = ((160 * y - y**2 / 2) / 6).reshape(16, 10).mean(axis=1)  # a release of 1 in each site
    np.testing.assert_allclose(np.linalg.solve(matrix, np.full(16, 10)), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("highest", "expected"), [(1, 6 / 400 * np.tanh(5) / (1 - np.tanh(5) / 5)), (1e9, 3 * 6 / 2000)]
)
def test_a_profile_that_was_seen_sets_the_rate_unless_it_is_noise(highest, expected):
    """Uptake of first order within 400 um of a side, against even uptake. The rate is the flux over the mean's drop."""
    drop = 1 - np.cosh((1999.5 - np.arange(2000)) / 400) / np.cosh(5)
    seen = Seen(np.ones(2000), drop[:, None], np.array([np.inf]), highest)
    found = column(2000, boundary={"bottom": {"fixed": 0}}).conductances(members([0] * 2000, 1), seen)
    assert found.outside[0] == pytest.approx(expected, rel=2e-3)


def test_a_weak_link_is_kept():
    membrane = {"membrane": {"box": {"y": [30, 31]}}}
    transport = column(61, membrane, diffusivity={"everywhere": 6, "membrane": 1e-5})
    found = transport.conductances(members(np.insert(np.arange(60) // 10, 30, -1), 6))
    assert found.between[:3, 3:].sum() == pytest.approx(1e-5, rel=1e-3)


@pytest.mark.parametrize("most_factored", [0, 1000])
def test_the_matrix_has_the_engines_steady_state(most_factored, monkeypatch):
    monkeypatch.setattr("biofilm_abm.analysis.compare.transport._MOST_FACTORED_IN_3D", most_factored)
    scenario = ba.load_scenario(
        {
            "grid": {"shape": {"x": 5, "y": 4, "z": 3}, "spacing": 2, "periodic": ["x"]},
            "time": {"end": 100, "save_every": 100},
            "solver": {"tolerance": 1e-9},
            "biomass": {"full_density": 10},
            "regions": {
                "cells": {"box": {"x": [0, 4], "y": [2, 8]}},
                "wall": {"box": {"x": [4, 6], "y": [0, 4]}, "blocks": "everything"},
            },
            "species": {"inert": {"initial": {"cells": 4}}},
            "metabolites": {
                "m": {
                    "diffusivity": 30,
                    "supply": {"rate": 1, "level": {"cells": 2}},
                    "filled": {"diffusivity": 3, "supply_rate": 5},
                    "boundary": {"bottom": {"fixed": 9}, "front": {"transfer": 4, "bulk": 1}},
                }
            },
        }
    )
    last = ba.simulate(scenario).isel(time=-1)
    transport = transports(scenario, last.biomass.values[0])["m"]
    steady = transport.solve(transport.inflow, np.full(60, 1e-12))
    np.testing.assert_allclose(steady.reshape(3, 4, 5), last.concentration[0], rtol=1e-6, atol=1e-9)
