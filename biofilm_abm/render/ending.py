"""Whether a run reached its end, in words."""

import tomllib

from biofilm_abm.render.runs import Run
from biofilm_abm.scenario.schema import ROUNDING


def failure(run: Run) -> str:
    """Why the solver could not go on. Empty if it could, or if the run is of a release that kept no cause."""
    return str(run.data.attrs.get("failure", ""))


def shortfall(run: Run) -> str:
    """How far the frames go, such as "2 h of the 10 h planned". Empty if they reach the scenario's end."""
    end = tomllib.loads(run.data.attrs.get("scenario", "")).get("time", {}).get("end", 0)
    last = run.times[-1]
    return f"{last:.9g} h of the {end:.9g} h planned" if last < end * (1 - ROUNDING) else ""


def ending_note(run: Run) -> str:
    """For the footer of a picture. Empty for a run that finished."""
    name = run.name or "The run"
    if failure(run):
        return f"{name} failed; its frames end at {shortfall(run) or f'{run.times[-1]:g} h'}."
    return f"{name} is shown up to {reached}." if (reached := shortfall(run)) else ""
