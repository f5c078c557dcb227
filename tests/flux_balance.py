"""A flask, by dynamic flux balance analysis with cobra and by a run of a species file; and a colony of that file."""

from importlib.resources import files

import numpy as np

import biofilm_abm as ba

FOLLOW = {"glucose": "EX_glc__D_e", "oxygen": "EX_o2_e", "acetate": "EX_ac_e"}
UPTAKE = {"glucose": 10, "oxygen": 15, "acetate": 10}  # mmol/g/h
HALF_SATURATION = {"glucose": 0.02, "oxygen": 0.001, "acetate": 0.5}  # mM
CELLS, GLUCOSE, AIR = 0.01, 11.1, 0.26  # g/L, mM and mM at the start
KEEP, TIE_WIDTH = 24, 0.01  # as the manual advises for a packed colony


def shipped(name):
    from cobra.io import read_sbml_model

    return read_sbml_model(str(files("cobra.data") / f"{name}.xml.gz"))


def packed_colony(species):
    """A day of the bundled `ecoli_core` with this species file, on 128 x 64 sites."""
    overrides = {
        "species.ecoli.include": str(species),
        "control": {"law": "dfba", "tie_width": TIE_WIDTH},
        "grid": {"shape": {"x": 128, "y": 64}, "spacing": 10},
        "time.end": 24,
        "regions.agar.box.y": [0, 160],
        "regions.inoculum.box": {"x": [620, 660], "y": [160, 170]},
        "output.fields": ["biomass"],
    }
    return ba.load_scenario("ecoli_core", overrides)


def least_flux(model):
    """A copy whose objective is the least total flux, and its growth reaction."""
    (growth,) = (reaction.id for reaction in model.reactions if reaction.objective_coefficient)
    lean = model.copy()
    lean.objective = lean.problem.Objective(0, direction="min")
    lean.objective.set_linear_coefficients(dict.fromkeys(lean.variables, 1))
    return lean, lean.reactions.get_by_id(growth)


def optimum(model, bounds, lean=None):
    """Growth, and the release by each exchange of `bounds`. `lean`, from `least_flux`, breaks ties.

    A cell that cannot meet ATPM spends all that it gets on it.
    """

    def release(model):
        return [model.reactions.get_by_id(key).flux for key in bounds]

    for key, bound in bounds.items():
        for one in (model, lean[0]) if lean else (model,):
            one.reactions.get_by_id(key).lower_bound = -bound
    growth = model.slim_optimize(error_value=-1)
    if growth < -1e-9:
        with model:
            model.reactions.ATPM.lower_bound, model.objective = 0, "ATPM"
            model.slim_optimize()
            return np.array([0, *release(model)])
    if lean:
        model, reaction = lean
        reaction.lower_bound = growth - 1e-9
        model.slim_optimize(error_value=None)
    return np.array([growth, *release(model)])


def dynamic_fba(model, aeration, hours, step=0.01, uptake=UPTAKE, constants=HALF_SATURATION, lean=None):
    """The three `outcomes`, by the midpoint rule. Oxygen changes within seconds, so it is implicit."""
    top, constant = (np.array([values[name] for name in FOLLOW], float) for values in (uptake, constants))

    def advance(start, at, span):
        cells, level = at[0], at[1:].clip(min=0)
        # The oxygen c at which loss * c + cells * top * c / (K + c) is what is on offer.
        loss, offer = 1 / span + aeration, start[2] / span + aeration * AIR
        level[1] = max(np.roots([loss, loss * constant[1] + cells * top[1] - offer, -offer * constant[1]]))
        there = np.array([start[1] / step, offer, start[3] / step]).clip(min=0) / cells
        bounds = np.minimum(top * level / (constant + level), there)
        rates = cells * optimum(model, dict(zip(FOLLOW.values(), bounds.tolist(), strict=True)), lean)
        end = start + span * rates
        end[2] = (offer + rates[2]) / loss
        return end

    states = [np.array([CELLS, GLUCOSE, AIR, 0])]
    for _ in range(round(hours / step)):
        now = states[-1]
        states.append(advance(now, advance(now, now, step / 2), step))
    cells, glucose, _, acetate = np.transpose(states)
    return outcomes(step * np.arange(len(states)), cells, glucose, acetate)


def outcomes(time, cells, glucose, acetate):
    """When 99% of the glucose is gone, the acetate peak, and the final biomass."""
    assert glucose[-1] < 0.01 * GLUCOSE
    last = np.flatnonzero(glucose > 0.01 * GLUCOSE)[-1]
    gone = np.interp(-0.01 * GLUCOSE, -glucose[last : last + 2], time[last : last + 2])
    return np.array([gone, acetate.max(), cells[-1]])


def stirred(species, metabolites, hours, **control):
    """A run at one site. Metabolites are in mM."""
    scenario = {
        "grid": {"shape": {"x": 1, "y": 1}},
        "time": {"end": hours, "save_every": 0.01},
        "control": {"law": "dfba"} | control,
        "metabolites": {name: {"unit": "mM"} | table for name, table in metabolites.items()},
        "species": {"cells": species},
    }
    return ba.simulate(scenario).squeeze(["x", "y", "species"])


def flask(path, aeration, hours, **control):
    """The three `outcomes` of a species file; and a colony of that file."""
    oxygen = {"initial": AIR, "supply": {"rate": aeration, "level": AIR}}
    metabolites = {"glucose": {"initial": GLUCOSE}, "oxygen": oxygen, "acetate": {}}
    data = stirred({"include": str(path), "initial": CELLS}, metabolites, hours, **control)
    glucose, _, acetate = data.concentration.values.T
    return outcomes(data.time.values, data.biomass.values, glucose, acetate)
