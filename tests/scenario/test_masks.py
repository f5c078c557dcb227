"""The same four colonies, saved in the ways that microscopes and their programs save them."""

import io
import struct
import tomllib
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image, ImageOps
from scenario_tables import load
from scipy import ndimage

from biofilm_abm import InputError
from biofilm_abm.scenario.sites import file_mask, region_mask, site_values

Y, X = np.mgrid[:30, :48]
DISCS = [(8, 7, 4), (24, 9, 6), (40, 20, 5), (12, 22, 3)]
LABELS = sum(n * (np.hypot(X - x, Y - y) <= r) for n, (x, y, r) in enumerate(DISCS, 1)).astype(np.uint8)
INSIDE = LABELS > 0
WHITE = INSIDE.astype(np.uint8) * 255
COLOURS = np.array([[0, 0, 0], [0, 0, 255], [255, 255, 0], [120, 0, 0], [30, 160, 40]], np.uint8)
NOISE = np.random.default_rng(0).normal(0, 20, LABELS.shape)
GRID = {"grid.shape": {"x": 48, "y": 30}}


def pillow(pixels, kind="PNG", palette=None, **options):
    image = Image.fromarray(pixels)
    if palette is not None:
        image.putpalette(np.ravel(palette).tolist())
    image.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def tiff(pixels, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()


def four_bit_grey(levels, transparent):
    """A PNG, made by declaring one with a palette to be grey."""

    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    png = pillow(levels, palette=np.zeros((16, 3), int), bits=4)
    header = chunk(b"IHDR", png[16:25] + b"\0" + png[26:29]) + chunk(b"tRNS", struct.pack(">H", transparent))
    return png[:8] + header + png[png.index(b"IDAT") - 4 :]


def shades(*levels, noise=0, spots=()):
    pixels = np.rint(np.array(levels)[LABELS] + noise).astype(np.uint16)
    for place, level in spots:
        pixels[place] = level
    return pixels


@pytest.fixture
def region(tmp_path):
    def read(content, name="a.png", lattice=GRID, **keys):
        (tmp_path / name).write_bytes(content)
        scenario = load(lattice | {"regions.a": {"mask": tmp_path / name, **keys}})
        return region_mask(scenario, "a")[..., ::-1, :], scenario

    return read


RAMP = np.repeat(np.arange(255, -1, -1), 3)
HOT = [((0, 0), 65535), ((7, 8), 30000), ((28, 30), 9000), ((28, 31), 9000)]
SAME = {
    "labels": (pillow(LABELS), ""),
    "labels in 16 bits": (pillow(LABELS.astype(np.uint16)), ""),
    "labels in 16-bit colour": (imagecodecs.png_encode(np.dstack([LABELS.astype(np.uint16)] * 3)), ""),
    "labels with gaps": (pillow(shades(0, 3, 70, 71, 900)), "label image"),
    "labels with a hot pixel": (pillow(shades(0, 1, 2, 3, 4, spots=HOT[:1])), "hot pixels"),
    "labels in a palette": (pillow(LABELS, palette=COLOURS), ""),
    "colours": (pillow(COLOURS[LABELS]), ""),
    "colours on nothing": (pillow(np.dstack([COLOURS[LABELS] | ~WHITE[..., None], WHITE])), ""),
    "yellow on purple": (pillow(np.array([[68, 1, 84], [253, 231, 37]], np.uint8)[INSIDE * 1]), ""),
    "hot pixels": (pillow(shades(100, *[1000] * 4, spots=HOT)), "4 lone pixels"),
    "hot pixels in noise": (pillow(shades(200, *[1000] * 4, noise=NOISE, spots=HOT)), "hot pixels"),
    "a warm pixel": (pillow(shades(100, *[1000] * 4, spots=[((0, 5), 1500)])), "hot pixels"),
    "hot and dead": (pillow(shades(900, *[1200] * 4, spots=[HOT[0], ((9, 24), 0)])), "dead pixels"),
    "noise": (pillow(shades(200, *[1000] * 4, noise=NOISE)), ""),
    "inverted lookup table": (pillow(WHITE, palette=RAMP), "inverted lookup"),
    "4 bits with transparency": (four_bit_grey(np.where(INSIDE, 9, 15).astype(np.uint8), 15), ""),
    "jpeg": (pillow(WHITE, "JPEG"), ""),
    "rough jpeg": (pillow(np.dstack([WHITE] * 3), "JPEG", quality=60), ""),
    "bmp": (pillow(COLOURS[LABELS], "BMP"), ""),
    "bmp of 1 bit": (pillow(INSIDE, "BMP"), ""),
    "bmp with a palette": (pillow(LABELS, "BMP", palette=COLOURS), ""),
    "tiff, lzw": (tiff(LABELS.astype(">u2"), compression="lzw"), ""),
    "tiff, packbits": (pillow(WHITE, "TIFF", compression="packbits"), ""),
    "tiff of 32 bits": (tiff(LABELS.astype(np.int32)), ""),
    "tiff of floats": (tiff((INSIDE + NOISE / 400).astype(np.float32)), ""),
    "tiff of colour planes": (
        tiff(COLOURS[LABELS].transpose(2, 0, 1), photometric="rgb", planarconfig=2),
        "",
    ),
    "tiff with a palette": (pillow(LABELS, "TIFF", palette=COLOURS), ""),
    "tiff, white is zero": (tiff(WHITE, photometric="miniswhite"), "inverted lookup"),
    "tiff of truth values": (tiff(INSIDE), "inverted lookup"),
    "tiff on its side": (tiff(np.rot90(WHITE), extratags=[(274, "H", 1, 6)]), ""),
}


@pytest.mark.parametrize("kind", SAME)
def test_every_kind_of_picture_gives_the_same_colonies(region, kind):
    content, warning = SAME[kind]
    inside, scenario = region(content, {"t": "a.tif", "j": "a.JPG", "b": "a.bmp"}.get(kind[0], "a.png"))
    assert np.array_equal(inside, INSIDE)
    assert warning in " ".join(scenario.warnings) if warning else scenario.warnings == []


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_viewers_turn_it(region, orientation):

    exif = Image.Exif()
    exif[274] = orientation
    content = pillow(WHITE.T if orientation > 4 else WHITE, exif=exif)
    assert np.array_equal(
        region(content)[0], np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(content)))) > 0
    )


