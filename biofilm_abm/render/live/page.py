"""The page, as Solara components.

Mesa's SolaraViz is not used: it makes a new model for each move of a slider, and draws through the agents.
Nor are Solara's Markdown and AppLayout, which load things from the internet, or its alerts, which fail
on ipyvuetify 3.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import solara

from biofilm_abm.agents import Site
from biofilm_abm.render.live.colony import LiveColony
from biofilm_abm.render.live.player import Player, View
from biofilm_abm.render.live.traits import TRAITS, stops, why_no_effect
from biofilm_abm.render.style import FAINT
from biofilm_abm.scenario.schema import Scenario
from biofilm_abm.scenario.values import NAMED_P

# The heights keep fields and curves in view together.
_STYLE = """
.live-fields, .live-curves { object-fit: contain; object-position: left top; }
.live-fields { max-height: max(62vh, 420px); }
.live-curves { max-height: max(30vh, 200px); }
.live-error, .live-warning { padding: 8px 12px; color: #1f2328; white-space: pre-wrap; }
.live-error { background: #ffebe9; border-left: 4px solid #cf222e; }
.live-warning { background: #fff8c5; border-left: 4px solid #bf8700; }
"""
_ALL = "(all species)"
_NOTE = {"color": FAINT, "font-size": "0.85rem"}


def checked_page(scenario: Scenario, agent_class: type[Site] = Site, **options: Any) -> Any:
    """`options` go to `ColonyModel`. What that refuses is raised here, and not on the page."""
    LiveColony(scenario, agent_class, **options)
    return LivePage(scenario, agent_class, options)


@solara.component
def LivePage(scenario: Scenario, agent_class: type[Site], options: dict[str, Any]) -> None:
    """Each time that it is shown, it has a colony of its own."""
    view, set_view = solara.use_state(View())
    player = solara.use_memo(
        lambda: Player(partial(LiveColony, scenario, agent_class, **options), set_view), []
    )

    def start() -> Callable[[], None]:
        player.start()
        return player.close

    solara.use_effect(start, [])
    solara.Style(_STYLE)
    with solara.Row(gap="24px", style={"padding": "16px", "flex-wrap": "wrap", "align-items": "flex-start"}):
        with solara.Column(gap="10px", style={"width": "320px", "flex": "none"}):
            Transport(player, view, scenario.time.end)
            if view.traits:
                Sliders(player, view, scenario, agent_class)
            solara.Text(" ".join(view.history), style=_NOTE, classes=["live-history"])
            if view.offered:
                FieldChoice(player, view)
            Totals(view.totals, flat=len(scenario.dims) == 2 and not (scenario.grid and scenario.grid.axial))
            solara.Button("Save scenario", on_click=player.save, outlined=True, disabled=not view.totals)
            solara.Text(view.saved, style=_NOTE | {"overflow-wrap": "anywhere"}, classes=["live-saved"])
        with solara.Column(gap="8px", style={"flex": "1 1 480px", "min-width": "0", "max-width": "1100px"}):
            for text in view.errors:
                solara.Text(f"Error: {text}", classes=["live-error"])
            for text in view.warnings:
                solara.Text(f"Warning: {text}", classes=["live-warning"])
            if view.picture:
                solara.Image(view.picture, width="100%", classes=["live-fields"]).key("fields")
            if view.curves:
                solara.Image(view.curves, width="100%", classes=["live-curves"]).key("curves")


@solara.component
def Transport(player: Player, view: View, end: float) -> None:
    with solara.Row(gap="8px"):
        solara.Button(
            "Pause" if view.playing else "Play",
            on_click=lambda: player.play(not view.playing),
            color="primary",
            disabled=not view.running,
            style={"width": "96px"},
        )
        solara.Button("Step", on_click=player.step, disabled=view.playing or not view.running)
        solara.Button("Reset", on_click=player.reset, disabled=not view.totals)
    clock = f"{view.hours:g} of {end:g} h" if view.totals or view.errors else "Starting"
    solara.Text(clock, style={"font-size": "1.25rem"}, classes=["live-clock"])


@solara.component
def Sliders(player: Player, view: View, scenario: Scenario, agent_class: type[Site]) -> None:
    """A slider stands where it was put. The words over it give the value that is in force."""
    whose, set_whose = solara.use_state(_ALL)
    wanted, set_wanted = solara.use_state(dict(view.traits))
    species = list(scenario.species) if whose == _ALL else [whose]
    idle = why_no_effect(scenario, species) if agent_class is Site else ""

    def move(trait: str, values: list[float], index: int) -> None:
        set_wanted(wanted | {(trait, name): values[index] for name in species})
        player.choose(trait, species, values[index])

    if len(scenario.species) > 1:
        solara.Select("Sliders act on", [_ALL, *scenario.species], whose, set_whose, classes=["live-species"])
    for trait in TRAITS:
        values, goal = stops(scenario, trait), wanted[trait, species[0]]
        now, then = (_words(scenario, trait, {of[trait, n] for n in species}) for of in (view.traits, wanted))
        waiting = any(wanted[trait, name] not in (None, view.traits[trait, name]) for name in species)
        later = f", {'next' if view.running else 'after Reset'} {then}" * waiting
        place = (
            len(values) // 2 if goal is None else min(range(len(values)), key=lambda n: abs(values[n] - goal))
        )
        with solara.Column(gap="0", classes=[f"live-{trait}"]):
            solara.Text(f"{trait}: {now}{later}")
            solara.SliderInt(
                "",
                place,
                max=len(values) - 1,
                on_value=partial(move, trait, values),
                thumb_label=False,
                disabled=bool(idle),
            ).key(f"{trait} of {whose}")
    if idle:
        solara.Text(f"p and sigma have no effect on the cells: {idle}.", style=_NOTE)
    elif scenario.control.horizon or scenario.control.update == "agents":
        solara.Text(f"A change takes full effect within {scenario.control.interval:g} h.", style=_NOTE)
    if agent_class is not Site:
        solara.Text(
            f"They act only as far as {agent_class.__name__} uses them, when it next decides.", style=_NOTE
        )


def _words(scenario: Scenario, trait: str, values: set[float | None]) -> str:
    if (value := next(iter(values))) is None or len(values) > 1:
        return f"differs between {'sites' if None in values else 'species'}"
    if trait == "sigma":
        return f"{value:g} {'1/h' if scenario.control.normalization == 'relative' else 'g/L/h'}"
    return f"{value:g}" + "".join(f" ({name})" for name, p in NAMED_P.items() if p == value)


@solara.component
def FieldChoice(player: Player, view: View) -> None:
    fields, set_fields = solara.use_state(list(view.fields))

    def choose(names: list[str]) -> None:
        set_fields(names)
        player.show_fields(names)

    solara.SelectMultiple("Fields", fields, list(view.offered), choose, classes=["live-choice"])


@solara.component
def Totals(rows: Sequence[tuple[str, str]], flat: bool) -> None:
    with solara.Column(gap="2px", classes=["live-totals"]):
        for name, value in rows:
            with solara.Row(justify="space-between"):
                solara.Text(name)
                solara.Text(value, style={"font-variant-numeric": "tabular-nums"})
        if rows and flat:
            solara.Text("A 2D lattice counts as 1 µm thick.", style=_NOTE)
