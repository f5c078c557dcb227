from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from drawn_runs import made_up_run, with_memory
from PIL import Image

from biofilm_abm import InputError, load_scenario, save_figure
from biofilm_abm.render.figures.profiles import profile_figure
from biofilm_abm.render.figures.sweep import save_sweep_plot
from biofilm_abm.render.runs import Run
from biofilm_abm.render.sweep import sweep_charts


def texts(path):
    return [element.text for element in ElementTree.parse(path).iterfind(".//{*}text")]


def test_a_frame_is_written_in_each_format(tmp_path):
    for name in ("f.PNG", "f.pdf", "f.svg"):
        save_figure(made_up_run(), tmp_path / "new" / name, fields=["sugar"], width=640)
    with Image.open(tmp_path / "new/f.PNG") as image:
        assert image.width == 640
    assert (tmp_path / "new/f.pdf").read_bytes().startswith(b"%PDF")
    assert {"Made up", "sugar (g/L)", "6 h"} <= set(texts(tmp_path / "new/f.svg"))


@pytest.mark.parametrize("shape", [(12, 20), (1, 30), (3, 4, 5), (1, 1), (5,)])
def test_a_strip_prints_the_times_that_it_shows(tmp_path, shape):
    path = save_figure(made_up_run(shape), tmp_path / "f.svg", fields=["biomass"], times=[0, 4.4])
    assert {text for text in texts(path) if text.endswith(" h")} == {"0 h", "4 h"}


@pytest.mark.parametrize("profile", [False, True])
def test_dollars_and_markup_stay_text(tmp_path, profile):
    data = made_up_run(metabolites=[r"$\no$"], title="From $5 to $6 <b>")
    path = save_figure(data, tmp_path / "f.svg", fields=["concentration"], profile=profile)
    assert {"From $5 to $6 <b>", r"$\no$ (g/L)"} <= set(texts(path))


def test_a_selected_or_transposed_dataset_draws_the_same(tmp_path):
    data = made_up_run()
    whole = save_figure(data, tmp_path / "a.png", fields=["acid"], times=2, width=300)
    part = data.isel(time=1).sel(metabolite="acid").transpose("x", "y", ...)
    assert (
        save_figure(part, tmp_path / "b.png", fields=["acid"], width=300).read_bytes() == whole.read_bytes()
    )


@pytest.mark.parametrize(("x", "column"), [(None, 13), (42, 4), (200, 19)])
def test_a_profile_is_the_column_at_x_or_through_the_colony(x, column):
    data = made_up_run()
    data["biomass"][..., 13] = 5
    lines = profile_figure(Run(data), [1, 3], ["acid"], x, None).axes[0].lines
    assert np.array_equal([line.get_ydata() for line in lines], data["concentration"][[1, 3], 1, :, column])
    assert np.array_equal(lines[0].get_xdata(), data["y"])


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((12, 20), {"times": [7]}, "from 0 to 6 h"),
        ((12, 20), {"times": [np.nan]}, "from 0 to 6 h"),
        ((12, 20), {"x": 5}, "profile"),
        ((12, 20), {"profile": True, "x": 201}, "0 to 200 µm"),
        ((3,), {"profile": True}, "network"),
    ],
)
def test_bad_requests_are_refused(tmp_path, shape, options, message):
    with pytest.raises(InputError, match=message):
        save_figure(made_up_run(shape), tmp_path / "f.png", **options)


def sweep_table(values, **more):
    return pd.DataFrame({"k": values, "status": "ok", "error": "", "mass [fg]": range(len(values)), **more})


def test_a_sweep_has_a_curve_for_each_other_value_and_a_gap_for_a_failure(tmp_path):
    table = sweep_table([3, 1, 2] * 2, law=["$a$"] * 3 + ["_b"] * 3)
    table.loc[5, "status"] = "failed"
    (chart,), note = sweep_charts(table, ["law", "k"])
    assert [curve.x.tolist() for curve in chart.curves] == [[1, 2, 3]] * 2
    np.testing.assert_array_equal([curve.y for curve in chart.curves], [[1, 2, 0], [4, np.nan, 3]])
    save_sweep_plot(table, ["law", "k"], tmp_path / "s.svg")
    assert {"mass [fg]", "law = $a$", "law = _b", note} <= {
        text.strip() for text in texts(tmp_path / "s.svg")
    }
    assert note.startswith("1 of 6 runs failed")


@pytest.mark.parametrize(
    ("values", "log_x", "names"),
    [
        ([1.0, 10.0, 100.0], True, []),
        ([1, 11, 21], False, []),
        ([100, -100, 0, 1], False, ["-100", "0", "1", "100"]),
        (["nash", 0.5, "elitist"], False, ["nash", "0.5", "elitist"]),
    ],
)
def test_the_axis_of_a_sweep_suits_its_values(values, log_x, names):
    (chart,), _ = sweep_charts(sweep_table(values), ["k"])
    assert (chart.log_x, chart.x_names) == (log_x, names)


def test_a_sweep_does_not_magnify_rounding_errors():
    table = sweep_table(
        [1, 2], **{"mass [fg]": [7, 7 + 1e-11], "lost [fg]": [1e-12, 2e-12], "rare [amol]": [1e-12, 0]}
    )
    (mass, rare), note = sweep_charts(table, ["k"])
    assert mass.y_range == pytest.approx((6.65, 7.35))
    assert (rare.title, rare.y_range) == ("rare [amol]", None)
    assert "Not drawn: 1" in note


def test_a_sweep_in_which_all_failed_says_so(tmp_path):
    save_sweep_plot(sweep_table([1, 2], status="failed"), ["k"], tmp_path / "s.svg")
    assert texts(tmp_path / "s.svg") == ["2 of 2 runs failed and are not drawn."]


def test_a_sweep_over_quantities_has_a_scale_and_its_unit():
    (chart,), _ = sweep_charts(sweep_table(["500 um", "1 mm", "1500 um"]), ["k"])
    assert (chart.x_label, chart.curves[0].x.tolist()) == ("k [µm]", [500, 1000, 1500])


@pytest.mark.parametrize(
    ("key", "overrides", "unit"),
    [
        ("time.end", {}, " [h]"),
        ("control.p", {}, ""),
        ("metabolites.product.initial", {}, " [g/L]"),
        ("metabolites.product.initial", {"metabolites.product.unit": "mg/L"}, ""),
    ],
)
def test_bare_numbers_of_a_sweep_get_the_unit_of_their_key_if_that_is_sure(key, overrides, unit):
    table = sweep_table([1, 2]).rename(columns={"k": key})
    (chart,), _ = sweep_charts(table, [key], load_scenario("two_node", overrides))
    assert chart.x_label == key + unit


def test_a_profile_of_memory_has_gaps_where_there_are_no_cells():
    data = with_memory(made_up_run())
    data["biomass"][..., :3, :] = 0
    (line,) = profile_figure(Run(data), [1], ["mood"], 55, None).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), [np.nan] * 3 + [-2] * 8 + [1])
