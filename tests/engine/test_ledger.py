"""The ledger, timed changes, death, and runs that cannot go on."""

import numpy as np
import pytest
from scipy.integrate import simpson
from small_runs import error, fields, load, patch, run

import biofilm_abm as ba


def flask(metabolite=None, species=None, end=4, **tables):
    return {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": end, "save_every": 0.5},
        "solver": {"tolerance": 1e-9},
        "metabolites": {"m": metabolite or {}},
        "species": {"s": species} if species else {},
        **tables,
    }


def test_each_entry_is_the_integral_of_its_own_term():
    sides = {"right": {"fixed": 0.001}}
    data = run(
        patch(end=2), time__save_every=0.001, metabolites__oxygen__boundary=sides, solver__tolerance=1e-7
    )
    ledger, oxygen = data.ledger[-1], data.concentration.sel(metabolite="oxygen")

    def integral(rate):
        return 100 * simpson(rate.sum(["x", "y"]), x=data.time)

    released, taken_up = (
        integral((sign * data.exchange.sel(metabolite="product")).clip(0)) for sign in (1, -1)
    )
    fermented = data.biomass[:, 0] * data.allocation[:, 0] / (1 + 0.01 / data.concentration[:, 0].clip(1e-99))
    expected = {
        ("oxygen", "supplied"): integral(60 * (0.015 - oxygen.sel(x=slice(10, 50), y=slice(0, 20)))),
        ("oxygen", "sides"): integral(2 * 4000 / 100 * (0.001 - oxygen.isel(x=[-1]))),
        ("oxygen", "used"): -integral(data.exchange.sel(metabolite="oxygen")),
        ("product", "made"): integral(fermented),
        ("product", "used"): integral(fermented) - released + taken_up,
    }
    for key, amount in expected.items():
        assert ledger.loc[key] == pytest.approx(amount, rel=1e-3), key
    np.testing.assert_allclose(data.cross_feeding[-1, 2], [released, taken_up, taken_up], rtol=1e-3)
    assert taken_up > 0 and (data.cross_feeding[:, :2].sel(measure="released") == 0).all()


def test_the_ledger_shows_a_leak():
    scenario = load(
        flask({"initial": {"a": 1}}),
        grid="none",
        network={"nodes": {"a": {}, "b": {}}, "edges": [{"from": "a", "to": "b", "exchange": {"m": 1}}]},
    )
    model = ba.ColonyModel(scenario)
    model.simulation.integrator.equations.diffusion.links[0, 0] *= 1.001  # one direction only
    model.run_model()
    assert model.to_dataset().imbalance.max() == pytest.approx(5e-4, rel=0.01)


def test_death_lysis_and_maintenance_follow_their_exponentials():
    death = {"rate": 0.6, "inhibition": {"fixed": 2}, "lysis": {"rate": 1, "releases": {"m": 0.5}}}
    upkeep = {"stoichiometry": {"waste": 2}, "vmax": 0.1}
    tables = flask(species={"initial": 1, "death": death, "maintenance": {"upkeep": upkeep}})
    data = run(tables, metabolites__fixed={"initial": 1}, metabolites__waste={}).squeeze()
    t = data.time.values
    living, dead = np.exp(-0.4 * t), 0.4 / 0.6 * (np.exp(-0.4 * t) - np.exp(-t))
    np.testing.assert_allclose(data.biomass, living, atol=1e-7)
    np.testing.assert_allclose(data.dead_biomass, dead, atol=1e-7)
    np.testing.assert_allclose(data.concentration[:, 0], 0.5 * (1 - living - dead), atol=1e-7)
    np.testing.assert_allclose(data.concentration[:, 2], 0.5 * (1 - living), atol=1e-7)
    np.testing.assert_allclose(data.ledger.sel(field="s (dead)", entry="made"), 1 - living, atol=1e-7)
    assert (data.exchange[:, 0] == 0).all()  # lysis is not release by cells


def test_pulses_land_exactly_and_count_as_supplied():
    pulses = [{"at": 0.3, "every": 0.6, "until": 2.1, "add": {"m": 1}}]
    data = run(flask({"supply": {"rate": 2, "level": 0}}, changes=pulses))
    since = data.time.values[:, None] - np.array([0.3, 0.9, 1.5, 2.1])
    expected = np.where(since > -1e-9, np.exp(-2 * since), 0).sum(axis=1)
    np.testing.assert_allclose(data.concentration.squeeze(), expected, atol=1e-7)
    np.testing.assert_allclose(data.ledger.sel(entry="supplied").squeeze(), expected, atol=1e-7)