@pytest.mark.parametrize("blur", [0.5, 1, 1.5])
def test_soft_edges_are_cut_halfway(region, blur):
    soft = ndimage.gaussian_filter(WHITE, blur)
    assert np.array_equal(region(pillow(soft))[0], soft > soft.max() / 2)


def test_enlarged_soft_edges_are_not_labels(region):
    soft = ndimage.gaussian_filter(WHITE, 0.5)
    assert np.array_equal(region(pillow(np.kron(soft, np.ones((3, 3), np.uint8))))[0], soft > 127)


def test_a_light_background_is_inside_but_not_in_silence(region):
    for content in (
        pillow(COLOURS[LABELS] | ~WHITE[..., None]),
        pillow(WHITE // 255, palette=[255] * 3 + [0] * 3),
    ):
        inside, scenario = region(content)
        assert np.array_equal(inside, ~INSIDE) and "invert = true" in scenario.warnings[0]


def test_a_slope_is_not_a_label_image(region):
    slope = (X // 2 * 10).astype(np.uint8)
    inside, scenario = region(pillow(slope))
    assert np.array_equal(inside, slope > 115)
    assert "much of it is near that level" in scenario.warnings[0]


def test_founders_of_one_pixel_are_not_hot(region):
    founders = (X % 17 == 3) & (Y % 13 == 2)
    for pixels in (
        founders * 255,
        founders * 5000 + 200 + NOISE,
        founders * founders.cumsum().reshape(X.shape),
    ):
        assert np.array_equal(region(pillow(pixels.astype(np.uint16)))[0], founders)


def test_a_thin_rim_may_be_a_label(region):
    classes = INSIDE.astype(np.uint8) + ndimage.binary_erosion(INSIDE)
    assert np.array_equal(region(pillow(classes))[0], INSIDE)


def test_labels_that_touch_are_all_inside(region):
    cells = np.where(Y >= 6, 1 + X // 3 + 16 * (Y // 3 - 2), 0)
    assert np.array_equal(region(pillow(cells.astype(np.uint16)))[0], Y >= 6)


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (pillow(LABELS), {"label": 2}, LABELS == 2),
        (pillow(LABELS), {"label": 2, "invert": True}, LABELS != 2),
        (pillow(255 - WHITE), {"invert": True}, INSIDE),
        (pillow(COLOURS[LABELS] | ~WHITE[..., None]), {"invert": True}, INSIDE),
        (pillow(LABELS, palette=COLOURS), {"label": 3}, LABELS == 3),
        (pillow(COLOURS[LABELS]), {"label": "#FFFF00"}, LABELS == 2),
        (four_bit_grey(LABELS, 15), {"label": 4}, LABELS == 4),
        (pillow(shades(200, 500, 3000, 3000, 600, noise=NOISE)), {"threshold": 350}, INSIDE),
    ],
    ids=range(8),
)
def test_a_region_chooses_its_inside_and_keeps_the_choice(region, tmp_path, content, keys, expected):
    inside, scenario = region(content, **keys)
    assert np.array_equal(inside, expected)
    (tmp_path / "inputs").mkdir()
    for name, stored in (scenario.files | {"again.toml": scenario.to_toml().encode()}).items():
        (tmp_path / name).write_bytes(stored)
    assert np.array_equal(region_mask(load(source=tmp_path / "again.toml"), "a")[::-1], expected)


STACK = np.stack([LABELS, 0 * LABELS, LABELS == 1, LABELS * (LABELS > 2), LABELS]).astype(np.uint8)
DEEP = {"grid.shape": {"x": 48, "y": 30, "z": 5}}


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (pillow(shades(100, 400, 1000, 1000, 1000)), {}, r"3 levels \(100, 400, 1000\).*threshold"),
        (pillow(shades(200, 500, 3000, 3000, 600, noise=NOISE)), {}, "leave out fainter objects"),
        (pillow(shades(200, *[900] * 4, noise=NOISE, spots=[(np.s_[:2, :2], 65535)])), {}, "fainter objects"),
        (
            pillow(np.where(INSIDE[..., None], COLOURS[LABELS], np.uint8(9)) // 2 + 60),
            {},
            'label = "#404040" with',
        ),
        (pillow(LABELS), {"label": 7}, "no label 7; the file holds 0, 1, 2, 3, 4"),
        (pillow(LABELS), {"label": 1, "threshold": 1}, "one of them"),
        (pillow(LABELS), {"label": 1.5}, "whole number, or a colour"),
        (pillow(COLOURS[LABELS]), {"label": 1}, "give a colour.*#000000, #ffff00"),
        (pillow(WHITE, "JPEG"), {"label": 255}, "JPEG compression"),
        (tiff(STACK), {}, "stack of 5 planes, but the lattice has no z"),
        (tiff(STACK, imagej=True, metadata={"axes": "TYX"}), {"lattice": DEEP}, "5 time points"),
        (tiff(STACK[:2], imagej=True, metadata={"axes": "CYX"}), {}, "2 channels"),
        (
            tiff(STACK[:3], photometric="rgb", planarconfig=2),
            {"lattice": GRID | {"grid.shape.z": 3}},
            "3 planes",
        ),
        (tiff(np.where(INSIDE, 1, np.nan)), {}, "not finite"),
        (tiff(STACK)[:3000], {"lattice": DEEP}, "not a whole"),
        (pillow(WHITE, "JPEG")[:-300], {}, "not a whole"),
        (b"CZI", {"name": "a.czi"}, "expected the name of a picture"),
    ],
    ids=range(17),
)
def test_an_ambiguous_picture_is_refused_with_its_cause(region, content, keys, cause):
    with pytest.raises(InputError, match=cause):
        region(content, **keys)


