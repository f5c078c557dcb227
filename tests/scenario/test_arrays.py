import io

import numpy as np
import pytest
from PIL import Image
from scenario_tables import NETWORK, load

from biofilm_abm import InputError
from biofilm_abm.scenario.sites import region_mask, site_values

CSV = "0.5,1,0,3\n4,5,6,7\n8,9.25,10,1500\n"
VALUES = np.array([[8, 9.25, 10, 1500], [4, 5, 6, 7], [0.5, 1, 0, 3]])  # y up
PICTURE = np.array([[0, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]], dtype=np.uint8)  # top row first
GERMAN = CSV.replace(",", ";").replace(".", ",")


def labelled(*labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, CSV.splitlines(), strict=True))


def read(path, content=None, overrides=None):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    scenario = load((overrides or {}) | {"metabolites.glucose.initial": {"file": path}})
    return site_values(scenario, scenario.metabolites["glucose"].initial)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        GERMAN,
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.replace(",", "   "),
        CSV.replace("\n", ",\r\n").encode("utf-8-sig"),
        f"sep=;\nGlucose à 37 °C;;;\n;;;\n{GERMAN}\n;;;\n".encode("cp1252"),
        "# made in 2024\nPlate,3\na,b,c,d\n" + CSV.replace("\n", "\n\n"),
        "".join(f",{line}\n" for line in CSV.splitlines()),
        CSV.replace("0.5", '"0,5"').replace("9.25", '"9,25"'),
        "0,1,2,3\n" + CSV,
        ",0,1,2,3\n" + labelled(0, 1, 2),
        '"","V1","V2","V3","V4"\n' + labelled('"1"', '"2"', '"3"'),
        ("V1,V2,V3,V4\n" + labelled(1, 2, 3)).replace(",", " "),
        "row,1,2,3,4\n" + labelled("A", "B", "C"),
    ],
    ids=range(14),
)
def test_the_first_row_of_a_csv_is_the_top(tmp_path, content):
    assert np.array_equal(read(tmp_path / "my values.CSV", content), VALUES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,3\n" * 4, "4 rows of 3 values; expected 3 rows"),
        ("5,15,25,35\n" + CSV, "4 rows of 4 values.*numbered from 0 or 1"),
        (",a,b,c\n0,1,1,1\n1,1,1,1\n2,1,1,1\n", "3 rows of 3 values"),
        (",a,b,c,d\n0,1,1,1,\n1,1,1,1,\n2,1,1,1,\n", "3 rows of 3 values"),
        ("a b c\n1 0 0 1\n2 1 1 1\n3 1 0 1\n", "3 rows of 3 values"),
        (",0,1,2,3\n" + labelled(0, 1, 2).replace("1500", "n/a"), "line 4, column 5"),
        (",a,b,c,d\n" + labelled(2, 0, 1), "3 rows of 5 values"),
        ("y,0,1,2,3\n" + labelled(0, 1, 2), "numbered by y"),
        (labelled("NA", "nan", "inf"), "line 1, column 1"),
        (CSV.replace("5,6", "5,,6"), "line 2, column 3.*empty cell"),
        (CSV.replace(",7", ""), "line 2 has 3 values"),
        (CSV.replace("0.5", "#N/A"), "line 1, column 1.*#N/A"),
        (CSV.replace("6", "nan"), "line 2, column 3"),
        (CSV.replace("6", "-6"), "not negative"),
        (CSV.replace("6", "1e999"), "finite"),
        ("1;2;3;1,500\n" * 3, "'1,500' is ambiguous"),
        ("1;2;3;1.500\n" * 3, "'1.500' is ambiguous"),
        (GERMAN.replace("1500", "1.500"), "one kind of decimal mark"),
        ("", "no rows"),
        pytest.param("1\n" * 100_000, "far too long", id="long"),
    ],
)
def test_a_doubtful_csv_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"glucose\.initial: .*a\.csv: .*{cause}"):
        read(tmp_path / "a.csv", content)


