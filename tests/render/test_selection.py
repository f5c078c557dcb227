import pytest
from drawn_runs import made_up_run, with_memory

from biofilm_abm import InputError
from biofilm_abm.render.runs import as_runs
from biofilm_abm.render.selection import choose_fields


def chosen(data, names=None):
    fields, notes = choose_fields(as_runs(data), names)
    return [field.name for field in fields], " ".join(notes)


def test_the_most_used_of_many_are_chosen_and_that_is_said():
    data = made_up_run(metabolites=[f"m{i}" for i in range(12)], pathways=[f"p{i}" for i in range(50)])
    data["allocation"][:, [3, 17, 30, 49]] *= 10
    data["allocation"][:, 5, :6] = 1000  # where there are no cells, so it does not count
    data["biomass"][:, :, :6] = 0
    data["exchange"][:, [0, 1]] = -50  # used a lot, but never released
    data["exchange"][:, [7, 9]] *= 10
    names, note = chosen(data)
    assert names == [
        "biomass",
        *(f"concentration:m{i}" for i in (0, 1, 7, 9)),
        *(f"allocation:p{i}" for i in (3, 17, 30, 49)),
        "exchange:m7",
        "exchange:m9",
    ]
    assert "4 of 50 pathways" in note and "4 of 12 metabolites" in note


def test_a_rare_species_still_gets_its_pathways_shown():
    data = made_up_run(species=("common", "rare"), pathways="abcdef")
    data["biomass"][:, 1] *= 0.01
    assert sum(name.startswith("allocation:rare.") for name in chosen(data)[0]) == 2


def test_names_may_be_short_or_stand_for_a_whole_variable():
    names, note = chosen(made_up_run(), ["acid", "microbe", "allocation", "eat"])
    assert names == ["concentration:acid", "biomass:microbe", "allocation:eat", "allocation:burn"]
    assert not note


def test_only_saved_variables_are_offered():
    data = made_up_run().drop_vars(["biomass", "concentration", "exchange"])
    names, note = chosen(data)
    assert names == ["allocation:eat", "allocation:burn"] and "Biomass was not saved" in note
    with pytest.raises(InputError, match="no 'sugar'"):
        chosen(data, ["sugar"])


def test_dead_biomass_is_shown_if_there_is_any():
    data = made_up_run()
    assert chosen(data.assign(dead_biomass=data["biomass"]))[0][:2] == ["biomass", "dead_biomass"]


def test_different_units_never_share_a_scale():
    runs = [made_up_run(), made_up_run().assign_coords(metabolite_unit=("metabolite", ["mM", "g/L"]))]
    assert "concentration:sugar" not in chosen(runs)[0]
    with pytest.raises(InputError, match="same unit"):
        chosen(runs, ["sugar"])


def test_fields_in_which_nothing_happens_are_left_out_but_a_short_pulse_is_not():
    data = made_up_run(frames=40, metabolites=["salt", "drug", "absent"])
    data["concentration"][:] = data["exchange"][:] = 0
    data["concentration"][:, 0], data["concentration"][0, 0] = 5, 5.01
    data["concentration"][1, 1] = 1
    data["allocation"][:] = 0.5
    names, note = chosen(data.assign(dead_biomass=0 * data.biomass))
    assert names == ["biomass", "concentration:drug"] and "dead_biomass, salt, absent" in note
    assert chosen(data, ["salt"]) == (["concentration:salt"], "")


def test_a_constant_that_differs_between_runs_is_shown():
    runs = [made_up_run(), made_up_run()]
    runs[0]["concentration"][:], runs[1]["concentration"][:] = 1, 2
    assert "concentration:sugar" in chosen(runs)[0]


def test_memory_is_chosen_like_any_field():
    data, both = with_memory(made_up_run()), ["memory:age", "memory:mood"]
    assert (
        chosen(data)[0][-2:] == chosen(data, ["memory"])[0] == chosen(data, ["age", "memory:mood"])[0] == both
    )
