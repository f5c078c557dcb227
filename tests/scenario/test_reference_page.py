"""docs/scenario.md says what the code does."""

import re
import tomllib
from pathlib import Path
from typing import get_args, get_origin

import pytest
from scenario_tables import load

from biofilm_abm.scenario import limits, units
from biofilm_abm.scenario.geometry import Axes, Edge
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.values import Table

PAGE = (Path(__file__).parents[2] / "docs/scenario.md").read_text(encoding="utf-8")


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def keys(kind, place=""):
    """Each key under a type of the schema, with its field."""
    if isinstance(kind, type) and issubclass(kind, Table) and not issubclass(kind, Axes):
        for key, name in kind.attributes().items():
            field = kind.model_fields[name]
            # The sides in a change are those of a metabolite, and are listed once.
            inner = (
                {} if place + key == "changes.N.boundary" else dict(keys(field.annotation, f"{place}{key}."))
            )
            if (
                place + key == "stages.N.edges"
            ):  # and so are the keys that a stage's edges share with a network's
                inner = {
                    name: one for name, one in inner.items() if name.split(".")[-1] not in Edge.attributes()
                }
                inner[place + key] = field
            yield from inner.items() or [(place + key, field)]
    else:
        step = {dict: "SIDE." if place.endswith("boundary.") else "NAME.", list: "N."}.get(
            get_origin(kind), ""
        )
        for argument in get_args(kind):
            yield from keys(argument, place + step)


def test_every_key_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `(.+?)` \| (.+?) \|", section("Keys"), re.MULTILINE))
    fields = dict(keys(Scenario))
    assert listed.keys() == fields.keys()
    for key, field in fields.items():
        if key in ("grid.shape", "grid.size", "grid.spacing") or field.default is None:
            assert listed[key] == "-", key
        elif field.is_required():
            assert listed[key] == "required", key
        else:
            assert tomllib.loads(f"value = {listed[key].strip('`')}")["value"] == field.default, key


def test_every_limit_is_stated():
    stated = [int(text.replace(",", "")) for text in re.findall(r"\| ([\d,]+) \|", section("Limits"))]
    actual = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert sorted(stated) == sorted([*actual, units.MAX_LENGTH])


@pytest.mark.parametrize(
    "text", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL), ids=["lattice", "network"]
)
def test_the_examples_load_without_a_warning(text):
    assert load(source=tomllib.loads(text)).warnings == []
