import numpy as np
import pytest
from scenario_tables import NETWORK, load
from scipy import ndimage

import biofilm_abm as ba
from biofilm_abm.scenario.sites import blocked, region_mask, roughness, site_values


def test_boxes_are_half_open_and_later_regions_win():
    scenario = load({"regions": {"a": {"box": {"x": [5, 25]}}, "b": {"box": {"y": [0, 10], "x": [10, 99]}}}})
    assert site_values(scenario, {"a": 1, "b": 2}).tolist() == [[1, 2, 2, 2], [1, 1, 0, 0], [1, 1, 0, 0]]
    assert site_values(scenario, {"b": 2, "a": 1})[0].tolist() == [1, 1, 2, 2]


def test_a_disc_in_3d_is_a_cylinder_or_a_ball():
    center = {"x": 150, "y": 200}
    regions = {
        "cylinder": {"disc": {"center": center, "radius": 120}},
        "ball": {"disc": {"center": center | {"z": 130}, "radius": 120}},
    }
    scenario = load({"grid.shape": {"x": 30, "y": 40, "z": 28}, "regions": regions})
    ball = region_mask(scenario, "ball")
    assert region_mask(scenario, "cylinder").sum() == pytest.approx(np.pi * 12**2 * 28, rel=0.02)
    assert ball.sum() == pytest.approx(4 / 3 * np.pi * 12**3, rel=0.02)
    assert ndimage.center_of_mass(ball) == (12.5, 19.5, 14.5)


def test_nodes_are_regions():
    regions = {"ends": {"nodes": ["a", "c"]}, "two": {"random": {"count": 2, "within": "ends"}}}
    scenario = load(NETWORK | {"regions": regions})
    assert site_values(scenario, {"ends": 1, "c": 3}).tolist() == [1, 0, 3]
    assert region_mask(scenario, "two").tolist() == [True, False, True]
    assert region_mask(scenario, "b").tolist() == [False, True, False]


def test_a_wall_wins_over_agar():
    wall, agar = {"box": {"x": [0, 10]}, "blocks": "everything"}, {"box": {"y": [0, 10]}, "blocks": "biomass"}
    assert blocked(load({"regions": {"wall": wall, "agar": agar}}))[:2].tolist() == [
        [2, 1, 1, 1],
        [2, 0, 0, 0],
    ]


def scattered(spacing, periodic=(), **random):
    grid = {"size": {"x": 600, "y": 400}, "spacing": spacing, "periodic": periodic}
    regions = {"spots": {"random": random}, "low": {"box": {"y": [50, 150]}}}
    return region_mask(load({"grid": grid, "regions": regions}), "spots")


def test_random_discs_stay_in_place_when_the_spacing_changes():
    random = {"count": 5, "radius": 20, "seed": 1, "within": "low"}
    coarse, fine = scattered(5, **random), scattered(1, **random)
    assert np.array_equal(coarse, fine[2::5, 2::5])  # these sites have the same centres
    assert np.pi * 20**2 < fine.sum() < 5.05 * np.pi * 20**2
    assert not fine[:30].any() and not fine[170:].any()
    assert not np.array_equal(coarse, scattered(5, **random | {"seed": 2}))


def test_a_random_disc_wraps_round_periodic_axes():
    for seed in range(4):
        area = scattered(4, ("x", "y"), count=1, radius=190, seed=seed).sum() * 16
        assert area == pytest.approx(np.pi * 190**2, rel=0.01)


@pytest.mark.parametrize("count", [1, 300, 600])
def test_random_sites_are_distinct_and_within_their_region(count):
    mask = scattered(10, count=count, within="low")
    assert mask.sum() == mask[5:15].sum() == count


def test_a_random_disc_smaller_than_a_site_is_not_lost():
    assert scattered(10, count=1, radius=0.01).sum() == 1


def noise(spacing=1, **grid):
    rough = {"amplitude": 0.5, "length": 4, "seed": 3}
    grid = {"size": {"x": 300, "y": 240}, "spacing": spacing} | grid
    return np.log(roughness(load({"grid": grid, "biomass.roughness": rough}))) / 0.5


def test_roughness_has_the_stated_statistics():
    field = noise()
    assert field.mean() == pytest.approx(0, abs=0.1)
    assert field.var() == pytest.approx(1, abs=0.1)
    for shift in [(0, 5), (5, 0), (3, 4), (3, -4)]:
        correlation = np.mean(field * np.roll(field, shift, (0, 1))) / np.mean(field**2)
        assert correlation == pytest.approx(np.exp(-25 / 32), abs=0.07)
    assert np.array_equal(roughness(load()), np.ones((3, 4)))


def test_roughness_is_the_same_at_every_spacing_and_has_no_seam():
    np.testing.assert_allclose(noise(3), noise(1)[1::3, 1::3], atol=1e-10)
    field = noise(periodic=["x"])
    assert np.std(field[:, 0] - field[:, -1]) < 1.5 * np.diff(field).std()
    solid = noise(size={"x": 40, "y": 30, "z": 50})
    assert np.diff(solid, axis=0).std() == pytest.approx(1 / 4, rel=0.2)


@pytest.mark.parametrize("layers", [36, 37, 61, 72, 90, 143])
def test_partial_balls_have_their_volume_however_the_layers_cut_them(layers):
    """At 72, a slice's radius was squared in two ways, and the root of their difference was NaN."""
    scenario = ba.load_scenario("colony_3d", {"grid.spacing": {"x": 20, "y": 20, "z": 480 / layers}})
    filled = site_values(scenario, scenario.species["microbe"].initial).sum() * 400 * 480 / layers / 25
    assert filled == pytest.approx(2 / 3 * np.pi * (35**3 + 25**3 + 15**3), rel=1e-5)