def test_the_first_plane_of_a_stack_is_the_back(region):
    appended = io.BytesIO()
    with tifffile.TiffWriter(appended) as file:
        for plane in STACK:
            file.write(plane)
    pages = pillow(STACK[0], "TIFF", save_all=True, append_images=list(map(Image.fromarray, STACK[1:])))
    for content in (
        tiff(STACK),
        tiff(STACK, imagej=True, metadata={"axes": "ZYX"}),
        appended.getvalue(),
        pages,
    ):
        inside, scenario = region(content, "a.tif", DEEP)
        assert np.array_equal(inside, STACK > 0) and scenario.warnings == []
    for content in (pages, appended.getvalue(), tiff(STACK, imagej=True, metadata={"axes": "ZYX"})):
        with pytest.raises(InputError, match="not a whole"):
            region(content[: len(content) // 4], "a.tif", DEEP)
    inside, scenario = region(tiff(STACK), "a.tif", GRID | {"grid.shape.z": 10})
    assert np.array_equal(inside, np.repeat(STACK > 0, 2, axis=0))
    assert "5 planes are spread evenly over the 10 sites" in scenario.warnings[0]


@pytest.mark.parametrize("shape", [(3, 5, 8), (5, 30, 48), (2, 35, 56)])
def test_shares_are_the_volume_that_the_inside_covers(region, shape):
    _, scenario = region(tiff(STACK), "a.tif", {"grid.shape": dict(zip("zyx", shape, strict=True))}, label=3)
    expected = STACK == 3
    for axis, sites in enumerate(shape):  # cut each pixel into as many parts as there are sites
        expected = np.stack(np.split(expected.repeat(sites, axis), sites, axis), axis).mean(axis + 1)
    np.testing.assert_allclose(file_mask(scenario, "a").share[:, ::-1], expected, rtol=1e-13)


def test_the_shares_of_a_mask_and_its_inverse_make_one(region):
    lattice = {"grid.shape": {"x": 8, "y": 5, "z": 2}}
    one, other = (
        file_mask(region(pillow(LABELS), lattice=lattice, invert=way)[1], "a") for way in (False, True)
    )
    assert one.share.mean() == pytest.approx(INSIDE.mean(), rel=1e-13)
    np.testing.assert_allclose(one.share + other.share, np.ones((2, 5, 8)), rtol=1e-15)


@pytest.mark.parametrize(
    "kind",
    ["box = { x = [0, 20] }", "random = { count = 3 }", "disc = { center = { x = 0, y = 0 }, radius = 20 }"],
)
def test_any_region_can_be_inverted(kind):
    table = tomllib.loads(kind)
    scenario = load({"regions": {"a": table, "b": table | {"invert": True}}})
    assert np.array_equal(region_mask(scenario, "a"), ~region_mask(scenario, "b"))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".xlsx"])
