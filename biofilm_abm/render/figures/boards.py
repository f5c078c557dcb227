"""The kind of board that suits a run."""

from collections.abc import Sequence

from biofilm_abm.render.ending import ending_note, failure
from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.lattice_board import LatticeBoard
from biofilm_abm.render.runs import Shot
from biofilm_abm.render.selection import choose_fields


def make_board(
    shots: Sequence[Shot],
    fields: str | Sequence[str] | None,
    width: int | None,
    dpi: int,
    notes: Sequence[str] = (),
) -> Board:
    """Call this, and use the board, inside `house_style`. `notes` go in the footer."""
    runs = list(dict.fromkeys(shot.run for shot in shots))
    chosen, left_out = choose_fields(runs, fields)
    # A figure is of the times that were asked for, so only a failure is news there.
    endings = [ending_note(run) for run in runs if failure(run) or shots[0].frame is None]
    notes = [*filter(None, endings), *notes, *left_out]
    if shots[0].run.is_graph:
        from biofilm_abm.render.figures.graph_board import GraphBoard  # networkx is slow to load

        return GraphBoard(shots, chosen, notes, width, dpi)
    return LatticeBoard(shots, chosen, notes, width, dpi)
