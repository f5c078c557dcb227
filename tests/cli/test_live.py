"""The live view as a user meets it: the command, and its page in a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from importlib.metadata import PackageNotFoundError

import psutil
import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright
from small_runs import load, patch

import biofilm_abm as ba
from biofilm_abm.cli import main

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE = 60_000  # ms
# The server may not look up or connect to anything, and leaves a file if it tries.
SERVER = """
import pathlib, sys
from biofilm_abm.cli import main
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        pathlib.Path("reached_out").write_text(repr(arguments))
        raise OSError("no internet")
sys.addaudithook(refuse)
sys.exit(main())
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The process, its port and its folder. To Solara this is a first use, and not a test."""
    folder = tmp_path_factory.mktemp("live")
    (folder / "patch.toml").write_text(tomli_w.dumps(patch()), "utf-8")
    options = ["--set", "time.end=50", "--set", "time.save_every=0.25", "--port", "0", "--no-browser"]
    environment = os.environ | {"SOLARA_HOME": str(folder / "home")}
    del environment["PYTEST_CURRENT_TEST"]
    command = [sys.executable, "-c", SERVER, "live", "patch.toml", *options]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, int(re.search(r"http://127\.0\.0\.1:(\d+)", process.stdout.readline())[1]), folder
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
    assert not (folder / "reached_out").exists()


@pytest.fixture
def page(server):
    """The test fails if the page has an error, misses a file, or asks anyone else for anything."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("no Chromium on PATH")
    own, trouble = f"://127.0.0.1:{server[1]}/", []

    def block(route):
        trouble.append(route.request.url)
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-sync"])
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        page.set_default_timeout(PATIENCE)
        page.context.route(lambda url: not url.startswith(f"http{own}"), block)
        page.on("websocket", lambda one: one.url.startswith(f"ws{own}") or trouble.append(one.url))
        page.on("response", lambda one: one.status >= 400 and trouble.append(one.url))
        page.on("pageerror", trouble.append)
        page.goto(f"http{own}")
        yield page
        browser.close()
    assert not trouble


def test_play_slide_choose_save_and_reset_in_a_browser(page, server):
    def press(name):
        page.get_by_role("button", name=name).click()

    def wait_for(part, pattern):
        expect(page.locator(f".live-{part}")).to_contain_text(re.compile(pattern), timeout=PATIENCE)

    def shown():
        pictures = [page.locator(f".live-{part}").screenshot() for part in ("fields", "curves")]
        return *pictures, page.inner_text(".live-totals")

    wait_for("clock", "^0 of 50 h")
    wait_for("p > span", "p: -2$")
    start = shown()
    press("Step")
    wait_for("clock", "^0.25 of")
    press("Play")
    wait_for("clock", "^(?!0.25 )")
    slider = page.locator(".live-p .v-slider-track")
    slider.click(position={"x": slider.bounding_box()["width"] - 1, "y": 2})
    wait_for("p > span", r"p: 100 \(elitist\)$")
    press("Pause")
    expect(page.get_by_role("button", name="Play")).to_be_enabled(timeout=PATIENCE)
    assert all(now != then for now, then in zip(shown(), start, strict=True))

    # The numbers are those of a model whose p changed at the time that the page gives.
    moved = float(re.fullmatch(r"At (\S+) h, p went from -2 to 100\.", page.inner_text(".live-history"))[1])
    hours = float(page.inner_text(".live-clock").split()[0])
    model = ba.ColonyModel(load(patch(), time__end=50, time__save_every=0.25))
    while model.hours < hours:
        if model.hours == moved:
            model.agents.set("p", 100)
            model.simulation.cells.quorum.p[:] = 100
        model.step()
    product = model.to_dataset().ledger.sel(field="product", entry="final").values[-1]
    assert hours > moved and f"product\n{product:.4g} fg" in page.inner_text(".live-totals")

    before = shown()[0]
    page.click(".live-choice .v-field")
    page.locator(".v-list-item", has_text="concentration:product").click()
    page.keyboard.press("Escape")
    expect(page.locator(".v-list")).to_be_hidden(timeout=PATIENCE)
    page.locator(".live-sigma .v-slider-track").click(position={"x": 1, "y": 2})
    wait_for("sigma > span", "sigma: 0.001 g/L/h$")
    wait_for("p > span", r"p: 100 \(elitist\)$")
    press("Save scenario")
    wait_for("saved", "Saved .*patch-live.*does not repeat")
    assert shown()[0] != before
    saved = load(server[2] / "patch-live" / "patch.toml")
    assert (saved.control.p, saved.control.sigma, saved.time.end) == (100, 0.001, 50)
    press("Reset")
    wait_for("clock", "^0 of")
    assert page.inner_text(".live-totals") == start[2] and not page.locator(".live-error").count()


def test_it_listens_on_the_loopback_address_and_answers_only_its_own_page(server):
    def status(**headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        connection.request("GET", "/", headers=headers)
        with connection.getresponse() as response:
            return response.status

    process, port, _ = server
    listening = [one.laddr for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
    assert listening == [("127.0.0.1", port)]
    assert [status(), status(Host="other.test"), status(Origin="http://other.test")] == [200, 403, 403]


def test_a_port_in_use_is_refused(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["live", "two_node", "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "--port: cannot listen" in capsys.readouterr().err


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    def missing(name):
        raise PackageNotFoundError(name)

    monkeypatch.setattr("biofilm_abm.render.live.extra.distribution", missing)
    assert main(["live", "two_node"]) == 2
    assert 'pip install "biofilm-abm[live]"' in capsys.readouterr().err
    with pytest.raises(ba.InputError, match=r"biofilm-abm\[live\]"):
        ba.live("two_node")
