"""Users' own agents: compiled rules, memory, actions and seeds."""

import math
import warnings

import mesa
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from random_scenarios import random_scenario
from scipy.integrate import solve_ivp
from small_runs import error, fields, load, patch

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.results import recorder


class Nash(ba.Site):
    @ba.jit
    def allocate(self, signal):
        weights = np.exp(signal * self.returns / self.sigma)
        return weights / weights.sum()


def saturation(m, constant):
    return m / (m + constant)


class Thrifty(ba.Site):
    constant = 0.002

    @ba.jit
    def allocate(self, signal):
        plenty = saturation(self.concentration["oxygen"], self.constant)
        return 1 - plenty, 0, plenty


def flask(**settings):
    """It grows at 1/h on `grow`, and not on `idle`."""
    pathways = {
        name: {"stoichiometry": {}, "vmax": 1, "biomass_yield": c} for name, c in (("idle", 0), ("grow", 1))
    }
    tables = {
        "grid": {"shape": {"x": 2, "y": 1}},
        "time": {"end": 2, "save_every": 0.5},
        "solver": {"tolerance": 1e-7},
    }
    tables |= {
        "metabolites": {"m": {"diffusivity": 1}},
        "species": {"s": {"initial": 1, "pathways": pathways}},
    }
    return load(tables, **settings)


@pytest.mark.parametrize("settings", [{}, {"control__range": 2}])
def test_a_compiled_nash_law_is_the_built_in_one_in_as_many_steps(settings):
    scenario = load(patch(40, 30, end=3), control__p=0, control__sigma=0.1, **settings)
    models = [ba.ColonyModel(scenario, kind, threads=n) for kind, n in ((ba.Site, 1), (Nash, 1), (Nash, 2))]
    for model in models:
        model.run_model()
    built_in, own, threaded = (model.to_dataset() for model in models)
    assert error(fields(own), fields(built_in)) < 1e-4 and own.imbalance.max() < 1e-9
    np.testing.assert_allclose(own.allocation, built_in.allocation, atol=1e-3)
    expected, found, _ = (model.simulation.integrator.statistics["evaluations"] for model in models)
    assert found < 1.1 * expected and own.identical(threaded)


def test_a_compiled_rule_agrees_with_scipy():
    scenario = load("two_node", solver__tolerance=1e-8, time__end=20)
    stoichiometry = np.array(
        [[-0.5, 0, 1, 0.01], [-0.5, -1, 0, 0.35]]
    )  # of fermentation and glucose oxidation

    def rates(_, y):
        glucose, oxygen, _, x = y
        plenty, uptake = saturation(oxygen, 0.002), saturation(glucose, 0.01)
        change = x * uptake * np.array([1 - plenty, plenty * saturation(oxygen, 0.001)]) @ stoichiometry
        return change + np.array([0, 30 * (0.008 - oxygen), 0, 0])

    tables = scenario.to_dict() | {"grid": {"shape": {"x": 1, "y": 1}}, "regions": {}}
    oxygen = {"supply": {"rate": 30, "level": 0.008}, "diffusivity": 1}
    tables["metabolites"] = {
        "glucose": {"initial": 3, "diffusivity": 1},
        "oxygen": oxygen,
        "product": {"diffusivity": 1},
    }
    data = ba.simulate(tables, agent_class=Thrifty)
    expected = solve_ivp(
        rates, (0, 20), [3, 0, 0, 0.1], "Radau", data.time.values, rtol=1e-10, atol=1e-13
    ).y.T
    np.testing.assert_allclose(fields(data).squeeze(), expected, rtol=1e-5, atol=1e-7)


def test_a_compiled_rule_for_several_species_loops_over_names():
    class Both(ba.Site):
        @ba.jit
        def allocate(self, signal):
            shares, total = np.zeros(6), 0.0
            for name in ("glucose", "product"):
                total += self.concentration[name]
            for species in range(2):
                weights = np.exp(
                    self.biomass[species] * self.p[species] * self.returns[3 * species :][:3]
                    + signal[species]
                )
                weights[0] += total
                shares[3 * species : 3 * species + 3] = weights / weights.sum()
            return shares

    tables = patch(4, 3, end=0.5)
    tables["species"]["other"] = tables["species"]["microbe"] | {"p": 1, "initial": {"corner": 3}}
    model = ba.ColonyModel(load(tables), Both)
    model.run_model()
    for site in model.agents:
        np.testing.assert_allclose(list(site.allocation.values()), site.allocate(model.quorum), rtol=1e-10)
    stepped = ba.simulate(load(tables, control__update="agents", control__interval=0.002), agent_class=Both)
    assert error(fields(model.to_dataset()), fields(stepped)) < 2e-3


