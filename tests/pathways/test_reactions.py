"""Pathways from a scenario's own reaction equations."""

import random
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space

from biofilm_abm import InputError, ScenarioWarning, load_scenario
from biofilm_abm.pathways.equations import parse_equation
from biofilm_abm.pathways.exact import elementary_modes
from biofilm_abm.pathways.from_reactions import pathways_from_reactions
from biofilm_abm.pathways.names import pathway_names

EXTERNAL = ["glucose", "oxygen", "product"]
FIGURE_1 = {
    "v0": "glucose -> glc_in",
    "v1": "glc_in -> 2 pyr + 0.02 biomass",
    "v2": "pyr -> product",
    "v3": "pyr + oxygen -> 0.34 biomass",
    "v4": "product -> pyr",
}
REVERSIBLE = {key: FIGURE_1[key] for key in ("v0", "v1", "v3")} | {"v2": "product <=> pyr"}
MULTIPLIED = FIGURE_1 | {"v1": "1/2 glc_in → pyr + 1e-2 biomass", "v3": "3 pyr + 3 oxygen --> 1.02 biomass"}


@pytest.mark.parametrize("equations", [FIGURE_1, REVERSIBLE, MULTIPLIED])
def test_figure_1_gives_the_pathways_of_the_paper(equations):
    by_hand = load_scenario("two_node")
    source = by_hand.to_dict()
    del source["species"]["microbe"]["pathways"]
    source["species"]["microbe"]["reactions"] = {
        "equations": equations,
        "vmax": 1,
        "half_saturation": {"glucose": 0.01, "product": 0.01, "oxygen": 0.001},
    }
    expected = by_hand.species["microbe"].pathways
    computed = load_scenario(source).species["microbe"].pathways
    assert {name: pathway.model_dump() for name, pathway in computed.items()} == {
        "glucose_oxygen": expected["glucose_oxidation"].model_dump(),
        "oxygen_product": expected["product_oxidation"].model_dump(),
        "glucose_to_product": expected["fermentation"].model_dump(),
    }


def test_order_and_names_of_reactions_change_nothing():
    equations = [*FIGURE_1.values(), "glc_in -> 2 pyr + 0.01 biomass", "pyr + 2 oxygen -> 0.4 biomass"]
    results = []
    for seed in range(5):
        shuffled = random.Random(seed).sample(equations, len(equations))
        pathways = pathways_from_reactions({f"r{k}": text for k, text in enumerate(shuffled)}, EXTERNAL)
        results.append(list(pathways.items()))
    assert len(results[0]) == 8
    assert all(result == results[0] for result in results)


def modes_by_trying_every_support(matrix, reversible):
    for size in range(1, len(matrix) + 2):
        for support in map(list, combinations(range(matrix.shape[1]), size)):
            kernel = null_space(matrix[:, support])
            if kernel.shape[1] == 1 and np.abs(kernel).min() > 1e-9:
                mode = np.zeros(matrix.shape[1])
                mode[support] = kernel[:, 0]
                yield from (flux for flux in (mode, -mode) if (flux[~reversible] >= 0).all())


def test_random_networks_against_trying_every_support():
    def scaled(modes):
        return sorted(np.round(np.divide(mode, np.abs(mode).max()), 7).tolist() for mode in modes)

    rng, total = np.random.default_rng(0), 0
    for _ in range(25):
        matrix = rng.choice([-2, -1, 0, 0, 0, 1, 3], size=(4, 9))
        reversible = rng.random(9) < 0.3
        columns = [[Fraction(int(entry), 3) for entry in column] for column in matrix.T]
        modes = elementary_modes(columns, list(reversible))
        assert scaled(modes) == scaled(modes_by_trying_every_support(matrix, reversible))
        total += len(modes)
    assert total > 100


def test_names_may_hold_digits_signs_and_spaces():
    reaction = parse_equation("r", "2 NAD+ + 3pg + lactic  acid <-> .5 NAD+ + β-alanine")
    assert reaction == ({"NAD+": -1.5, "3pg": -1, "lactic acid": -1, "β-alanine": 1}, True)


def test_numbered_names_avoid_existing_ones():
    assert pathway_names([{"a": -1}, {"a": -1}, {"a_1": -1}]) == ["a_2", "a_3", "a_1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"v2": "pyr = product"}, "v2.*one arrow"),
        ({"v2": "pyr -> product -> pyr"}, "one arrow"),
        ({"v2": "pyr -> 0,5 product"}, "cannot read '0,5 product'"),
        ({"v2": "pyr -> -1 product"}, "cannot read"),
        ({"v2": "pyr -> 1e999999999 product"}, "cannot read"),
        ({"v2": "pyr -> product +"}, "cannot read"),
        ({"v2": "pyr -> pyr"}, "changes nothing"),
        ({"v2": "pyr -> prodcut"}, "'prodcut' in reaction v2.*no other reaction uses it"),
        ({"v0": "glucos -> glc_in"}, "'glucos' in reaction v0.*no other reaction makes it"),
        ({"v4": "product -> 2 pyr"}, "v2, v4 together make product without taking up"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        pathways_from_reactions(FIGURE_1 | change, EXTERNAL)


def test_modes_that_use_up_biomass_are_left_out_with_a_warning():
    with pytest.warns(ScenarioWarning) as caught:
        pathways = pathways_from_reactions(FIGURE_1 | {"decay": "biomass -> product"}, EXTERNAL)
    assert pathways == pathways_from_reactions(FIGURE_1, EXTERNAL)
    assert "1 flux mode(s) of the reactions use up biomass" in str(caught[0].message)
    assert "no pathway uses the reaction(s) decay" in str(caught[1].message)


def chain(steps):
    """Two alternatives at each step make 2^steps modes."""
    names = ["glucose", *(f"m{k}" for k in range(1, steps)), "biomass"]
    return {f"r{k}_{n}": f"{names[k]} -> {n} {names[k + 1]}" for k in range(steps) for n in (1, 2)}


def test_a_thousand_modes_are_listed_and_a_billion_refused():
    assert len(pathways_from_reactions(chain(10), EXTERNAL)) == 2**10
    with pytest.raises(InputError, match="too many elementary flux modes"):
        pathways_from_reactions(chain(30), EXTERNAL)
