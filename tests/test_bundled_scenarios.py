"""What the bundled scenarios are there to show. They share one file so that each is run only once."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import biofilm_abm as ba
from biofilm_abm.results.variables import volumes_of
from biofilm_abm.scenario.load import bundled_scenarios

pytestmark = pytest.mark.study


def variant(name, overrides):
    """A run to the scenario's own end, with few frames to save memory."""
    few_frames = {"time.save_every": ba.load_scenario(name).time.end / 4}
    return ba.simulate(ba.load_scenario(name, few_frames | overrides))


@cache
def run(name):
    return variant(name, {})


def total_biomass(data):
    return float(ba.measure(data).amount[-1].sum())


def from_centre(data):
    """Each site's position (y, x) as a complex number, in um."""
    return (data.x - data.x.mean()).values + 1j * (data.y - data.y.mean()).values[:, None]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_the_ledger_closes(name):
    data = run(name)
    assert data.imbalance.max(skipna=False) < 1e-6
    assert data.attrs["warnings"] == "[]"

    # Again without `imbalance`, and with no credit for corrections.
    entry = {key: data.ledger.sel(entry=key) for key in data.entry.values}
    terms = [entry["initial"], entry["supplied"], entry["sides"], entry["made"], -entry["used"]]
    so_far = np.maximum.accumulate(sum(map(abs, terms)).values)
    assert (abs(sum(terms) - entry["final"]) <= 1e-6 * so_far).all()


@pytest.mark.parametrize(
    ("name", "product"), [("colony", "product"), ("ecoli_colony", "acetate"), ("ecoli_core", "acetate")]
)
def test_the_base_feeds_the_top(name, product):
    first, last = run(name).isel(time=0), run(name).isel(time=-1)
    inoculum = first.biomass.values[first.biomass.values > 0]
    assert np.ptp(inoculum) == 0
    assert total_biomass(run(name).isel(time=[0])) < 0.02 * total_biomass(run(name))

    exchange = last.exchange.sel(metabolite=product) * volumes_of(last)
    release, uptake = exchange.clip(min=0), -exchange.clip(max=0)
    assert 0.05 * release.sum() < uptake.sum() < release.sum()

    def contrast(field):
        """Its mean where the product is taken up, and where it is released."""
        return field.weighted(uptake).mean(), field.weighted(release).mean()

    taking, releasing = contrast(last.y.broadcast_like(exchange))
    assert taking > releasing + 30
    taking, releasing = contrast(last.concentration.sel(metabolite="oxygen"))
    assert taking > 2 * releasing
    taking, releasing = contrast(last.concentration.sel(metabolite="glucose"))
    assert taking < releasing / 2


def test_halving_the_spacing_of_colony():
    # The colony is symmetric, so the closed side of its left half is a mirror.
    half = variant("colony", {"grid.spacing": 2.5, "grid.size.x": 360})
    np.testing.assert_allclose(2 * ba.measure(half).amount, ba.measure(run("colony")).amount, rtol=0.03)


def test_the_regimes_of_colony_differ():
    last = run("colony").isel(time=-1)
    released, _, cross_fed = last.cross_feeding.sel(metabolite="product").values
    assert last.allocation.where(last.biomass[0] > 1).max() > 0.95 and cross_fed > 0.3 * released
    assert total_biomass(variant("colony", {"control.p": "egalitarian"})) < 0.7 * total_biomass(run("colony"))


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
def test_halving_the_spacing_of_ecoli_colony():
    fine = variant("ecoli_colony", {"grid.spacing": 5})
    assert total_biomass(fine) == pytest.approx(total_biomass(run("ecoli_colony")), rel=0.03)


def test_ecoli_colony_keeps_warrens_two_laws():
    rich, poor = run("ecoli_colony"), variant("ecoli_colony", {"metabolites.glucose.initial": {"agar": 11}})
    gained = [
        one[["radius", "height"]].sel(time=[18, 24]).diff("time").to_array().values for one in (rich, poor)
    ]
    np.testing.assert_allclose((gained[0] / gained[1]).ravel(), [1, np.sqrt(20 / 11)], rtol=0.06)


def test_plate_predicts_two_weeks_from_two_days():
    early, late = (
        Path(__file__).parents[1] / f"benchmarks/bravo2023/ecoli_{name}.csv"
        for name in ("first_48h", "14_days")
    )
    with pytest.warns(ba.ScenarioWarning, match="replicate"):
        data, late = ba.simulate(ba.fit("plate", early).scenario), pd.read_csv(late)
    for name, bound in (("height", 0.15), ("radius", 0.2)):
        ratio = np.interp(late["time [h]"], data.time, data[name]) / late[f"{name} [um]"]
        assert np.sqrt(np.mean((ratio - 1) ** 2)) < bound


