"""Reports are opened in a real browser, and used with the mouse as a reader would."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from drawn_runs import made_up_run, with_memory
from playwright.sync_api import expect, sync_playwright

from biofilm_abm import save_report
from biofilm_abm.render.reports import packing
from biofilm_abm.render.reports.sweep import save_sweep_report

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = "<b>x</b>&amp;</script>"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-sync"])


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page logs an error or asks for anything else."""
    page, trouble = browser.new_page(viewport={"width": 1200, "height": 1000}, offline=True), []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or trouble.append(r.url))

    def open_file(path, ready="body.ready"):
        page.goto(path.as_uri())
        page.wait_for_selector(ready)
        return page

    yield open_file
    page.close()
    assert not trouble


def point_at(page, x, y, click=False):
    """Move the mouse to a place on the map, and return the caption and the values that appear."""
    page.locator("#map").scroll_into_view_if_needed()
    pixel = page.evaluate(
        """([x, y]) => {
          const map = document.getElementById("map"), box = map.getBoundingClientRect();
          const { xaxis, yaxis } = map._fullLayout;
          return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(*pixel)
    page.wait_for_function("() => state.pointed !== null")
    rows = [row.split("\t") for row in page.locator("#readout tr").all_inner_texts()]
    caption = page.inner_text("#readout caption")
    if click:
        page.mouse.click(*pixel)
        expect(page.locator("figcaption").first).to_contain_text(caption.rpartition(",")[0])
    page.mouse.move(0, 0)
    return caption, {name: text.split()[0] for name, text in rows}


def drawn(page, chart, key):
    return page.evaluate(f"document.getElementById('{chart}').data.map((trace) => trace.{key})")


def four_digits(values):
    return pytest.approx([float(f"{value:.3e}") for value in np.ravel(values)], rel=1e-12, abs=0)


def test_scrub_point_click_and_play(visit, tmp_path):
    data = made_up_run(warnings=json.dumps(["The spacing is coarse."]))
    data["biomass"][..., 0] = 0
    page = visit(save_report(data, tmp_path / "report.html"))
    page.select_option("#field", label="acid (g/L)")
    page.fill("#time", "1")
    caption, values = point_at(page, 155, 35, click=True)
    site = data.sel(x=155, y=35)
    assert caption == "x = 155, y = 35 µm, 2 h"
    assert values["acid"] == f"{site['concentration'][1, 1].item():#.4g}"
    assert values["Exchange: sugar"] == f"{site['exchange'][1, 0].item():#.4g}"
    assert drawn(page, "history", "y")[0] == four_digits(site["concentration"][:, 1])
    assert drawn(page, "allocation", "y")[1] == four_digits(site["allocation"][:, 1])
    assert drawn(page, "profile", "x")[0] == four_digits(data["concentration"][1, 1].sel(x=155))
    assert point_at(page, 5, 35)[1]["Allocation: eat"] == "–"

    page.click("#play")
    expect(page.locator("#clock")).to_have_text("6 h")
    expect(page.locator("#play")).to_have_text("Play")
    assert page.inner_text(".warning") == "The spacing is coarse."
    ledger = page.locator("section", has_text="Mass ledger").locator("tr", has_text="acid").inner_text()
    assert [float(cell) for cell in ledger.split("\t")[2:9]] == pytest.approx(
        data["ledger"].values[-1, 1], rel=1e-5
    )
    assert not page.locator("[data-title*='Share']").count()

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


def test_every_value_is_right_to_four_digits_whatever_its_size(visit, tmp_path):
    data = made_up_run(frames=1)
    values = data["exchange"].values[0, 0].reshape(-1)
    values *= np.logspace(-35, 30, values.size)
    values[:8] = [0, 1, -1, 0.99996, 9.9994, 1e-3, 1000, -1e-39]
    page = visit(save_report(data, tmp_path / "report.html"))
    page.select_option("#field", label="Exchange: sugar (g/L/h)")
    assert page.evaluate("range(sites).map((site) => valueAt(state.field, 0, site))") == four_digits(values)


def test_a_thinned_report_says_so_and_its_values_are_still_those_of_sites(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MOST_BYTES", 100_000)
    data = made_up_run((41, 90), frames=30)
    page = visit(save_report(data, tmp_path / "report.html"))
    assert 30_000 < page.evaluate("run.blocks.join('').length") <= 100_000
    assert "of 30 frames" in page.inner_text(".warning") and "of 90 sites along x" in page.inner_text(
        ".warning"
    )
    caption, values = point_at(page, 702, 302)
    x, y, time = (float(word.strip(",")) for word in caption.split() if word[0].isdigit())
    assert abs(x - 702) <= 30 and abs(y - 302) <= 30 and time == 58
    assert values["Biomass"] == f"{data['biomass'].sel(x=x, y=y, time=time).item():#.4g}"


def test_a_large_run_of_noise_stays_under_20_mb(tmp_path):
    assert 10e6 < save_report(made_up_run((200, 200), frames=30), tmp_path / "r.html").stat().st_size < 20e6


def test_3d_is_read_in_either_section(visit, tmp_path):
    data = made_up_run((4, 5, 6))
    page = visit(save_report(data, tmp_path / "report.html"))
    for cut, place in [("z", {"x": 45, "y": 15, "z": 25}), ("y", {"x": 45, "y": 25, "z": 15})]:
        page.select_option("#cut", cut)
        page.fill("#depth", "2")
        caption, values = point_at(page, 45, 15)
        assert caption == "x = {x}, y = {y}, z = {z} µm, 6 h".format(**place)
        assert values["Biomass"] == f"{data['biomass'][-1].sel(place).item():#.4g}"


def test_a_network_is_read_at_its_nodes_and_names_stay_text(visit, tmp_path):
    data = made_up_run(
        (2,), metabolites=[MARKUP], pathways=[MARKUP, "b"], title=MARKUP, scenario=f"# {MARKUP}"
    )
    page = visit(save_report(data.assign_coords(node=["n0", MARKUP]), tmp_path / "report.html"))
    caption, values = point_at(page, 0, 1, click=True)
    assert caption == f"{MARKUP}, 6 h"
    assert values[MARKUP] == f"{data['concentration'][-1, 0, 1].item():#.4g}"
    assert page.title() == page.inner_text("h1") == MARKUP and MARKUP in page.inner_text("pre")
    for labels in ("#allocation .legendtext", "#map .textpoint", "#profile .xtick"):
        assert MARKUP in page.locator(labels).all_text_contents()
    assert not page.locator("b").count()


def test_a_run_without_fields_still_has_its_totals(visit, tmp_path):
    data = made_up_run().drop_vars(["biomass", "concentration", "allocation", "exchange"])
    page = visit(save_report(data, tmp_path / "report.html"), ".js-plotly-plot")
    total = page.locator("figure", has_text="acid (fg)").locator(".plot").evaluate("(plot) => plot.data[0].y")
    assert total == pytest.approx(data["ledger"].sel(field="acid", entry="final").values, rel=1e-7)


def test_a_sweep_report_shows_results_and_failures(visit, tmp_path):
    columns = {"k": [MARKUP, "b", "c"], "status": ["ok", "failed", "ok"], "error": ["", MARKUP, ""]}
    table = pd.DataFrame(columns | {"mass [fg]": [1.5, np.nan, 2.5]})
    page = visit(save_sweep_report(table, ["k"], tmp_path / "report.html", "A sweep"), ".js-plotly-plot")
    assert page.locator(".plot").evaluate("(plot) => plot.data[0].y") == [1.5, None, 2.5]
    assert page.locator(".xtick").all_text_contents() == [MARKUP, "b", "c"]
    assert f"b\t{MARKUP}" in page.locator("section", has_text="Failed runs").inner_text()


def test_no_table_is_cut_off_on_a_phone(visit, tmp_path):
    page = visit(save_report(made_up_run(metabolites=["a_metabolite_of_some_length"]), tmp_path / "r.html"))
    assert not page.locator(".stacked").count()
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_selector(".stacked")
    assert page.locator(".scroll").evaluate_all(
        "(all) => all.every((one) => one.scrollWidth <= one.clientWidth && one.scrollHeight <= one.clientHeight)"
    )
    assert page.locator(".stacked td[data-heading=final]").count() == 2


def test_the_map_opens_on_what_was_cross_fed_and_memory_is_read_only_on_cells(visit, tmp_path):
    data = with_memory(made_up_run())
    data["cross_feeding"][:, 0] = [0, 5, 0]
    page = visit(save_report(data, tmp_path / "report.html"))
    assert page.locator("#field option:checked").inner_text() == "Exchange: acid (g/L/h)"
    page.select_option("#field", label="Memory: mood")
    assert point_at(page, 155, 35)[1]["Memory: mood"] == "-2.000"
    assert point_at(page, 5, 35)[1]["Memory: mood"] == "–"
