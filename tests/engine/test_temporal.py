"""The temporal law, against a dense matrix exponential."""

import numpy as np
import pytest
from plain_model import PlainModel
from scipy.linalg import expm
from scipy.special import softmax
from small_runs import error, fields, load, patch, run

import biofilm_abm as ba
from biofilm_abm.engine.temporal import Foresight

SPREADING = {
    "species__microbe__spreading": {"diffusivity": 50, "density": 2, "exponent": 2},
    "metabolites__product__filled": {"diffusivity": 30},
}


def dense_allocation(scenario, state):
    """softmax(q' exp(A horizon) B / sigma), with A by central differences of the plain model."""
    plain, y = PlainModel(scenario), state.ravel()
    steps = np.diag(1e-5 * y)
    jacobian = np.array(
        [
            (plain.rates(y + h, "unregulated") - plain.rates(y - h, "unregulated")) / (2 * h.sum())
            for h in steps
        ]
    ).T
    named = dict(zip(plain.names, state, strict=True))
    gain, x = plain.gain("microbe", named)
    q = np.zeros_like(state)
    q[-1] = gain / x * plain.volume
    value = (q.ravel() @ expm(jacobian * scenario.control.horizon)).reshape(state.shape) / plain.volume
    returns = [
        x
        * plain.rate(k, named)
        * (np.array([k.stoichiometry.get(m, 0) for m in plain.names[:-1]] + [k.biomass_yield]) @ value)
        for k in scenario.species["microbe"].pathways.values()
    ]
    return softmax(np.array(returns) / scenario.control.sigma, axis=0)


@pytest.mark.parametrize(
    "more", [{}, {"control__normalization": "paper", "grid__periodic": ["y"]}, SPREADING]
)
def test_equals_the_dense_exponential(more):
    initial = {"everywhere": 0.1, "left": 0.2, "corner": 1.0}
    scenario = load(
        patch(5, 4, end=1.5),
        control__horizon=2,
        control__interval=0.25,
        species__microbe__initial=initial,
        **more,
    )
    data = run(scenario, solver__tolerance=1e-6)
    expected = dense_allocation(scenario, fields(data)[-1])
    greedy = PlainModel(scenario).allocation(
        "microbe", dict(zip(data.field.values, fields(data)[-1], strict=True))
    )
    found = data.allocation[-1].values.reshape(3, -1)
    assert np.abs(found - expected).max() < 1e-4 * np.abs(greedy - expected).max()


def refuse(*_):
    raise AssertionError("the multigrid has given up")


@pytest.mark.parametrize("more", [{}, {"grid__periodic": ["y"]}, SPREADING, {"grid__axial": True}], ids=str)
def test_the_multigrid_equals_the_dense_exponential(more, monkeypatch):
    monkeypatch.setattr(Foresight, "_by_factorising", refuse)
    initial = {"everywhere": 0.1, "left": 0.2, "corner": 1.0}
    settings = {"control__horizon": 2, "control__interval": 0.25, "species__microbe__initial": initial}
    scenario = load(
        patch(11, 8, end=1.5),
        metabolites__glucose__initial={"everywhere": 0.01, "left": 2},
        **settings,
        **more,
    )
    data = run(scenario)
    state = fields(data)[-1]
    expected = dense_allocation(scenario, state)
    greedy = PlainModel(scenario).allocation("microbe", dict(zip(data.field.values, state, strict=True)))
    assert (
        np.abs(data.allocation[-1].values.reshape(3, -1) - expected).max()
        < 1e-3 * np.abs(greedy - expected).max()
    )


@pytest.mark.parametrize(
    "name, spacing", [("colony", 20), ("dish", 256), ("mutualism", None), ("colony_3d", 20)]
)
def test_the_multigrid_equals_factorising_where_sites_are_empty(name, spacing, monkeypatch):
    coarse = {"grid__spacing": spacing or 4 * load(name).spacing, "control__law": "max_entropy"}
    scenario = load(name, control__horizon=1, control__interval=0.5, **coarse)
    one, three = (ba.ColonyModel(scenario, threads=count).simulation for count in (1, 3))
    with monkeypatch.context() as patched:
        patched.setattr(Foresight, "_by_factorising", refuse)
        found = one.frame_at(1)["allocation"]
        np.testing.assert_array_equal(found, three.frame_at(1)["allocation"])
    monkeypatch.setattr(Foresight, "_changes", Foresight._by_factorising)
    one._foresee.update()
    expected = one.frame_at(1)["allocation"]
    one.cells.foresight[:] = 0
    effect = np.abs(one.frame_at(1)["allocation"] - expected).max()
    assert np.abs(found - expected).max() < scenario.solver.tolerance < 0.05 * effect


def test_becomes_the_greedy_law_as_the_horizon_shrinks():
    greedy = fields(run("two_node", time__end=20, solver__tolerance=1e-8))
    errors = [
        error(
            fields(
                run("two_node", time__end=20, solver__tolerance=1e-8, control__horizon=h, control__interval=1)
            ),
            greedy,
        )
        for h in (1e-5, 1e-6, 1e-7)
    ]
    assert errors[0] > 5 * errors[1] > 25 * errors[2] and errors[2] < 1e-4
