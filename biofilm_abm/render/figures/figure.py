"""Figures for papers: a frame, a strip of frames, or a profile through time."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.render.figures.boards import make_board
from biofilm_abm.render.figures.profiles import profile_figure
from biofilm_abm.render.figures.sheet import check_width
from biofilm_abm.render.runs import Data, Run, Shot, as_runs
from biofilm_abm.render.style import FIGURE_SUFFIXES, house_style, write_figure
from biofilm_abm.results.files import checked_path

_MOST_TIMES, _PROFILE_TIMES = 24, 7


@house_style()
def save_figure(
    data: Data,
    path: str | os.PathLike[str],
    *,
    fields: Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    profile: bool = False,
    x: float | None = None,
    width: int | None = None,
) -> Path:
    """Write a PNG, SVG or PDF, and return its path.

    One time in `times` (hours; the default is the last) gives a frame, and several give a strip. Each
    is moved to the nearest saved time, which is the one printed. With `profile`, the fields are drawn
    against height, at `x` (µm) or else where there is most biomass. The rest is as in `save_movie`.
    """
    path, runs = checked_path(path, FIGURE_SUFFIXES), as_runs(data)
    check_width(width)
    asked = None if times is None else np.atleast_1d(np.asarray(times, float))
    if asked is not None and not 0 < len(asked) <= _MOST_TIMES:
        raise InputError(f"times: expected 1 to {_MOST_TIMES} times, not {len(asked)}")
    if profile:
        if runs[1:]:
            raise InputError("profile: expected one run, not several")
        spread = np.linspace(runs[0].times[0], runs[0].times[-1], _PROFILE_TIMES)
        frames = sorted(set(_nearest(runs[0], spread if asked is None else asked)))
        return write_figure(profile_figure(runs[0], frames, fields, x, width), path)
    if x is not None:
        raise InputError("x: it places a profile, so ask for a profile too")
    if asked is None:
        asked = np.array([min(run.times[-1] for run in runs)])
    moments = [(run, frame) for run in runs for frame in _nearest(run, asked)]
    shown = {run.times[frame] for run, frame in moments}
    shots = []
    for run, frame in moments:
        words = [run.name] * (len(runs) > 1) + [f"{run.times[frame]:g} h"] * (len(shown) > 1)
        shots.append(Shot(run, frame, ", ".join(words)))
    board = make_board(shots, fields, width, dpi=200)
    board.show(shown.pop() if len(shown) == 1 else None)
    return write_figure(board.sheet.figure, path)


def _nearest(run: Run, times: np.ndarray) -> list[int]:
    first, last = run.times[0], run.times[-1]
    for time in times:
        if not first * (1 - 1e-6) <= time <= last * (1 + 1e-6):
            raise InputError(f"times: {run} has frames from {first:g} to {last:g} h, and none at {time:g} h")
    return [int(np.abs(run.times - time).argmin()) for time in times]
