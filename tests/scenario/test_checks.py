import copy
import re

import pytest
from scenario_tables import NETWORK, PATHWAY, TABLES, load

from biofilm_abm import InputError, ScenarioWarning, load_scenario
from biofilm_abm.scenario import size

GLUCOSE = "metabolites.glucose"
SPREADING = {"diffusivity": 1, "density": 100, "exponent": 2}
GROWTH = TABLES["species"]["microbe"]["pathways"]["growth"]
STARVED = {f"{GLUCOSE}.initial": 0}
LEFT = {"regions.left.box.x": [0, 10], "regions.right.box.x": [30, 40]}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {f"{GLUCOSE}.difusivity": 1},
            f"{GLUCOSE}.difusivity: unknown key 'difusivity'; did you mean 'diffusivity'?",
        ),
        ({"time": {"End": 1, "save_every": 1}}, "did you mean 'end'?"),
        ({"time.end": None}, "time.end: this key is required"),
        ({"time.end": 0}, "time.end: must be greater than 0"),
        ({"time.end": True}, "time.end: expected a number"),
        ({"control.p": "egalitarain"}, "did you mean 'egalitarian'?"),
        ({"control.p": float("inf")}, "control.p: expected a finite number"),
        ({"control.horizon": 1, "control.law": "dfba"}, "control.horizon: applies only"),
        ({"control.horizon": 1, "control.range": 5}, "control.horizon: cannot be combined"),
        ({"control.weights": 0}, "control.weights: must be above 0"),
        ({"solver.tolerance": 0.5}, "solver.tolerance: must be at most 0.01"),
        ({"grid": None}, "either a [grid] or a [network]"),
        ({"grid.shape": [4, 3]}, "grid.shape: expected a table with keys among x, y, z"),
        ({"grid.shape.x": 2.5}, "grid.shape.x: expected a whole number"),
        ({"grid.size.x": 45}, "grid: size.x is 45 um, but 4 sites"),
        ({"grid.periodic": ["z"]}, "grid.periodic: the lattice has no z"),
        ({f"{GLUCOSE}.initial": {"everywhere": -1}}, "initial.everywhere: must not be negative"),
        ({f"{GLUCOSE}.initial": float("nan")}, "initial: expected a finite number"),
        (LEFT | {f"{GLUCOSE}.initial": {"lfet": 1}}, "initial: unknown region 'lfet'; did you mean 'left'?"),
        ({GLUCOSE: {"diffusivity": 1, "exchange_rate": 1}}, "not both"),
        ({f"{GLUCOSE}.boundary.top.transfer": 1}, "boundary.top: expected { fixed }"),
        ({f"{GLUCOSE}.boundary.front.fixed": 1}, "boundary.front: the lattice has no z"),
        ({f"{GLUCOSE}.boundary.left.fixed": 1, "grid.periodic": ["x"]}, "x is periodic"),
        ({f"{GLUCOSE}.filled.diffusivity": 1}, "needs biomass.full_density"),
        ({f"{GLUCOSE}.filled.supply_rate": 1, "biomass.full_density": 1}, "needs a supply"),
        ({f"{PATHWAY}.stoichiometry.glucos": 1}, "unknown metabolite 'glucos'; did you mean 'glucose'?"),
        ({f"{PATHWAY}.half_saturation.glucose": 0}, "half_saturation.glucose: must be greater than 0"),
        ({"species.glucose": {}}, "'glucose' would name two things"),
        ({"species": {"a\nb": {}}}, "printable"),
        (
            {"species": {"a": {"spreading": SPREADING}, "b": {"spreading": SPREADING | {"exponent": 3}}}},
            "one pressure",
        ),
        ({"regions.a.box.x": [6, 14]}, "regions.a: holds no site"),
        ({"regions.a.box.z": [0, 1]}, "regions.a: the lattice has no z"),
        ({"regions.a": {}}, "exactly one of"),
        ({"regions.everywhere.box": {}}, "reserved"),
        ({"regions.a.random.count": 13}, "cannot pick 13 sites from the 12"),
        ({"regions.a.random": {"count": 1, "within": "a"}}, "circle"),
        ({"regions.a": {"box": {}, "blocks": "everything"}}, "every site is in a wall"),
        ({"changes": [{"at": 1}]}, "changes.0: expected at least one"),
        (LEFT | {"changes": [{"at": 1, "add": {"glucose": 1}, "region": "left"}]}, "applies only to set"),
        ({"changes": [{"at": 1, "until": 2, "add": {"glucose": 1}}]}, "needs every"),
        ({"changes": [{"at": 1, "supply": {"glucose": {"level": 1}}}]}, "glucose.supply: is needed"),
        (NETWORK | {"network.edges.0.to": "d"}, "network.edges.0.to: unknown node 'd'"),
        (NETWORK | {"network.edges.0.flow.sugar": 1}, "unknown metabolite or species 'sugar'"),
        (NETWORK | {f"{GLUCOSE}.boundary.top.fixed": 1}, "no sides"),
        (NETWORK | {"species.microbe.spreading": SPREADING}, "needs a [grid]"),
        (NETWORK | LEFT, "no coordinates"),
        ({"grid.shape": {"x": 10**6, "y": 10**6}}, "1,000,000,000,000 sites; the limit"),
        ({"grid.size": {"x": 1e90, "y": 1e90}, "grid.spacing": 1e-90}, "far too many sites"),
        ({"time.save_every": 1e-9}, "frames; the limit"),
        ({"changes": [{"at": 0, "every": 1e-9, "add": {"glucose": 1}}]}, "counting repeats"),
        ({"control.update": "agents", "control.interval": 1e-9}, "updates of agents"),
        ({"grid.shape": {"x": 1000, "y": 1000}, "time.end": 900_000}, "GB of saved frames"),
    ],
)
def test_the_impossible_is_refused_by_key(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(overrides)


def test_a_lattice_beyond_the_machines_memory_is_refused(monkeypatch):
    monkeypatch.setattr(size, "_machine_memory", lambda: 10**9)
    with pytest.raises(InputError, match="GB of memory"):
        load({"grid.shape": {"x": 2000, "y": 2000}})


def test_the_estimate_counts_only_saved_fields():
    assert size.estimate(load())[:3] == (12, 3, 12 * 3 * 4 * 8)
    assert size.estimate(load({"output.fields": ["biomass"]})).disk == 12 * 3 * 8


def places(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*place, key)
            yield from places(value[key], (*place, key))


@pytest.mark.parametrize("extra", [NETWORK, LEFT | {"species.microbe.spreading": SPREADING}])
def test_no_value_in_any_place_gives_anything_but_a_scenario_or_an_input_error(extra):
    changes = [{"at": 1, "every": 1, "set": {"glucose": 1}, "supply": {"glucose": {"rate": 1, "level": 1}}}]
    tables = load(extra | {"changes": changes, "regions.spots.random.count": 1}).to_dict()
    outcomes = set()
    for *path, last in places(tables):
        for value in (None, True, -1, 0, 1e-320, 1e100, 10**400, "", "é", "2", [], [[1]], {}, {"file": 1}):
            table = varied = copy.deepcopy(tables)
            for key in path:
                table = table[key]
            table[last] = value
            try:
                scenario = load(source=varied)
            except InputError:
                outcomes.add("refused")
            else:
                assert load(source=scenario.to_dict()) == scenario
                outcomes.add("read")
    assert outcomes == {"read", "refused"}


# Uptake is 100 g/L * 2 * 0.5 /h, so the depth is sqrt(2 * 1e4 * (0.24 + 0.01) / 100) = 7.07 um.
LAYER = {GLUCOSE: {"diffusivity": 1e4, "boundary": {"top": {"fixed": 0.24}}}, "species.microbe.initial": 100}
AIR = LAYER | {GLUCOSE: {"diffusivity": 1e4, "supply": {"rate": 1, "level": 0.24}}}
APART = LEFT | {GLUCOSE: {"diffusivity": 0, "initial": {"left": 1}}, "species.microbe.initial": {"right": 1}}
MAKER = GROWTH | {"stoichiometry": {"starch": -1, "glucose": 1}, "half_saturation": {"starch": 1}}
FED = STARVED | {
    "metabolites.starch": {"initial": 1, "diffusivity": 0},
    "species.partner": {"initial": 1, "pathways": {"digest": MAKER}},
}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.normalization": "paper", "grid.shape.x": 13}, "up to 39"),
        ({f"{PATHWAY}.half_saturation": {}}, "consumes glucose, but its rate does not depend"),
        ({f"{PATHWAY}.half_saturation": {}, f"{PATHWAY}.inhibition.glucose": 1}, "does not depend"),
        (
            {"species.microbe.maintenance.idle": {"stoichiometry": {"glucose": -1}, "vmax": 1}},
            "idle: consumes",
        ),
        ({f"{PATHWAY}.stoichiometry.glucose": 2}, "biomass from nothing"),
        (STARVED, "can never grow, as no glucose"),
        (STARVED | {f"{GLUCOSE}.supply": {"rate": 0, "level": 1}}, "can never grow"),
        (APART, "can never grow, as no glucose"),
        ({f"{PATHWAY}.biomass_yield": 0}, "can never grow, as no pathway"),
        (
            {
                "regions.agar": {"box": {"y": [0, 10]}, "blocks": "biomass"},
                "species.microbe.initial": {"agar": 1},
            },
            "no biomass",
        ),
        (LAYER, "too coarse for the glucose layer, which dense biomass uses up within about 7.07 um"),
        (LAYER | {"species.microbe.initial": 1, "species.microbe.spreading": SPREADING}, "7.07 um"),
        (AIR | {f"{GLUCOSE}.filled.supply_rate": 0, "biomass.full_density": 100}, "7.07 um"),
        ({f"{GLUCOSE}.diffusivity": None}, "has no diffusivity"),
        ({f"{GLUCOSE}.diffusivity": 6e-6}, "bare numbers are in um^2/h"),
        (LEFT | {f"{GLUCOSE}.initial": {"left": 2, "everywhere": 1}}, "put it first"),
        ({"changes": [{"at": 3, "set": {"glucose": 1}}]}, "never happens"),
        ({"biomass.roughness": {"amplitude": 1, "length": 20}}, "no effect"),
    ],
)
def test_the_doubtful_gives_one_warning(overrides, message):
    with pytest.warns(ScenarioWarning, match=re.escape(message)):
        assert len(load_scenario(TABLES, overrides).warnings) == 1


