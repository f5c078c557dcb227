"""The kind of board that suits a run."""

from collections.abc import Sequence

from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.lattice_board import LatticeBoard
from biofilm_abm.render.runs import Shot
from biofilm_abm.render.selection import choose_fields


def make_board(
    shots: Sequence[Shot], fields: str | Sequence[str] | None, width: int | None, dpi: int
) -> Board:
    """Call this, and use the board, inside `house_style`."""
    chosen, notes = choose_fields(list(dict.fromkeys(shot.run for shot in shots)), fields)
    if shots[0].run.is_graph:
        from biofilm_abm.render.figures.graph_board import GraphBoard  # networkx is slow to load

        return GraphBoard(shots, chosen, notes, width, dpi)
    return LatticeBoard(shots, chosen, notes, width, dpi)
