"""Microbial colonies under cooperative maximum-entropy control of metabolism."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from biofilm_abm.agents import Site, jit
    from biofilm_abm.analysis.compare.run import compare
    from biofilm_abm.analysis.fit.run import fit
    from biofilm_abm.analysis.measure import measure
    from biofilm_abm.analysis.species import save_species
    from biofilm_abm.analysis.sweep.run import sweep
    from biofilm_abm.analysis.verify import verify
    from biofilm_abm.errors import InputError, RunError, ScenarioWarning
    from biofilm_abm.model import ColonyModel
    from biofilm_abm.render.figures.figure import save_figure
    from biofilm_abm.render.figures.movie import save_movie
    from biofilm_abm.render.figures.sigmoid import save_sigmoid
    from biofilm_abm.render.live.notebook import live
    from biofilm_abm.render.reports.run import save_report
    from biofilm_abm.results.export import export
    from biofilm_abm.results.run import simulate
    from biofilm_abm.results.store import open_run
    from biofilm_abm.scenario.load import load_scenario

__version__ = "0.2.0"

# Each name is imported on first use, so that `biofilm-abm --help` starts at once.
_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "ScenarioWarning": "errors",
    "load_scenario": "scenario.load",
    "Site": "agents",
    "jit": "agents",
    "ColonyModel": "model",
    "simulate": "results.run",
    "open_run": "results.store",
    "export": "results.export",
    "compare": "analysis.compare.run",
    "sweep": "analysis.sweep.run",
    "measure": "analysis.measure",
    "verify": "analysis.verify",
    "fit": "analysis.fit.run",
    "save_species": "analysis.species",
    "save_movie": "render.figures.movie",
    "save_figure": "render.figures.figure",
    "save_report": "render.reports.run",
    "save_sigmoid": "render.figures.sigmoid",
    "live": "render.live.notebook",
}
# Spelled out, because type checkers read only a literal list.
__all__ = [
    "ColonyModel",
    "InputError",
    "RunError",
    "ScenarioWarning",
    "Site",
    "compare",
    "export",
    "fit",
    "jit",
    "live",
    "load_scenario",
    "measure",
    "open_run",
    "save_figure",
    "save_movie",
    "save_report",
    "save_sigmoid",
    "save_species",
    "simulate",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
