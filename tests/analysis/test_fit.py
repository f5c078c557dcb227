"""Fits to logistic growth, whose formula is known."""

import numpy as np
import pandas as pd
import pytest
from small_runs import load

import biofilm_abm as ba
from biofilm_abm.analysis.fit import run as fitting
from biofilm_abm.analysis.fit.data import read_measurements
from biofilm_abm.cli import main

VMAX, YIELD, START = "species.m.pathways.g.vmax", "species.m.pathways.g.biomass_yield", "species.m.initial"
GROWTH = {"stoichiometry": {"food": -1}, "biomass_yield": 1, "vmax": 2e5, "half_saturation": {"food": 1e6}}
FLASK = {
    "grid": {"shape": {"x": 1, "y": 1}},
    "time": {"end": 1, "save_every": 1},
    "metabolites": {"food": {"initial": 1}},
    "species": {"m": {"initial": 0.05, "pathways": {"g": GROWTH}}},
    "fit": {"vary": {VMAX: [1e4, "1e5 /min"]}},
}


def measured(noise=0.0):
    """With vmax = 5e5 and an inoculum of 0.01."""
    time = np.linspace(0.5, 16, 40)
    biomass = (
        1.01 / (1 + 100 * np.exp(-0.505 * time)) * (1 + noise * np.random.default_rng(0).standard_normal(40))
    )
    return pd.DataFrame({"time [min]": 60 * time, "m total [pg]": biomass / 1000})


class InPlace:
    """Workers that cost no process."""

    def capacity(self):
        return 2

    def submit(self, function, *arguments):
        job = fitting.Future()
        try:
            job.set_result(function(*arguments))
        except ba.RunError as error:
            job.set_exception(error)
        return job

    def close(self):
        pass


@pytest.fixture
def in_place(monkeypatch):
    monkeypatch.setattr(fitting, "open_workers", lambda *_: InPlace())


def test_the_command_finds_the_parameters_and_writes_a_scenario_that_runs(tmp_path, capsys):
    (tmp_path / "flask.toml").write_text(load(FLASK).to_toml())
    measured().assign(replicate="A").to_excel(tmp_path / "data.xlsx", index=False)
    command = [
        "fit",
        str(tmp_path / "flask.toml"),
        str(tmp_path / "data.xlsx"),
        "--out",
        str(tmp_path / "out"),
    ]
    assert main([*command, "--vary", f"{START}=1 mg/L:1", "--workers", "2"]) == 0
    assert "'replicate'" in capsys.readouterr().err and (tmp_path / "out/fit.png").stat().st_size > 1e4
    fitted = ba.load_scenario(tmp_path / "out/fitted.toml")
    assert [fitted.species["m"].pathways["g"].vmax, fitted.species["m"].initial] == pytest.approx(
        [5e5, 0.01], rel=3e-3
    )
    assert fitted.time.end == 1 and len(pd.read_csv(tmp_path / "out/residuals.csv")) == 40
    assert main(command) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_the_uncertainty_is_that_of_scipy_on_the_formula(in_place):
    from scipy.optimize import curve_fit

    data = measured(0.05)
    found = ba.fit(FLASK, data, vary={START: (1e-3, 1)}).parameters
    time, biomass = data.values.T * [[1 / 60], [1000]]
    values, covariance = curve_fit(
        lambda t, vmax, x: (1 + x) / (1 + np.exp(-vmax / 1e6 * (1 + x) * t) / x),
        time,
        biomass,
        [4e5, 0.02],
        np.hypot(biomass, 0.03 * biomass.max()),
    )
    np.testing.assert_allclose(found.value, values, rtol=5e-3)
    ratio = found.uncertainty / np.sqrt(np.diag(covariance))
    assert (ratio > 0.95).all() and (ratio < 1.5).all()  # it allows for runs of like residuals


@pytest.mark.parametrize(
    "vary, note",
    [
        (
            {START: (1e-3, 1), "species.m.pathways.g.half_saturation.food": (1e5, 1e7)},
            "cannot tell .*vmax and .*food apart",
        ),
        ({VMAX: (1e4, 2.5e5), START: (1e-3, 1)}, "vmax ended on its upper bound"),
        ({"control.sigma": (0.1, 10)}, r"do not settle control\.sigma"),
    ],
)
def test_what_the_data_cannot_settle_is_said(in_place, vary, note):
    with pytest.warns(ba.ScenarioWarning, match=note):
        ba.fit(FLASK, measured(0.02), vary=vary)


def test_failed_trials_are_passed_over(in_place, monkeypatch):
    trial, calls = fitting.trial, []

    def flaky(*arguments):
        calls.append(1)
        if len(calls) in (2, 5):
            raise ba.RunError("no luck")
        return trial(*arguments)

    monkeypatch.setattr(fitting, "trial", flaky)
    with pytest.warns(ba.ScenarioWarning, match="2 of .* trial runs failed.*no luck"):
        assert ba.fit(FLASK, measured(), vary={START: (1e-3, 1)}).parameters.value[VMAX] == pytest.approx(
            5e5, rel=3e-3
        )


@pytest.mark.parametrize(
    "text",
    [
        "time [h],height [um]\n1,2500\n1,\n2,500\n",
        "Plate 3\n\nTime (min);Height (mm);note\n60;2,5;a\n90;NA;b\n120;0,5\n",
        "height_[µm]\ttime / h\n500\t2\n2500\t1\n",
        "TIME [H],HEIGHT [UM]\n1,2500\n2,500\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "data.csv").write_text(text, "utf-16")
    points = read_measurements(tmp_path / "data.csv", ["height [um]"])[0]
    np.testing.assert_allclose(points[["time", "measured"]], [[1, 2500], [2, 500]])


@pytest.mark.parametrize(
    "text, message",
    [
        ("time,height [um]\n1,2\n", "'time' has no unit"),
        ("time [h],height [h]\n1,2\n", "wrong dimension"),
        ("time [h],hight [um]\n1,2\n", r"did you mean 'height \[um\]'"),
        ("time [h],height [um]\n1,2\n2,tall\n", "line 3: expected a plain number"),
        ("time [h],height [um]\n1,2\n,3\n", "line 3: expected a time"),
        ("time [h],height [um]\n1,2,5\n", "3 cells, but there are 2 headings"),
        ("1,2\n3,4\n", "expected a row of headings"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ba.InputError, match=message):
        read_measurements(tmp_path / "data.csv", ["height [um]"])


@pytest.mark.parametrize(
    "vary, message",
    [
        ({START: (1, 2)}, "starts at 0.05"),
        ({START: (1, 0.01)}, "not below"),
        ({"species.m.inital": (0, 1)}, "did you mean"),
        ({"grid.shape.x": (1, 2)}, "not one real number"),
    ],
)
def test_bad_bounds_are_refused(vary, message):
    with pytest.raises(ba.InputError, match=message):
        ba.fit(FLASK, measured(), vary=vary)
