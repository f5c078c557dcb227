"""A flask, by dynamic flux balance analysis with cobra and by a run of a species file."""

from importlib.resources import files

import numpy as np

import biofilm_abm as ba

FOLLOW = {"glucose": "EX_glc__D_e", "oxygen": "EX_o2_e", "acetate": "EX_ac_e"}
UPTAKE = {"glucose": 10, "oxygen": 15, "acetate": 10}  # mmol/g/h
HALF_SATURATION = {"glucose": 0.02, "oxygen": 0.001, "acetate": 0.5}  # mM
CELLS, GLUCOSE, AIR = 0.01, 11.1, 0.26  # g/L, mM and mM at the start


def shipped(name):
    from cobra.io import read_sbml_model

    return read_sbml_model(str(files("cobra.data") / f"{name}.xml.gz"))


def optimum(model, bounds, parsimonious=False):
    """Growth, and the release of each metabolite of `bounds`. A cell that cannot meet ATPM does what it can."""
    from cobra.flux_analysis.parsimonious import add_pfba

    exchanges = [model.reactions.get_by_id(key) for key in bounds]
    for reaction, bound in zip(exchanges, bounds.values(), strict=True):
        reaction.lower_bound = -bound
    with model:
        growth = model.slim_optimize(error_value=-1)
        if growth < 0:
            model.reactions.ATPM.lower_bound, model.objective = 0, "ATPM"
            model.slim_optimize()
        elif parsimonious:
            add_pfba(model)
            model.slim_optimize()
        return np.array([max(growth, 0), *(reaction.flux for reaction in exchanges)])


def dynamic_fba(model, aeration, hours, step=0.01, uptake=UPTAKE, constants=HALF_SATURATION):
    """The three `outcomes`, by the midpoint rule. Oxygen changes within seconds, so it is implicit."""
    top, constant = (np.array([values[name] for name in FOLLOW], float) for values in (uptake, constants))

    def advance(start, at, step):
        cells, level = at[0], at[1:].clip(min=0)
        # The oxygen c at which loss * c + cells * top * c / (K + c) is what is on offer.
        loss, offer = 1 / step + aeration, start[2] / step + aeration * AIR
        level[1] = max(np.roots([loss, loss * constant[1] + cells * top[1] - offer, -offer * constant[1]]))
        there = np.array([start[1] / step, offer, start[3] / step]).clip(min=0) / cells
        bounds = np.minimum(top * level / (constant + level), there)
        rates = cells * optimum(model, dict(zip(FOLLOW.values(), bounds.tolist(), strict=True)))
        end = start + step * rates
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
    """The three `outcomes` of a species file."""
    oxygen = {"initial": AIR, "supply": {"rate": aeration, "level": AIR}}
    metabolites = {"glucose": {"initial": GLUCOSE}, "oxygen": oxygen, "acetate": {}}
    data = stirred({"include": str(path), "initial": CELLS}, metabolites, hours, **control)
    glucose, _, acetate = data.concentration.values.T
    return outcomes(data.time.values, data.biomass.values, glucose, acetate)
