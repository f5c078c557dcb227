"""The unit in which a key reads a bare number."""

import re
from contextlib import suppress

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.load import load_quietly
from biofilm_abm.scenario.schema import Scenario


def bare_unit(scenario: Scenario, key: str, number: object) -> str:
    """Empty if it has none, or if that is not sure.

    Only the reader of a key knows its unit, and names it when it refuses another. A metabolite may have a unit of
    its own for bare numbers, so the answer counts only if `number` means the same with it as without.
    """
    try:
        load_quietly(scenario, {key: "1 g^3"})
    except InputError as error:
        if named := re.search(r"converts to (\S+)", str(error)):
            with suppress(InputError):
                bare, full = (load_quietly(scenario, {key: one}) for one in (number, f"{number} {named[1]}"))
                return named[1] if number and bare.to_toml() == full.to_toml() else ""
    return ""
