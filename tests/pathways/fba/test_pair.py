"""The bundled `ecoli_pair`: two knock-outs that need each other."""

import shlex
import tomllib

import numpy as np
import pytest

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.scenario.load import bundled_scenarios

STRAINS = ["needs_acetate", "needs_ammonium"]
FILES = {name: bundled_scenarios()["ecoli_pair"].parent / f"species/ecoli_{name}.toml" for name in STRAINS}
pytestmark = pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")


def in_a_flask(*initial):
    """The biomass of both strains after 54 h."""
    scenario = {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": 54, "save_every": 54},
        "control": {"law": "dfba"},
        "metabolites": {"acetate": {"unit": "mM"}, "ammonium": {"unit": "mM"}},
        "species": {
            name: {"include": str(FILES[name]), "initial": start}
            for name, start in zip(STRAINS, initial, strict=True)
        },
    }
    return ba.simulate(scenario).biomass.values[-1].ravel()


@pytest.mark.parametrize("initial", [(0.01, 0), (0, 0.01)])
def test_neither_grows_alone(initial):
    assert in_a_flask(*initial) == pytest.approx(initial)


def test_they_reach_the_same_ratio_from_either_side():
    one, other = in_a_flask(1e-5, 99e-5), in_a_flask(99e-5, 1e-5)
    assert min(*one, *other) > 0.1
    assert one[0] / one[1] == pytest.approx(other[0] / other[1], rel=0.01)


@pytest.mark.study
def test_growth_falls_with_distance():
    biomass = ba.simulate("ecoli_pair").biomass
    lanes = biomass.sum("y").coarsen(x=biomass.sizes["x"] // 3).sum().values
    near, middle, far = np.transpose(lanes[-1] / lanes[0])
    assert (near > 1.5 * middle).all() and (middle > 1.5 * far).all() and (far > 1).all()


@pytest.mark.parametrize("name", STRAINS)
def test_the_command_at_the_head_of_a_file_makes_it(name, tmp_path):
    pytest.importorskip("cobra", reason="needs the sbml extra")
    text, out = FILES[name].read_text("utf-8"), tmp_path / "again.toml"
    command = text.split("\n#\n")[0].replace("#", "").split(": biofilm-abm ")[1]
    assert main([*shlex.split(command), "--out", str(out)]) == 0
    assert tomllib.loads(out.read_text("utf-8")) == tomllib.loads(text)