@pytest.mark.parametrize(
    "overrides",
    [
        {"control.normalization": "paper"},
        {f"{PATHWAY}.inhibition.glucose": 1},
        {"species": {}},
        NETWORK,
        STARVED | {f"{GLUCOSE}.boundary.top.flux": 1},
        STARVED | {f"{GLUCOSE}.boundary.top": {"transfer": 1, "bulk": 1}},
        STARVED | {"changes": [{"at": 1, "add": {"glucose": 1}}]},
        STARVED | {"changes": [{"at": 1, "set": {"glucose": 1}}]},
        STARVED | {"changes": [{"at": 1, "boundary": {"glucose": {"top": {"fixed": 1}}}}]},
        STARVED
        | {
            f"{GLUCOSE}.supply": {"rate": 0, "level": 1},
            "changes": [{"at": 1, "supply": {"glucose": {"rate": 1}}}],
        },
        STARVED | {"species.microbe.death": {"rate": 1, "lysis": {"rate": 1, "releases": {"glucose": 1}}}},
        {"species.microbe.initial": 0, "changes": [{"at": 1, "add": {"microbe": 1}}]},
        APART | {"species.microbe.spreading": SPREADING},
        FED,
        LAYER | {"grid.spacing": 5},
        AIR,
    ],
)
def test_sound_scenarios_give_no_warning(overrides):
    assert load(overrides).warnings == []


def test_partners_that_each_wait_for_the_other_never_start():
    closed_loop = FED | {"metabolites.starch.initial": 0, f"{PATHWAY}.stoichiometry.starch": 1}
    assert [text.split(":")[0] for text in load(closed_loop).warnings] == [
        "species.microbe",
        "species.partner",
    ]
    assert load(closed_loop | {"metabolites.starch.initial": 1e-6}).warnings == []
