"""Partial regions hold the volume of their shape at every spacing."""

import numpy as np
import pytest
from PIL import Image
from small_runs import load

import biofilm_abm as ba
from biofilm_abm.scenario.sites import region_mask, site_values

FLAT, SOLID = {"size": {"x": 120, "y": 80}}, {"size": {"x": 120, "y": 80, "z": 40}}
RINGS = FLAT | {"axial": True}


def scenario(grid, spacing, region):
    tables = {"grid": grid | {"spacing": spacing}, "time": {"end": 1, "save_every": 1}}
    return load(
        tables,
        regions={"r": region | {"partial": True}},
        species={"s": {"initial": {"everywhere": 1, "r": 4}}},
    )


def volume(*arguments):
    one = scenario(*arguments)
    return ((site_values(one, one.species["s"].initial) - 1) / 3 * one.geometry.volumes()).sum()


def disc(radius, **center):
    return {"disc": {"center": center, "radius": radius}}


@pytest.mark.parametrize("spacing", [40, 10, 4])
@pytest.mark.parametrize(
    "grid, region, expected",
    [
        (FLAT, {"box": {"x": [7, 200], "y": [20, 20.3]}}, 113 * 0.3),
        (FLAT, disc(2, x=41, y=39), np.pi * 4),
        (FLAT, disc(33, x=0, y=41), np.pi * 33**2 / 2),
        (FLAT, disc(33, x=0, y=41) | {"invert": True}, 9600 - np.pi * 33**2 / 2),
        (SOLID, disc(13, x=50, y=30, z=21), 4 / 3 * np.pi * 13**3),
        (SOLID, disc(13, x=50, y=30), np.pi * 13**2 * 40),
        (RINGS, {"box": {"x": [0, 55], "y": [0, 0.3]}}, np.pi * 55**2 * 0.3),
        (RINGS, disc(27, x=0, y=0), 2 / 3 * np.pi * 27**3),
        (RINGS, disc(9, x=50, y=33), 2 * np.pi**2 * 50 * 81),
        (FLAT | {"periodic": ["x", "y"]}, {"random": {"count": 1, "radius": 39, "seed": 3}}, np.pi * 39**2),
        ({"size": {"x": 1000, "y": 600}}, {"random": {"count": 20, "radius": 2, "seed": 1}}, 80 * np.pi),
    ],
)
def test_volumes(grid, region, expected, spacing):
    assert volume(grid, spacing, region) == pytest.approx(expected, rel=1e-9)


def test_random_discs_that_overlap_count_once():
    region = {"random": {"count": 40, "radius": 9}}
    counted = region_mask(scenario(FLAT, 0.125, region), "r").sum() * 0.125**2
    assert counted < 0.8 * 40 * np.pi * 81
    np.testing.assert_allclose([volume(FLAT, h, region) for h in (40, 10, 2)], counted, rtol=0.01)


def test_a_picture_counts_by_its_pixels(tmp_path):
    pixels = np.zeros((80, 120), np.uint8)
    pixels[3:9, 17:50] = 255
    Image.fromarray(pixels).save(tmp_path / "mask.png")
    assert [volume(FLAT, h, {"mask": tmp_path / "mask.png"}) for h in (40, 8)] == pytest.approx([6 * 33] * 2)


@pytest.mark.parametrize("region", [{"box": {}, "blocks": "biomass"}, {"random": {"count": 2}}])
def test_what_cannot_be_partial(region):
    with pytest.raises(ba.InputError, match=r"regions\.r\.partial"):
        scenario(FLAT, 10, region)