def test_a_changed_constant_is_compiled_afresh(monkeypatch):
    before = ba.simulate("two_node", agent_class=Thrifty).biomass[-1]
    monkeypatch.setattr(Thrifty, "constant", 2.0)
    assert (ba.simulate("two_node", agent_class=Thrifty).biomass[-1] != before).all()
    model = ba.ColonyModel("two_node", Thrifty)
    model.agents[0].constant = 1.0
    with pytest.raises(ba.InputError, match="has its own constant"):
        model.step()


def late(self, signal):
    return (0.5, 0.6) if self.biomass > math.e else (0.0, 1.0)


def negative(self, signal):
    return [-0.5, 1.5]


def too_few(self, signal):
    return (1.0,)


def divides(self, signal):
    return self.concentration["m"] / self.concentration["m"], 0.0


def beyond(self, signal):
    return 0.0, self.returns[int(self.biomass) + 10**6]


def misspelt(self, signal):
    return 0.0, self.concentration["n"]


def nosy(self, signal):
    return 0.0, self.cell.neighborhood


def writes(self, signal):
    self.concentration["m"] = 1.0
    return 0.0, 1.0


def forgets(self, signal):
    return {"idle": 1.0}


def mixes(self, signal):
    if self.biomass > 2:
        return [1, 0]
    return [0.5, 0.5]


def gambles(self, signal):
    share = np.random.random()
    return share, 1 - share


def imports(self, signal):
    import math

    return 0.0, math.e


@pytest.mark.parametrize(
    "rule, message",
    [
        (late, r"returned \[0.5, 0.6\] at site \(0, 0\), t = (0.9|1)[\d.]* h"),
        (negative, r"returned \[-0.5, 1.5\] at site \(0, 0\), t = 0 h"),
        (too_few, "a fraction for each of idle, grow"),
        (divides, r"ZeroDivisionError.* at site .*line \d+: return self.concentration"),
        (beyond, r"IndexError.* at site .*line \d+: return 0.0, self.returns"),
        (misspelt, r'KeyError.*line \d+: return 0.0, self.concentration\["n"\]'),
        (nosy, r"line \d+: return 0.0, self.cell.neighborhood\n.*self.cell is not there"),
        (writes, r"= 1.0\n.*not change anything"),
        (mixes, "return a tuple from each"),
        (gambles, "draw them in step"),
        (forgets, "must always return a tuple"),
        (imports, r"line \d+: import math"),
    ],
)
def test_what_is_wrong_with_a_rule_is_said(rule, message):
    rule.__name__ = "allocate"
    with pytest.raises(ba.InputError, match=message):
        ba.simulate(flask(), agent_class=type("Careless", (ba.Site,), {"allocate": ba.jit(rule)}))


def test_a_hard_switch_runs_or_says_why_not():
    class Switch(ba.Site):
        @ba.jit
        def allocate(self, signal):
            return (0, 1) if self.biomass < math.e else (1, 0)

    class Chatter(ba.Site):
        @ba.jit
        def allocate(self, signal):
            return (0, 0, 1) if self.concentration["oxygen"] > 0.004 else (1, 0, 0)

    np.testing.assert_allclose(ba.simulate(flask(), agent_class=Switch).biomass[-1], math.e, rtol=1e-5)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((ba.ScenarioWarning, ba.RunError), match="hard switch"),
    ):
        ba.simulate("two_node", agent_class=Chatter)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize("seed", range(1000, 1020))
def test_the_law_in_python_is_that_of_the_solver(seed):
    model = ba.ColonyModel(load(random_scenario(seed)))
    quorum = np.asarray(model.quorum)
    for site in list(model.agents)[:40]:
        where = site.cell.coordinate
        signal = quorum[(..., *where[::-1])] if quorum.ndim > 2 else quorum
        if quorum.ndim == 2:
            signal = quorum[:, list(model.agents).index(site)]
        np.testing.assert_allclose(site.allocate(signal), list(site.allocation.values()), atol=1e-6)