@pytest.mark.parametrize("index", [True, False])
def test_a_data_frame_is_a_mask(region, suffix, index):
    for frame, keys in ((pd.DataFrame(INSIDE), {}), (pd.DataFrame(LABELS), {"label": 0, "invert": True})):
        stream = io.BytesIO()
        if suffix == ".xlsx":
            frame.to_excel(stream, index=index, engine="openpyxl")
        else:
            frame.to_csv(stream, index=index, sep={".csv": ",", ".tsv": "\t", ".txt": " "}[suffix])
        assert np.array_equal(region(stream.getvalue(), f"a{suffix}", **keys)[0], INSIDE)


def test_a_tiff_of_floats_gives_its_values_and_one_of_integers_its_brightness(tmp_path):
    for pixels, expected in ((LABELS * 2.5, LABELS * 2.5), (LABELS.astype(np.uint16), LABELS / 65535)):
        (tmp_path / "a.tif").write_bytes(tiff(pixels))
        scenario = load(GRID | {"metabolites.glucose.initial": {"file": tmp_path / "a.tif"}})
        assert np.array_equal(site_values(scenario, scenario.metabolites["glucose"].initial)[::-1], expected)


def test_a_large_mask_takes_a_few_bytes_a_pixel(region):
    large = np.kron(LABELS, np.ones((100, 100), np.uint8))
    content = pillow(large)
    tracemalloc.start()
    try:
        inside = region(content)[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(inside, INSIDE) and peak < 7 * large.size
