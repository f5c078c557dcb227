"""What the bundled scenarios are there to show. They share one file so that each is run only once."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import biofilm_abm as ba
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
    return float(data.biomass.isel(time=-1).sum()) * data.spacing**2


def from_centre(data):
    """Each site's position (y, x) as a complex number, in um."""
    return (data.x - data.x.mean()).values + 1j * (data.y - data.y.mean()).values[:, None]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_the_ledger_closes(name):
    data = run(name)
    assert data.imbalance.max(skipna=False) < 1e-6

    # Again without `imbalance`, and with no credit for corrections.
    entry = {key: data.ledger.sel(entry=key) for key in data.entry.values}
    terms = [entry["initial"], entry["supplied"], entry["sides"], entry["made"], -entry["used"]]
    assert (abs(sum(terms) - entry["final"]) <= 1e-6 * sum(map(abs, terms))).all()


@pytest.mark.parametrize(
    ("name", "product"), [("colony", "product"), ("ecoli_colony", "acetate"), ("ecoli_core", "acetate")]
)
def test_the_base_feeds_the_top(name, product):
    first, last = run(name).isel(time=0), run(name).isel(time=-1)
    inoculum = first.biomass.values[first.biomass.values > 0]
    assert np.ptp(inoculum) == 0
    assert inoculum.sum() < 0.02 * last.biomass.sum()

    exchange = last.exchange.sel(metabolite=product)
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
    assert 2 * total_biomass(half) == pytest.approx(total_biomass(run("colony")), rel=0.05)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
def test_halving_the_spacing_of_ecoli_colony():
    # From 10 to 5 um. The next halving takes minutes, and is in benchmarks/ecoli.py.
    coarse = variant("ecoli_colony", {"grid.spacing": 10})
    assert total_biomass(run("ecoli_colony")) == pytest.approx(total_biomass(coarse), rel=0.05)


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


def test_cheaters_gain_on_cooperators():
    total = run("cheaters").biomass.sum(["x", "y"])
    share = total.sel(species="cheater") / total.sum("species")
    assert share[-1] > 2 * share[0] > 0


def test_sectors_stay_sharp():
    data = run("cheaters")
    biomass = data.biomass.isel(time=-1)
    total = biomass.sum("species").values
    share = biomass.sel(species="cheater").values / total.clip(min=1e-12)
    grown = (abs(from_centre(data)) > 1500) & (total > 0.1)  # well outside the inoculum
    pure = [np.average(side[grown], weights=total[grown]) for side in (share < 0.1, share > 0.9)]
    assert min(pure) > 0.15
    assert sum(pure) > 2 / 3
