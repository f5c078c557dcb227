"""Long cells, rings and surroundings, against analytic solutions and plain lattices."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import j0, jn_zeros
from small_runs import PAPER_PATHWAYS, load, run

import biofilm_abm as ba

GROWTH = {"stoichiometry": {"food": -2}, "biomass_yield": 1, "vmax": 0.6, "half_saturation": {"food": 0.05}}


def colony(grid, drop, end=6, **spreading):
    return {
        "grid": grid,
        "time": {"end": end, "save_every": end / 3},
        "biomass": {"surface": "sharp"},
        "regions": {"agar": {"box": {"y": [0, 20]}, "blocks": "biomass"}, "drop": drop | {"partial": True}},
        "metabolites": {
            "food": {"initial": {"agar": 30}, "diffusivity": {"agar": 1e5}, "filled": {"diffusivity": 1e4}}
        },
        "species": {
            "m": {
                "initial": {"drop": 50, "agar": 0},
                "spreading": {"diffusivity": 1000, "density": 50, "exponent": 6} | spreading,
                "pathways": {"g": GROWTH},
            }
        },
    }


def plate(**grid):
    rings = {"size": {"x": 300, "y": 100}, "spacing": {"x": 10, "y": 5}, "axial": True}
    return colony(
        rings | {"surroundings": {"bottom": 500, "right": 900}} | grid,
        {"box": {"x": [0, 45], "y": [20, 22]}},
        wetting=300,
    )


def test_a_bessel_mode_decays_at_its_rate_to_second_order(tmp_path):
    errors, k = [], jn_zeros(1, 2)[1] / 100
    for count in (20, 40):
        r, y = (np.arange(count) + 0.5) * 100 / count, (np.arange(count) + 0.5)[:, None] * 10 / count
        mode = j0(k * r) * np.cos(np.pi * y / 10)
        np.save(tmp_path / "start.npy", 1 + mode)
        tables = {
            "grid": {
                "shape": {"x": count, "y": count},
                "spacing": {"x": 100 / count, "y": 10 / count},
                "axial": True,
            },
            "time": {"end": 1, "save_every": 1},
            "metabolites": {"m": {"diffusivity": 10, "initial": {"file": tmp_path / "start.npy"}}},
        }
        data = run(tables, solver__tolerance=1e-9)
        exact = 1 + mode * np.exp(-10 * (k**2 + (np.pi / 10) ** 2))
        errors.append(np.abs(data.concentration[-1, 0] - exact).max())
        assert data.ledger[-1, 0].loc["final"] == pytest.approx(np.pi * 100**2 * 10, rel=1e-9)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05) and errors[1] < 3e-4


def test_an_absorbing_disc_on_deep_agar_draws_4_d_a_c():
    def flux(h):
        far = {"fixed": 3}
        tables = {
            "grid": {
                "size": {"x": 200, "y": 100},
                "spacing": h,
                "axial": True,
                "surroundings": {"bottom": 1e5, "right": 1e5},
            },
            "time": {"end": 2e6, "save_every": 1e6},
            "regions": {
                "disc": {"box": {"x": [0, 100], "y": [100 - h, 100]}},
                "air": {"box": {"x": [100, 200], "y": [100 - h, 100]}},
            },
            "metabolites": {
                "m": {
                    "initial": 3,
                    "diffusivity": {"everywhere": 1e5, "air": 0, "disc": 1e9},
                    "supply": {"rate": {"disc": 1e10}, "level": 0},
                    "boundary": {"bottom": far, "right": far},
                }
            },
        }
        return (
            -run(tables).ledger[:, 0].sel(entry="supplied").diff("time")[-1].item()
            / 1e6
            / (4 * 1e5 * 100 * 3)
        )

    coarse, fine = flux(5), flux(2.5)
    assert abs(fine - 1) < 0.02 and 2 * fine - coarse == pytest.approx(
        1, abs=0.005
    )  # the rim makes it first order


@pytest.mark.parametrize("control", [{"p": 0}, {"p": -3, "range": 30}])
def test_a_round_colony_is_the_same_as_in_3d(control):
    def grown(size, center, **grid):
        tables = colony({"size": size, "spacing": 5} | grid, {"disc": {"center": center, "radius": 22}}, 5)
        tables["species"]["m"]["pathways"]["idle"] = GROWTH | {"biomass_yield": 0.1}
        return run(tables, control=control | {"sigma": 15, "occupancy_threshold": "full"})

    rings = grown({"x": 100 * 2 / np.sqrt(np.pi) // 5 * 5, "y": 70}, {"x": 0, "y": 20}, axial=True)
    quarter = grown({"x": 95, "y": 70, "z": 100}, {"x": 0, "y": 20, "z": 0})
    np.testing.assert_allclose(rings.ledger[:, -1, -1], 4 * quarter.ledger[:, -1, -1], rtol=0.015)
    np.testing.assert_allclose(
        [rings.height[-1], rings.radius[-1]], [quarter.height[-1], 2 * quarter.radius[-1]], rtol=0.03
    )
    assert rings.ledger[-1, -1, -1] > 4 * rings.ledger[0, -1, -1]


def test_surroundings_are_few_and_stand_for_a_lattice_that_holds_them():
    small = load(plate(), time__end=9)
    whole = plate(size={"x": 1200, "y": 600}, surroundings={})
    whole["regions"] = {
        "agar": {"box": {"y": [0, 520]}, "blocks": "biomass"},
        "drop": {"box": {"x": [0, 45], "y": [520, 522]}, "partial": True},
    }
    found, expected = ba.simulate(small), run(whole, time__end=9)
    np.testing.assert_allclose(found.ledger.sel(entry="final"), expected.ledger.sel(entry="final"), rtol=0.01)
    np.testing.assert_allclose(
        found.concentration[-1, 0, :4], expected.concentration[-1, 0, 100:104, :30], rtol=0.01
    )
    assert found.imbalance.max() < 1e-9 and found.concentration[-1, 0, 3, 0] < 29
    added = [
        load(plate(surroundings={"bottom": depth})).lattice.cells.shape[0] - 20 for depth in (1e3, 1e4, 1e5)
    ]
    assert added[0] < 30 and added[2] - added[1] == pytest.approx(added[1] - added[0], abs=1)


@pytest.mark.parametrize("grid", [{"x": 80, "y": 4}, {"x": 4, "y": 80}])
def test_long_cells_cost_the_linear_solver_at_most_twice_as_much(grid):
    def iterations(spacing):
        tables = {
            "grid": {"shape": {"x": 96, "y": 96}, "spacing": spacing},
            "time": {"end": 6, "save_every": 6},
            "regions": {"spots": {"random": {"count": 300}}},
            "metabolites": {
                name: {"diffusivity": 2e6, "boundary": {side: {"fixed": level}}}
                for name, side, level in (
                    ("glucose", "bottom", 0.2),
                    ("oxygen", "left", 0.008),
                    ("product", "top", 0),
                )
            },
            "species": {"m": {"initial": {"everywhere": 1, "spots": 20}, "pathways": PAPER_PATHWAYS}},
        }
        model = ba.ColonyModel(load(tables))
        model.run_model()
        counts = model.simulation.integrator.statistics
        return counts["linear_iterations"] / counts["evaluations"]

    assert iterations(grid) < 2 * iterations(4)


def test_a_wetting_rim_keeps_its_speed_on_a_finer_lattice_and_on_richer_agar():
    def speed(**settings):
        radius = run(
            plate(size={"x": 400, "y": 200}), time__end=12, species__m__spreading__diffusivity=100, **settings
        ).radius
        return float(radius[-2] - radius[-3]) / 2

    assert speed(grid__spacing={"x": 5, "y": 2.5}) == pytest.approx(speed(), rel=0.03)
    assert speed(metabolites__food__initial={"agar": 60}) == pytest.approx(speed(), rel=0.01)
    assert speed(species__m__spreading__wetting=0) < 0.7 * speed()


def test_a_sharp_surface_gives_a_film_in_air_its_growth_on_few_sites():
    """A packed film of zero order takes sqrt(2 D c q) from the air, where q = 2 * 0.6 * 50."""

    def rate(h, **biomass):
        air = {"initial": 0.008, "diffusivity": 1.44e7, "supply": {"rate": 1e8, "level": 0.008}}
        tables = {
            "grid": {"shape": {"x": 1, "y": 600 // h}, "spacing": h},
            "time": {"end": 20, "save_every": 10},
            "regions": {"drop": {"box": {"y": [0, 40]}}},
            "metabolites": {"food": air | {"filled": {"diffusivity": 3.6e6, "supply_rate": 0}}},
            "species": {
                "m": {
                    "initial": {"drop": 50},
                    "spreading": {"diffusivity": 3e4, "density": 50, "exponent": 40},
                    "pathways": {"g": GROWTH | {"half_saturation": {"food": 1e-5}}},
                }
            },
        }
        return (
            run(tables, biomass=biomass).biomass.sum(["species", "x", "y"]).diff("time")[-1].item() * h / 10
        )

    exact = np.sqrt(2 * 3.6e6 * 0.008 * 60) / 2
    assert rate(10, surface="sharp") == pytest.approx(exact, rel=0.03)
    assert rate(20, surface="sharp") == pytest.approx(exact, rel=0.05)
    assert rate(20, full_density=25) < 0.9 * exact


def test_rings_and_surroundings_work_with_the_rest(tmp_path):
    scenario = load(plate(), changes=[{"at": 3, "set": {"food": 10}, "region": "agar"}])
    ba.simulate(load(scenario, time__end=4), tmp_path / "run")
    data = ba.simulate(scenario, tmp_path / "run", resume=True)
    xr.testing.assert_identical(data, ba.simulate(scenario, threads=2))
    agar = np.pi * 1200**2 * 520
    assert data.ledger[-1, 0].loc["supplied"] == pytest.approx(-20 * agar, rel=1e-3)

    model = ba.ColonyModel(scenario)
    model.step()
    assert len(model.agents) == 600 and model.grid[2, 4].agents[0].biomass == data.biomass[1, 0, 4, 2] > 0
    stepped = run(plate(), time__end=0.3, control__update="agents", control__range=20)
    np.testing.assert_allclose(stepped.biomass, run(plate(), time__end=0.3).biomass, atol=0.02)

    ba.export(data, tmp_path / "run.pvd")
    assert 'Spacing="10.0 5.0 10.0"' in (tmp_path / "run_vtk/000000.vti").read_text()
    ba.save_figure(data, tmp_path / "run.svg")
    assert "mirrored about its axis" in (tmp_path / "run.svg").read_text("utf-8")
    compared = ba.compare(plate(), p=[0])
    np.testing.assert_allclose(
        compared.biomass[0, 0].sum("compartment"), run(plate()).ledger[:, -1, -1], rtol=1e-9
    )
    np.testing.assert_allclose(compared.biomass[1, 0, :, 0].sum(), 50 * np.pi * 45**2 * 2, rtol=1e-9)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"grid__periodic": ["x"]}, "not periodic in x"),
        ({"grid__surroundings": {"left": 100}}, "the left is the axis"),
        ({"metabolites__food__boundary": {"left": {"fixed": 1}}}, "the left is the axis"),
        ({"grid__surroundings": {"front": 100}}, "no z axis"),
        ({"regions__dots": {"random": {"count": 2}}}, "no meaning with grid.axial"),
        ({"biomass__roughness": {"amplitude": 1, "length": 50}}, "no meaning with grid.axial"),
        ({"control__normalization": "paper"}, "rings differ in size"),
        ({"metabolites__food__exchange_rate": 1}, "needs square sites"),
        ({"grid__spacing": {"x": 10, "y": 5, "z": 1}}, "one for each of x, y"),
        ({"grid__spacing__y": "-1 um"}, r"grid\.spacing\.y: must be greater than 0"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, message):
    with pytest.raises(ba.InputError, match=message):
        load(plate(), **settings)