def test_levels_supplies_and_sides_can_change():
    changes = [
        {"at": 1, "supply": {"m": {"level": 3}}},
        {"at": 2, "set": {"m": 5}, "supply": {"m": {"rate": 0}}},
        {"at": 3, "boundary": {"m": {"top": {"flux": 2}}}},
    ]
    data = run(flask({"diffusivity": 1, "supply": {"rate": 1, "level": 0}}, changes=changes))
    expected = [0, 0, 0, 3 * (1 - np.exp(-0.5)), 5, 5, 5, 6, 7]
    np.testing.assert_allclose(data.concentration.squeeze(), expected, atol=1e-7)
    assert data.imbalance.max() < 1e-9


@pytest.mark.parametrize("spreading", [None, {"diffusivity": 100, "density": 100, "exponent": 2}])
def test_a_culture_that_nearly_dies_out_grows_again_from_its_true_survivors(spreading):
    grow = {"stoichiometry": {}, "biomass_yield": 1, "vmax": 1, "half_saturation": {"m": 1e-9}}
    species = {"initial": 10, "pathways": {"grow": grow}, "death": {"rate": 4, "inhibition": {"m": 1e-9}}}
    tables = flask(species=species, end=30, changes=[{"at": 6, "set": {"m": 10}}], solver={})
    data = run(tables, grid__shape={"x": 8, "y": 8}, species__s__spreading=spreading)
    t = data.time.values
    np.testing.assert_allclose(data.biomass[:, 0, 0, 0], 10 * np.exp(np.maximum(-4 * t, t - 30)), rtol=2e-3)


@pytest.mark.parametrize(
    "source",
    [
        {"changes": [{"at": 1, "add": {"m": {"top": 1e-12}}}]},
        {"changes": [{"at": 1, "boundary": {"m": {"top": {"fixed": 1e-12}}}}]},
        {"metabolites__m__boundary": {"top": {"flux": 1e-12}}},
        {
            "species__s": {
                "initial": {"top": 1},
                "maintenance": {"leak": {"stoichiometry": {"m": 1e-12}, "vmax": 1}},
            }
        },
    ],
    ids=["pulse", "side", "flux", "made"],
)
def test_a_trace_is_solved_as_accurately_as_a_bulk_nutrient(source):
    tables = flask({"diffusivity": 10}, regions={"top": {"box": {"y": [17, 20]}}}, solver={})
    default, tight = (
        fields(run(tables, grid__shape__y=20, solver__tolerance=t, **source)) for t in (None, 1e-8)
    )
    assert error(default, tight) < 1e-3


def test_a_speck_beside_a_large_colony_grows_at_its_own_rate():
    grow = {"stoichiometry": {}, "biomass_yield": 1, "vmax": 1, "half_saturation": {"m": 1e-9}}
    species = {"initial": {"everywhere": 50, "speck": 1e-9}, "pathways": {"grow": grow}}
    tables = flask(
        {"initial": {"speck": 1}}, species, end=10, regions={"speck": {"box": {"x": [0, 1]}}}, solver={}
    )
    assert run(tables, grid__shape__x=2).biomass[-1, 0, 0, 0] == pytest.approx(1e-9 * np.exp(10), rel=1e-3)


@pytest.mark.parametrize(
    "pathway, message",
    [
        (
            {"stoichiometry": {}, "biomass_yield": 1, "vmax": 20},
            r"t = 2\.3\d* h, in s at x = 0.5 um, y = 1.5 um",
        ),
        (
            {"stoichiometry": {"m": -1}, "biomass_yield": 0, "vmax": 0.45},
            r"t = 2\.22\d* h, in m at x = 0.5 um, y = 1.5 um",
        ),
    ],
    ids=["overflow", "negative"],
)
def test_a_run_that_cannot_go_on_says_when_where_and_in_what_and_keeps_its_frames(pathway, message):
    species = {"initial": {"top": 1}, "pathways": {"k": pathway}}
    tables = flask({"initial": 1}, species, regions={"top": {"box": {"y": [1, 2]}}}, solver={})
    with pytest.raises(ba.RunError, match=message) as failure:
        run(tables, grid__shape__y=2)
    assert failure.value.data.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
