"""What a report says first."""

import re

import pytest
from drawn_runs import made_up_run

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.engine.simulation import Simulation
from biofilm_abm.render.amounts import amount
from biofilm_abm.render.findings import findings
from biofilm_abm.render.runs import Run


def opening(data, folder):
    text = ba.save_report(data, folder / "page.html").read_text("utf-8")
    return re.search(r"<h1>(.*?)</h1>.*?</noscript>\s*<p[^>]*>(.*?)</p>", text, re.DOTALL).groups()


@pytest.mark.parametrize(
    ("value", "unit", "words"),
    [
        (2.0627e7, "fg", "20.6 ng"),
        (999.9, "fg", "1 pg"),
        (0.2, "fg", "0.2 fg"),
        (4.5e10, "amol", "45 nmol"),
        (0.00484, "g/L", "4.84 mg/L"),
        (0.03, "mM", "30 µM"),
        (0, "g/L", "0 g/L"),
    ],
)
def test_amounts_take_a_unit_that_suits_them(value, unit, words):
    assert amount(value, unit) == words


def test_the_sentences_give_growth_uptake_and_release():
    data = made_up_run(species=("a", "b"))
    data["ledger"].loc[{"field": ["a", "b"], "entry": "initial"}] = 500
    data["ledger"].loc[{"field": ["a", "b"], "entry": "final"}] = [1e6, 3e6]
    data["cross_feeding"][:] = [[0, 8e6, 0], [2e3, 500, 500]]
    assert findings(Run(data)) == [
        "In 6 h, living biomass rose from 1 pg to 4 ng (4,000-fold). "
        "It was then 75% b (50% at the start) and 25% a (50% at the start).",
        "Cells took up 8 ng of sugar.",
        "Cells released 2 pg of acid, and took up 25% as much.",
    ]


def test_a_film_has_a_height_but_no_radius():
    data = made_up_run().assign(height=("time", [120] * 4), radius=("time", [1500] * 4))
    assert findings(Run(data))[0].endswith("a height of 120 µm.")
    data["biomass"][..., 0] = 0
    assert findings(Run(data))[0].endswith("and a radius of 1.5 mm.")


def test_a_stopped_run_says_so_first(tmp_path):
    title, first = opening(made_up_run(scenario="[time]\nend = 10"), tmp_path)
    assert title == "Unfinished: Made up" and first.startswith("The frames end at 6 h of the 10 h planned.")
    assert opening(made_up_run(scenario="[time]\nend = 6"), tmp_path)[0] == "Made up"


def test_a_failure_stays_in_the_folder_until_the_run_goes_on(tmp_path, monkeypatch):
    record, folder = Simulation.record, tmp_path / "run"
    command = ["run", "two_node", "--set", "time.end=2", "--no-movie", "--resume", "--out", str(folder)]

    def fail_after_an_hour(simulation, time, *rest):
        if time > 1:
            raise ba.RunError("The step became too small.")
        record(simulation, time, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "record", fail_after_an_hour)
        assert main(command) == 1
        with pytest.raises(ba.RunError) as caught:
            ba.simulate("two_node")
    assert "This run failed" in (folder / "report.html").read_text("utf-8")
    for data in (ba.open_run(folder), caught.value.data):
        title, first = opening(data, tmp_path)
        assert title.startswith("Failed: ") and "The step became too small. Its frames end at 1 h" in first
    assert "The run failed" in ba.save_figure(ba.open_run(folder), tmp_path / "a.svg").read_text("utf-8")
    assert main(command) == 0
    assert "failure" not in ba.open_run(folder).attrs
    assert "This run failed" not in (folder / "report.html").read_text("utf-8")
