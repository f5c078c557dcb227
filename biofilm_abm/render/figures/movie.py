"""Movies of one run, or of several side by side."""

import os
from collections.abc import Sequence
from pathlib import Path

from biofilm_abm.errors import InputError
from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.boards import make_board
from biofilm_abm.render.figures.video import encode
from biofilm_abm.render.lettering import find_fonts
from biofilm_abm.render.runs import Data, Shot, as_runs
from biofilm_abm.render.style import house_style
from biofilm_abm.results.files import checked_path


def movie_board(data: Data, fields: Sequence[str] | None = None, width: int | None = None) -> Board:
    """The figure that a movie is made of."""
    runs = as_runs(data)
    return make_board(
        [Shot(run, caption=run.name if runs[1:] else "") for run in runs], fields, width, dpi=110
    )


@house_style()
def save_movie(
    data: Data,
    path: str | os.PathLike[str],
    *,
    fields: Sequence[str] | None = None,
    fps: float = 10,
    width: int | None = None,
) -> Path:
    """Write an MP4 or a GIF with a frame for each saved time, and return its path.

    `data` is a dataset, or a list or dict of them to show side by side on shared scales. `fields` are
    names such as "biomass", "oxygen" or "exchange:acetate"; the default is the most used. `width` is
    in pixels. If anything fails, `path` is left as it was.
    """
    path = checked_path(path, (".mp4", ".gif"))
    if not 0.1 <= fps <= 50:  # viewers slow down any GIF that is faster
        raise InputError(f"fps: expected 0.1 to 50 frames a second, not {fps}")
    board = movie_board(data, fields, width)
    find_fonts(board.sheet.figure)
    encode(board.pixels, board.times, fps, path)
    return path