@pytest.mark.parametrize("feed, expected", [(6, [4.840, 1.447]), (30, [5.356, 16.93]), (1.5, [4.670, 0.523])])
def test_bm3_agrees_with_an_independent_solution(feed, expected):
    level = f"{feed} g/m^3"
    data = (
        run("nitrifying_film")
        if feed == 6
        else variant("nitrifying_film", {"metabolites.ammonium.tank": {"initial": level, "feed": level}})
    )
    np.testing.assert_allclose(1000 * data.tank[-1, :2], expected, rtol=0.02)


def test_the_squared_width_of_a_zone_grows_with_the_logarithm_of_the_dose():
    lawn = run("disc_diffusion").biomass[-1, 0]
    clear = lawn.where(lawn < 0.5).notnull().groupby_bins("x", [0, 22e3, 53e3, 90e3]).sum().sum("y")
    squares = clear.values * 0.3**2 / np.pi  # of the radii, in mm^2
    assert squares[0] > 20 and np.diff(squares)[1] == pytest.approx(np.diff(squares)[0], rel=0.15)


def test_a_dose_kills_the_surface_spares_the_depth_and_the_film_regrows():
    data = variant("antibiotic_film", {"time.save_every": 2})
    alive = data.biomass[:, 0] / (data.biomass + data.dead_biomass)[:, 0]
    after = data.sel(time=28)
    surface = ((after.biomass + after.dead_biomass)[0] > 40) & (
        after.concentration.sel(metabolite="food") > 2e-3
    )
    assert alive.sel(time=28).where(surface).mean() < 0.1 and alive.sel(time=28, y=slice(50)).min() > 0.95
    assert data.concentration.sel(time=26, metabolite="drug").min() > 0.009
    total = ba.measure(data).amount[:, 0]
    assert total.sel(time=28) < 0.8 * total.sel(time=24) < 0.8 * total[-1]


def trace(data):
    return data.dead_biomass.isel(time=-1, species=0).values


def fourfold(directions, weights):
    """The mean of cos(4 angle): 1 if all lie along the axes, -1 along the diagonals, 0 with no preference."""
    return np.average(np.cos(4 * np.angle(directions)), weights=weights)


def alignment(data):
    """How far the mass of the fingers, and their edges, keep to the directions of the lattice."""
    position, pattern = from_centre(data), trace(data)
    slope = gaussian_filter(pattern, 1.5, order=(0, 1)) + 1j * gaussian_filter(pattern, 1.5, order=(1, 0))
    return np.array([fourfold(position, pattern * (abs(position) > 3000)), fourfold(slope, abs(slope) ** 2)])


def test_the_starved_front_breaks_into_fingers():
    data = run("branching")
    position = from_centre(data)
    ring = abs(abs(position) - 4000) < data.spacing / 2
    covered = (trace(data)[ring] > 0.5)[np.argsort(np.angle(position[ring]))]
    assert np.sum(covered & ~np.roll(covered, 1)) >= 8
    assert 0.2 < covered.mean() < 0.8


def test_fingers_do_not_follow_the_axes():
    # A dozen fingers line up by about 0.07 by chance, so take the mean of three plates.
    plates = [run("branching")] + [variant("branching", {"biomass.roughness.seed": seed}) for seed in (2, 3)]
    assert (abs(np.mean([alignment(plate) for plate in plates], axis=0)) < 0.12).all()
    # On perfectly even agar they do, and the measure sees it.
    assert (abs(alignment(variant("branching", {"biomass.roughness": None}))) > 0.2).all()


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize(
    ("strain", "partner"), [("needs_leucine", "needs_lysine"), ("needs_lysine", "needs_leucine")]
)
def test_a_mutualist_grows_only_with_its_partner(strain, partner):
    def growth(data):
        total = data.biomass.sel(species=strain).sum(["x", "y"])
        return float(total[-1] / total[0])

    assert growth(run("mutualism")) > 20
    assert growth(variant("mutualism", {f"species.{partner}.initial": 0})) == pytest.approx(1, abs=1e-6)


def test_cheaters_take_over():
    total = run("cheaters").biomass.sum(["x", "y"])
    share = total.sel(species="cheater") / total.sum("species")
    assert share[-1] > 2 * share[0] > 0 and share[-1] > 0.6


def test_sectors_stay_sharp():
    data = run("cheaters")
    biomass = data.biomass.isel(time=-1)
    total = biomass.sum("species").values
    share = biomass.sel(species="cheater").values / total.clip(min=1e-12)
    grown = (abs(from_centre(data)) > 1500) & (total > 0.1)  # well outside the inoculum
    pure = [np.average(side[grown], weights=total[grown]) for side in (share < 0.1, share > 0.9)]
    assert min(pure) > 0.15
    assert sum(pure) > 2 / 3