@pytest.mark.parametrize("decorate", [ba.jit, lambda method: method], ids=["compiled", "plain"])
@pytest.mark.parametrize("calls_super", [True, False])
def test_memory_steers_the_rule_and_is_saved(decorate, calls_super, tmp_path):
    class Sleeper(ba.Site):
        memory = {"awake": 0.0}  # noqa: RUF012

        def step(self):
            self.memory["awake"] = self.model.hours > 0.99 and self.cell.coordinate == (1, 0)
            if calls_super:
                super().step()

        @decorate
        def allocate(self, signal):
            return 1 - self.memory["awake"], self.memory["awake"]

    data = ba.simulate(flask(), tmp_path, agent_class=Sleeper)
    np.testing.assert_allclose(data.biomass[-1].squeeze(), [1, math.e], rtol=1e-5)
    assert data.memory.sel(name="awake").squeeze().values.T.tolist() == [[0] * 5, [0, 0, 1, 1, 1]]
    assert Sleeper.memory == {"awake": 0} and (data.agent, data.seed) == ("Sleeper", 0)
    for name in ("run.csv", "run.nc", "run.pvd"):
        ba.export(data, tmp_path / name)
    assert pd.read_csv(tmp_path / "run.csv")["awake memory [1]"].sum() == 3


def test_attributes_that_a_class_had_before_memory_and_returns_existed_stay_its_own():
    class Old(ba.Site):
        def __init__(self, model, cell):
            super().__init__(model, cell)
            self.memory, self.returns, self._state, model.community = [], "mine", "awake", None

        def allocate(self, signal):
            self.memory.append(signal)
            return super().allocate(signal) * 1.0

    model = ba.ColonyModel(flask(), Old)
    model.run_model()
    assert len(model.agents[0].memory) == 21 and "memory" not in model.to_dataset()


def test_additions_go_through_the_ledger_and_spread_behind_walls():
    class Leaky(ba.Site):
        def step(self):
            if self.cell.coordinate == (0, 0) and self.model.hours < 0.95:
                self.add("m", 2.0)

    wall = {"wall": {"box": {"x": [2, 3]}, "blocks": "everything"}}
    scenario = flask(grid__shape={"x": 4, "y": 1}, regions=wall, metabolites__m__diffusivity=100, species={})
    data = ba.simulate(scenario, agent_class=Leaky)
    np.testing.assert_allclose(data.concentration[-1].squeeze(), [10, 10, 0, 0], atol=1e-5)
    assert data.ledger[-1].loc["m", "supplied"] == pytest.approx(20) and data.imbalance.max() < 1e-9


def test_what_is_set_between_steps_shows_at_once():
    model = ba.ColonyModel(flask(control__p=1))
    model.step()
    site = model.agents[0]
    site.add("s", 2 - site.biomass)
    site.sigma = 4
    assert site.biomass == pytest.approx(2) and site.allocation["grow"] == pytest.approx(
        1 / (1 + math.exp(-0.5))
    )
    assert model.quorum == pytest.approx(np.mean(model.agents.get("biomass")))
    for field, amount, message in (("s", -3, "holds only 2"), ("n", 1, "unknown"), ("m", np.nan, "finite")):
        with pytest.raises(ba.InputError, match=message):
            site.add(field, amount)
    model.run_model()
    assert model.to_dataset().imbalance.max() < 1e-9


def test_the_allocation_is_the_class_s_own_from_the_start():
    class Idle(ba.Site):
        def allocate(self, signal):
            return [1, 0]

    assert ba.ColonyModel(flask(), Idle).agents[0].allocation == {"idle": 1, "grow": 0}
    assert list(ba.ColonyModel("two_node", Thrifty).agents[0].allocation.values())[1] == 0


def test_removing_an_agent_empties_its_site():
    model = ba.ColonyModel(flask())
    model.step()
    model.agents.select(lambda site: site.cell.coordinate == (0, 0)).do("remove")
    model.run_model()
    data = model.to_dataset()
    assert data.biomass[-1, 0, 0, 0] == 0 < data.biomass[-1, 0, 0, 1] and len(model.agents) == 2
    assert data.ledger[-1].loc["s", "supplied"] == pytest.approx(-data.biomass[1, 0, 0, 0].item())


