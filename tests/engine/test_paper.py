"""The paper's two nodes, and what must not change a result."""

import numpy as np
import pytest
from plain_model import PlainModel
from small_runs import error, fields, load, patch, run

import biofilm_abm as ba

FINAL_X2 = {-100: 2.03658, 0.01: 2.01411, 1: 1.89085, 100: 1.73761}  # SciPy's Radau at rtol 1e-11


@pytest.mark.parametrize("p", FINAL_X2)
def test_two_nodes(p):
    scenario = load("two_node", control__p=p, solver__tolerance=1e-8)
    data, expected = run(scenario), PlainModel(scenario).solve(1e-10, 1e-14)
    assert data.biomass[-1, 0, 1, 0] == pytest.approx(FINAL_X2[p], abs=5e-6)
    assert data.biomass[-1].sum() == pytest.approx(7.2, abs=1e-6)
    assert error(fields(data), expected) < 1e-6
    assert error(fields(run("two_node", control__p=p)), expected) < 1e-3


@pytest.mark.parametrize("p", FINAL_X2)
def test_64_columns_of_two_nodes_are_the_two_nodes(p):
    common = {"control__p": p, "solver__tolerance": 1e-9}
    wide = run("two_node", grid__shape__x=64, control__normalization="per_site", control__sigma=2, **common)
    nodes = fields(run("two_node", **common))
    for column in (0, 37, 63):
        assert error(fields(wide.isel(x=[column])), nodes) < 1e-6


@pytest.mark.parametrize("tables", ["two_node", patch(40, 23, end=30)], ids=["two_node", "lattice"])
def test_the_conserved_total_holds_at_the_default_tolerance(tables):
    glucose, _, product, biomass = fields(run(tables)).sum(axis=2).T
    total = biomass + 0.7 * glucose + 0.34 * product
    assert biomass[-1] > 1.5 * biomass[0]
    np.testing.assert_allclose(total, total[0], rtol=1e-6)


def test_the_order_of_metabolites_species_and_pathways_changes_nothing():
    tables = patch(12, 9)
    microbe = tables["species"]["microbe"]
    microbe["spreading"] = {"diffusivity": 40, "density": 1.5, "exponent": 2}
    tables["species"]["other"] = microbe | {"p": 3, "initial": {"corner": 0.4}}
    first = run(tables)
    microbe["pathways"] = dict(reversed(microbe["pathways"].items()))
    second = run(tables | {key: dict(reversed(tables[key].items())) for key in ("metabolites", "species")})
    assert list(second.species) != list(first.species)
    for name in ("concentration", "biomass", "allocation"):
        np.testing.assert_allclose(second[name].reindex_like(first[name]), first[name], rtol=1e-5, atol=1e-8)


def test_swapping_x_and_y_transposes_the_result():
    tables = patch(13, 6)
    tables["grid"]["periodic"] = ["y"]
    tables["metabolites"]["product"]["boundary"] = {"right": {"fixed": 0.1}}
    first = run(tables, solver__tolerance=1e-8)
    tables["grid"] |= {"shape": {"x": 6, "y": 13}, "periodic": ["x"]}
    tables["metabolites"]["product"]["boundary"] = {"top": {"fixed": 0.1}}
    for region in tables["regions"].values():
        region["box"] = {{"x": "y", "y": "x"}[axis]: ends for axis, ends in region["box"].items()}
    second = run(tables, solver__tolerance=1e-8).transpose(..., "x", "y")
    assert error(fields(second), fields(first)) < 1e-7


def test_saving_more_often_changes_no_bit():
    rarely, often = (run("colony", grid__spacing=10, time__end=8, time__save_every=h) for h in (4, 0.125))
    np.testing.assert_array_equal(fields(often.sel(time=rarely.time)), fields(rarely))


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: load("colony", time__end=3, time__save_every=1),
        lambda: load("colony_3d", grid__spacing=20, time__end=1, control__law="unregulated"),
        lambda: load("film", time__end=1e-4, control__range=30),
        lambda: load(
            patch(90, 70, end=0.3), regions__wall={"box": {"x": [210, 220]}, "blocks": "everything"}
        ),
        lambda: load(patch(), time__end=0.1),
    ],
    ids=["colony", "no signal to wait for", "film", "wall", "tiny"],
)
def test_the_number_of_threads_changes_no_bit(scenario):
    one, two = (ba.simulate(scenario(), threads=threads) for threads in (1, 2))
    assert one.identical(two)


def test_the_linear_solver_does_no_more_work_per_step_on_a_finer_lattice():
    work = []
    for spacing in (8, 2):
        model = ba.ColonyModel(load("film", grid__spacing=spacing, time__save_every=24), threads=1)
        model.run_model()
        counts = model.simulation.integrator.statistics
        work.append(counts["linear_iterations"] / counts["evaluations"])
    assert work[1] < 1.25 * work[0] < 4


@pytest.mark.parametrize("p, sigma", [(0, 1e-9), (1, 1e-7), (100, 1e-5), (1, 1e-4)])
def test_a_product_that_is_only_a_trace_survives_the_end_of_its_substrate(p, sigma):
    """With a small sigma next to nothing ferments, and glucose a hair below zero would drain the product."""
    scenario = load("two_node", control__p=p, control__sigma=sigma)
    data = run(scenario)
    assert fields(data).min() >= 0 and data.imbalance.max() < 1e-6
    assert data.biomass[-1].sum() == pytest.approx(7.2, abs=1e-6)
    bulk = [0, 1, 3]
    assert error(fields(data)[:, bulk], PlainModel(scenario).solve(1e-9, 1e-13)[:, bulk]) < 1e-3
    rarely_saved = run(scenario, time__save_every=50)
    np.testing.assert_array_equal(rarely_saved.ledger[-1], data.ledger[-1])
