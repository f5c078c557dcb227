"""The time to make a movie, against redrawing the same figure with savefig for each frame.

Run as `python benchmarks/movie.py [RUN_FOLDER]`. Without a folder it simulates `dish`.
"""

import io
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import biofilm_abm as ba
from biofilm_abm.render.figures.movie import movie_board, save_movie
from biofilm_abm.render.figures.video import encode
from biofilm_abm.render.style import house_style


@house_style()
def save_movie_slowly(data: xr.Dataset, path: Path) -> None:
    """As matplotlib's own movie writer works: one figure, updated, and saved raw into the same encoder."""
    board = movie_board(data)
    width, height = board.sheet.canvas.get_width_height()

    def redraw(hours: float) -> np.ndarray:
        board.show(hours)
        raw = io.BytesIO()
        board.sheet.figure.savefig(raw, format="rgba")
        return np.frombuffer(raw.getbuffer(), np.uint8).reshape(height, width, 4)

    encode(redraw, board.times, 10, path)


def measure(data: xr.Dataset, repeats: int = 3) -> dict[str, float]:
    """Seconds from dataset to MP4 in both ways (the best of `repeats`, taken in turn), and their ratio."""
    ways = {"save_movie": save_movie, "savefig": save_movie_slowly}
    best = dict.fromkeys(ways, np.inf)
    with TemporaryDirectory() as folder:
        for _ in range(repeats):
            for name, save in ways.items():
                start = time.perf_counter()
                save(data, Path(folder, "movie.mp4"))
                best[name] = min(best[name], time.perf_counter() - start)
    return best | {"ratio": best["savefig"] / best["save_movie"]}


if __name__ == "__main__":
    print(measure(ba.open_run(sys.argv[1]) if sys.argv[1:] else ba.simulate(ba.load_scenario("dish"))))