SOURCE = """
import biofilm_abm as ba

stops = []


class Gambler(ba.Site):
    memory = {"luck": 0.5}

    def step(self):
        if stops and self.model.hours > 1.2:
            raise stops.pop()
        self.memory["luck"] = (self.memory["luck"] + self.random.random() + self.model.rng.random()) / 3
        self.add("m", self.memory["luck"])
        self.sigma *= 1.01
        self.remember()

    def remember(self):
        pass

    @ba.jit
    def allocate(self, signal):
        return 1 - self.memory["luck"] / self.sigma, self.memory["luck"] / self.sigma


class Hoarder(Gambler):
    def remember(self):
        self.count = getattr(self, "count", 0) + 1
        self.add("m", self.count)
"""


@pytest.mark.parametrize("name", ["Gambler", "Hoarder"])
def test_a_run_of_random_agents_resumes_to_the_same_bits(name, tmp_path, monkeypatch):
    exec(SOURCE, names := {"__name__": "mine"})
    kind = names[name]
    whole = ba.simulate(flask(), agent_class=kind, rng=7)
    monkeypatch.setattr(recorder, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(recorder, "SOLVING_PER_SAVING", 0)
    names["stops"].append(ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        ba.simulate(flask(), tmp_path, agent_class=kind, rng=7)
    assert (tmp_path / "checkpoint.npz").exists() == (name == "Gambler") and ba.open_run(tmp_path).time[
        -1
    ] == 1
    exec(SOURCE.replace("1.01", "1.02"), edited := {"__name__": "mine"})
    for other, seed, message in (
        (kind, 8, "seed was 7"),
        (ba.Site, 7, "agent was"),
        (edited[name], 7, "has changed"),
    ):
        with pytest.raises(ba.InputError, match=message):
            ba.simulate(flask(), tmp_path, resume=True, agent_class=other, rng=seed)
    xr.testing.assert_identical(
        ba.simulate(flask(), tmp_path, resume=True, agent_class=kind, rng=7).load(), whole
    )
    assert not ba.simulate(flask(), agent_class=kind).memory.equals(whole.memory)


def test_the_commands_take_an_agent_and_seeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "flask.toml").write_text(flask().to_toml())
    agent = ["flask.toml", "--agent", "mine.py:Gambler"]
    assert main(["run", *agent, "--seed", "2", "--no-movie"]) == 0
    for _ in range(2):
        assert (
            main(["sweep", *agent, "--seed", "1:3:3", "--vary", "control.sigma=1,2", "--workers", "1"]) == 0
        )
    assert "6 already there" in capsys.readouterr().out
    table = pd.read_csv("runs/flask-sweep/summary.csv").query("`control.sigma` == 1").set_index("seed")
    assert table["biomass [fg]"][2] == pytest.approx(
        ba.open_run("runs/flask").biomass[-1].values.sum(), rel=1e-12
    )
    np.testing.assert_allclose(table["mean of biomass [fg]"], table["biomass [fg]"].mean())
    np.testing.assert_allclose(table["sd of biomass [fg]"], table["biomass [fg]"].std())
    (tmp_path / "broken.py").write_text("x = 1\ny = z")
    for option, message in (
        ("mine.py:Gambel", "has Gambler, Hoarder"),
        ("broken.py:A", "line 2: NameError"),
        ("mine.py", "FILE.py:CLASS"),
    ):
        assert main(["run", "flask.toml", "--agent", option]) == 2 and message in capsys.readouterr().err
    assert main(["run", "flask.toml", "--seed", "1"]) == 2


class Collected(ba.ColonyModel):
    def __init__(self, sigma, rng=None):
        super().__init__(flask(control__sigma=sigma), rng=rng)
        self.datacollector = mesa.DataCollector({"hours": "hours"}, {"biomass": "biomass"})
        self.datacollector.collect(self)

    def step(self):
        super().step()
        self.datacollector.collect(self)


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
def test_batch_run():
    table = pd.DataFrame(mesa.batch_run(Collected, {"sigma": [1e-9, 1e9]}, display_progress=False))
    np.testing.assert_allclose(
        table.biomass, np.exp(table.hours * np.where(table.sigma < 1, 1, 0.5)), rtol=1e-5
    )
    assert len(table) == 4 and table.hours.min() > 1


def test_a_trait_set_in_a_step_counts_in_that_step():
    class Keen(ba.Site):
        def step(self):
            if self.cell.coordinate == (1, 0):
                self.sigma = 1e-9
            super().step()

    data = ba.simulate(flask(control__sigma=1e9), agent_class=Keen)
    np.testing.assert_allclose(data.biomass[-1].squeeze(), np.exp([1, 2]), rtol=1e-5)
