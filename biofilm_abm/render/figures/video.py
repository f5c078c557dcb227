"""Encoding frames through imageio, one at a time."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import imageio_ffmpeg
import numpy as np

from biofilm_abm.results.files import draft_of

# Players assume the BT.709 colours for large frames, so convert to those and say so.
_H264 = (
    "-vf scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709 -color_primaries bt709 "
    "-color_trc bt709 -preset ultrafast -crf 20 -movflags +faststart -f mp4"
)
# ffmpeg would hold every frame while it chose a palette. It gets a few beforehand: each has all colour bars.
_GIF = (
    "-lavfi split[a][b];[a]trim=end_frame={0},palettegen[p];[b]trim=start_frame={0},setpts=PTS-STARTPTS[c];"
    "[c][p]paletteuse=dither=none:diff_mode=rectangle -final_delay 150 -f gif"
)
_PALETTE_FRAMES = 5


def encode(draw: Callable[[float], np.ndarray], times: np.ndarray, fps: float, path: Path) -> None:
    """Write `draw(time)`, (row, column, rgba) bytes of even sizes, for each time, as MP4 or GIF."""
    samples, gif = times[:0], path.suffix.lower() == ".gif"
    options = {"codec": "libx264", "output_params": _H264.split()}
    if gif:
        samples = np.unique(times[np.linspace(0, len(times) - 1, _PALETTE_FRAMES).astype(int)])
        options = {"codec": "gif", "pixelformat": "pal8", "output_params": _GIF.format(len(samples)).split()}
    with draft_of(path) as draft:
        # The draft's own suffix means nothing to imageio, and the options above choose the format.
        file: Any = imageio.imopen(draft, "w", plugin="FFMPEG", extension=".mp4", legacy_mode=True)
        with (
            file,
            file.legacy_get_writer(
                fps=fps, quality=None, macro_block_size=1, ffmpeg_log_level="fatal", **options
            ) as writer,
        ):
            for frame in map(draw, chain(samples, times)):
                try:
                    writer.append_data(frame)
                except (OSError, RuntimeError):
                    raise _failure(draft) from None
        # imageio ignores ffmpeg's exit code, and would pass off half a movie as a whole one.
        if not _is_whole(draft, len(times), gif):
            raise _failure(draft)


def _is_whole(path: Path, frames: int, gif: bool) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-2, 2)
            ended = not gif or file.read() == b"\0;"
        return ended and imageio_ffmpeg.count_frames_and_secs(path)[0] == frames
    except (OSError, RuntimeError):
        return False


def _failure(draft: Path) -> OSError:
    """The cause, which ffmpeg keeps to itself. If it is the disk, a write of our own meets it too."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error
    return OSError("ffmpeg could not be started, or stopped before the end of the movie")