@pytest.mark.parametrize("content", ["0.5,1,2", "0.5\n1\n2", "glucose\n0,5\n1,0\n2,0", ",0\n0,0.5\n1,1\n2,2"])
def test_a_row_or_column_on_a_network(tmp_path, content):
    assert read(tmp_path / "a.csv", content, NETWORK).tolist() == [0.5, 1, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("node,glucose\n0,5\n1,0\n2,0", "may mark decimals"), ("c,1,\nb,2\na,3", "no rows")],
)
def test_a_doubtful_column_on_a_network_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv", content, NETWORK)


def test_npy_is_indexed_like_the_dataset_and_repeats_along_z(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VALUES.astype(">f4")))
    assert np.array_equal(read(tmp_path / "a.npy"), VALUES)
    assert np.array_equal(read(tmp_path / "a.npy", overrides={"grid.shape.z": 2}), [VALUES, VALUES])


def test_faulty_npy_files_are_refused_from_their_headers(tmp_path):
    path = tmp_path / "a.npy"
    for array, cause in [
        (VALUES.T, r"expected \(y, x\)"),
        (VALUES.astype(object), "pickle"),
        (VALUES * 1j, "real"),
    ]:
        np.save(path, array)
        with pytest.raises(InputError, match=cause):
            read(path)
    for shape, cause in [((10**6, 10**6), "has shape"), ((3, 4), "not a whole NPY")]:
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
        with pytest.raises(InputError, match=cause):
            read(path, header.getvalue())


def pictures():
    grey = Image.fromarray(PICTURE * 255)
    yield from ((grey.convert(mode), {}) for mode in ("1", "L", "P", "RGB", "RGBA", "LA"))
    yield Image.fromarray(PICTURE.astype(np.uint16) * 65535), {}
    yield Image.merge("RGBA", [Image.new("L", grey.size, 255)] * 3 + [grey]), {}
    palette = Image.fromarray(1 - PICTURE)
    palette.putpalette([255] * 6)
    yield palette, {"transparency": 1}
    upside_down = Image.Exif()
    upside_down[0x0112] = 3
    yield grey.rotate(180), {"exif": upside_down}


@pytest.mark.parametrize(("image", "options"), list(pictures()))
def test_the_first_row_of_a_png_is_the_top(tmp_path, image, options):
    image.save(tmp_path / "a.png", **options)
    assert np.array_equal(read(tmp_path / "a.png"), PICTURE[::-1])


def test_sixteen_bits_are_kept(tmp_path):
    Image.fromarray(PICTURE.astype(np.uint16) * 1000).save(tmp_path / "a.png")
    assert read(tmp_path / "a.png").max() == 1000 / 65535


@pytest.mark.parametrize(
    "pixels", [PICTURE, PICTURE * 50 + 200, np.dstack([PICTURE * 255, 0 * PICTURE, 0 * PICTURE])]
)
def test_the_lighter_part_of_a_mask_is_inside(tmp_path, pixels):
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert np.array_equal(region_mask(load({"regions.a.mask": tmp_path / "a.png"}), "a"), PICTURE[::-1])


def test_a_picture_of_another_size_is_never_fitted_silently_with_loss(tmp_path):
    Image.fromarray(np.kron(PICTURE * 255, np.ones((3, 3), np.uint8))).save(tmp_path / "a.png")
    mask = {"regions.a.mask": tmp_path / "a.png"}
    coarse, fine = load(mask), load(mask | {"grid.shape": {"x": 24, "y": 18}})
    assert np.array_equal(region_mask(coarse, "a"), PICTURE[::-1])
    assert "12 x 9 pixels and the lattice 4 x 3" in coarse.warnings[0]
    assert np.array_equal(region_mask(fine, "a"), np.kron(PICTURE[::-1], np.ones((6, 6))))
    assert fine.warnings == []
    with pytest.raises(InputError, match="proportions must agree"):
        load(mask | {"grid.shape": {"x": 3, "y": 4}})


def test_faulty_pictures(tmp_path):
    path = tmp_path / "a.png"
    with pytest.raises(InputError, match="there is no file"):
        read(path)
    Image.fromarray(PICTURE).save(path)
    with pytest.raises(InputError, match="not a whole PNG"):
        read(path, path.read_bytes()[:45])
    Image.new("1", (8000, 8000)).save(path)
    with pytest.raises(InputError, match="64,000,000 pixels"):
        read(path)
