"""Movies are checked by decoding them and reading the colours of their pixels."""

import sys
import tracemalloc

import imageio.v2 as imageio
import matplotlib
import numpy as np
import pytest
from drawn_runs import made_up_run, with_memory
from matplotlib import colormaps
from matplotlib.colors import rgb_to_hsv, to_rgb
from PIL import Image, ImageSequence

from biofilm_abm import InputError, RunError, save_movie
from biofilm_abm.render.figures.board import Board
from biofilm_abm.render.figures.movie import movie_board
from biofilm_abm.render.style import house_style

WHITE, AGAR, WALL = (255, 255, 255), (234, 223, 195), (140, 140, 140)


@pytest.fixture
def board_of():
    with house_style():
        yield movie_board


def decoded(path):
    if path.suffix == ".gif":
        with Image.open(path) as gif:
            return [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    with imageio.get_reader(path) as reader:
        return list(reader.iter_data())


def colour_at(picture, board, panel, x, y):
    """The pixel at a place in µm."""
    column, row = board.images[panel].axes.transData.transform((x, y))
    return picture[len(picture) - 1 - int(row), int(column), :3].astype(int)


def colour_of(name, share):
    return pytest.approx(255 * np.array(colormaps[name](float(share))[:3]), abs=6)


def words(board):
    return " ".join(text.get_text() for text in board.sheet.figure.texts)


@pytest.mark.parametrize("suffix", [".mp4", ".gif"])
def test_a_patch_keeps_its_place_and_the_scale_stays_fixed(tmp_path, board_of, suffix):
    data = made_up_run(frames=3)
    data["concentration"][:] = 0
    data["concentration"][:, 0, 8:, :5] = np.array([2.0, 8.0, 4.0])[:, None, None]  # the top left corner
    frames = decoded(save_movie(data, tmp_path / f"a b{suffix}", fields=["sugar"], width=401))
    board = board_of(data, ["sugar"], 401)
    assert frames[0].shape[1] == 400
    for frame, share in zip(frames, [0.25, 1.0, 0.5], strict=True):
        assert colour_at(frame, board, 0, 25, 100) == colour_of("viridis", share)
        for elsewhere in [(175, 100), (25, 20)]:
            assert colour_at(frame, board, 0, *elsewhere) == colour_of("viridis", 0)


@pytest.mark.parametrize("shape", [(12, 20), (4, 5, 6), (3,)])
def test_pasted_frames_are_what_matplotlib_would_draw(board_of, shape):
    board = board_of(made_up_run(shape, species=("a", "b")), ["biomass", "exchange:acid"], 700)
    other = board.pixels(0).astype(int)
    pasted = board.pixels(4).astype(int)
    board.show(4)
    board.sheet.canvas.draw()
    drawn = np.asarray(board.sheet.canvas.buffer_rgba())
    unlike, unlike_other = ((np.abs(frame - drawn).max(axis=2) > 8).mean() for frame in (pasted, other))
    assert unlike < 0.1 * unlike_other
    assert (pasted[:40] != other[:40]).any(), "the clock did not move"


def test_release_is_red_uptake_is_blue_and_the_ground_shows(board_of):
    data = made_up_run()
    data["blocked"][:2], data["blocked"][:, :2] = 1, 2
    data["biomass"].values[..., data["blocked"].values > 0] = 0
    data["biomass"][..., 15:] = 0
    data["exchange"][..., :6, :], data["exchange"][..., 6:, :] = 4, -1
    board = board_of(data, ["exchange:acid", "eat"])
    picture = board.pixels(0)
    assert colour_at(picture, board, 0, 85, 45) == colour_of("coolwarm", 1)
    assert colour_at(picture, board, 0, 85, 95) == colour_of("coolwarm", 0.25)  # by the square root
    for panel in (0, 1):
        for place, colour in [((85, 5), AGAR), ((5, 65), WALL), ((175, 65), WHITE)]:
            assert tuple(colour_at(picture, board, panel, *place)) == colour


@pytest.mark.parametrize("field", ["sugar", "exchange:acid"])
def test_each_label_of_a_colour_bar_stands_at_the_colour_of_its_value(board_of, field):
    board = board_of(made_up_run(), [field])
    picture, bar, (scale,) = board.pixels(0), board.sheet.figure.axes[1], board.scales.values()
    inner = [label for label in bar.get_yticklabels() if 0.02 < label.get_position()[1] < 0.98]
    assert len(inner) >= 3
    for label in inner:
        column, row = bar.transData.transform((0.4, label.get_position()[1]))
        painted = scale.paint(np.array([[float(label.get_text().replace("−", "-"))]]))[0]
        assert picture[-1 - int(row), int(column)].astype(int) == pytest.approx(painted.astype(int), abs=5)


@pytest.mark.parametrize(("least", "ends"), [(0.413, (0, 0.59)), (0.2, (0, 0.8)), (0.5, (0, 0.5))])
def test_allocations_share_a_scale_from_zero_to_the_most_that_cells_have(board_of, least, ends):
    data = made_up_run()
    data["allocation"][:, 0], data["allocation"][:, 1] = least, 1 - least
    data["biomass"][..., 0], data["allocation"][..., 0] = 0, 1
    assert [(scale.low, scale.high) for scale in board_of(data, ["allocation"]).scales.values()] == [ends] * 2


def test_the_scale_bar_is_as_long_as_it_says(board_of):
    board = board_of(made_up_run(), ["sugar"])
    (label,) = [text.get_text() for text in board.sheet.figure.texts if text.get_text().endswith("µm")]
    pixels_per_um = board.images[0].get_window_extent().width / 200
    length = board.sheet.figure.artists[-1].get_window_extent().width
    assert length / pixels_per_um == pytest.approx(float(label.split()[0]), rel=0.005)


def test_species_show_as_sectors_and_own_their_pathways(board_of):
    data = made_up_run(species=("a", "b"))
    data["biomass"][:] = 0
    data["biomass"][:, 0, :, :10] = data["biomass"][:, 1, :, 10:] = 3
    board = board_of(data, ["biomass", "b.eat"])
    picture = board.pixels(0)
    assert tuple(colour_at(picture, board, 0, 45, 55)) == (0, 158, 115)
    assert tuple(colour_at(picture, board, 0, 155, 55)) == (230, 159, 0)
    assert tuple(colour_at(picture, board, 1, 45, 55)) == WHITE
    assert tuple(colour_at(picture, board, 1, 155, 55)) != WHITE


def test_runs_side_by_side_share_scales_and_the_clock(board_of):
    low, high = made_up_run(frames=2), made_up_run((24, 40), frames=4)
    low["concentration"][:], high["concentration"][:] = 1, 4
    low["concentration"][1] = 2
    board = board_of({"low": low, "high": high}, ["sugar"])
    picture = board.pixels(6)
    assert list(board.times) == [0, 2, 4, 6]
    assert colour_at(picture, board, 0, 55, 55) == colour_of("viridis", 0.5)
    assert colour_at(picture, board, 1, 55, 55) == colour_of("viridis", 1)
    assert tuple(colour_at(picture, board, 0, 300, 200)) == WHITE  # beyond the smaller lattice
    assert "low, to 2 h" in words(board)


def test_3d_has_a_section_through_the_colony_and_sums_from_above(board_of):
    data = made_up_run((6, 5, 8))
    data["biomass"][:] = 0
    data["biomass"][:, 0, 1, :3, 6] = 2  # a pillar 30 µm high
    board = board_of(data, ["biomass"])
    picture = board.pixels(0)
    assert "z = 15 µm" in words(board) and "fg/µm²" in words(board)
    assert [scale.high for scale in board.scales.values()] == [2, 60]
    for panel, inside, outside in [(0, (65, 25), (65, 35)), (1, (65, 15), (65, 45))]:
        assert colour_at(picture, board, panel, *inside) == colour_of("YlGn", 1)
        assert tuple(colour_at(picture, board, panel, *outside)) == WHITE


def test_deep_agar_is_cropped_unless_only_the_medium_is_drawn(board_of):
    data = made_up_run((100, 40))
    data["blocked"][:90] = 1
    data["biomass"][..., :90, :] = 0
    cropped, whole = board_of(data, ["biomass", "sugar"]), board_of(data, ["sugar"])
    assert 700 < cropped.images[1].get_extent()[2] < 900 and "Cropped" in words(cropped)
    assert whole.images[0].get_extent()[2] == 0 and "Cropped" not in words(whole)


def test_a_site_shows_even_if_sites_outnumber_pixels(board_of):
    data = made_up_run((4, 600), frames=1)
    data["concentration"][:] = 0
    data["concentration"][..., 5::50] = 1
    board = board_of(data, ["sugar"], 240)
    picture = board.pixels(0)
    greens = np.array([colour_at(picture, board, 0, x, 20)[1] for x in np.arange(5, 6000, 5)])
    assert (np.diff((greens > 20).astype(int)) == 1).sum() == 12


def test_two_sites_are_nodes_with_their_curves(board_of):
    data = made_up_run((2, 1))
    data["concentration"][:, 0, :, 0] = [[0, 4], [1, 3], [2, 2], [3, 1]]
    board = board_of(data, ["sugar"])
    board.show(6)
    lower, upper = board.cursors[0].axes.collections[0].get_segments()
    assert lower.tolist() == [[0, 0], [2, 0.25], [4, 0.5], [6, 0.75]] and upper[0, 1] == 1
    nodes = board.nodes[0][0]
    assert nodes.get_offsets()[0, 1] < nodes.get_offsets()[1, 1]
    assert 255 * nodes.get_facecolor()[0, :3] == colour_of("viridis", 0.75)


@pytest.mark.parametrize("suffix", [".mp4", ".gif"])
def test_memory_does_not_grow_with_the_frames(tmp_path, suffix):
    data, peaks = made_up_run(frames=44), []
    for frames in (4, 44):
        tracemalloc.start()
        save_movie(data.isel(time=slice(frames)), tmp_path / f"m{suffix}", fields=["sugar"], width=500)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    frames = decoded(tmp_path / f"m{suffix}")
    assert len(frames) == 44
    assert peaks[1] - peaks[0] < 3 * frames[0].nbytes


@pytest.mark.parametrize("suffix", [".mp4", ".gif"])
def test_a_movie_that_is_interrupted_leaves_the_old_one(tmp_path, monkeypatch, suffix):
    path, pixels = tmp_path / f"movie{suffix}", Board.pixels
    path.write_bytes(b"old")

    def interrupted(board, time):
        if time == 14:  # not one of the frames that a GIF's palette is made from
            raise KeyboardInterrupt
        return pixels(board, time)

    monkeypatch.setattr(Board, "pixels", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_movie(made_up_run(frames=9), path, fields=["sugar"], width=200)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize("broken", ["program", "encoder"])
def test_a_failing_ffmpeg_is_an_error_and_leaves_no_file(tmp_path, monkeypatch, broken):
    if broken == "program":
        monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "absent"))
    else:
        monkeypatch.setattr("biofilm_abm.render.figures.video._H264", "-c:v absent -f mp4")
    with pytest.raises(RunError, match=r"movie\.mp4"):
        save_movie(made_up_run(), tmp_path / "movie.mp4", fields=["sugar"], width=200)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
@pytest.mark.parametrize("suffix", [".mp4", ".gif"])
@pytest.mark.parametrize("missing", [5, 1500])
def test_a_movie_that_does_not_fit_gives_our_error_and_none_of_ffmpeg(tmp_path, capfd, suffix, missing):
    import resource

    def save(name):
        return save_movie(made_up_run(), tmp_path / f"{name}{suffix}", fields=["sugar"], width=200)

    limits, whole = resource.getrlimit(resource.RLIMIT_FSIZE), save("whole")
    resource.setrlimit(resource.RLIMIT_FSIZE, (whole.stat().st_size - missing, limits[1]))
    try:
        with pytest.raises(RunError, match="File too large"):
            save("cut")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [whole] and not capfd.readouterr().err


def test_the_callers_matplotlib_settings_neither_matter_nor_change(tmp_path):
    data = made_up_run(frames=1)
    usual = save_movie(data, tmp_path / "a.gif", fields="sugar", width=200).read_bytes()
    with matplotlib.rc_context({"figure.facecolor": "red", "text.usetex": True}):
        assert save_movie(data, tmp_path / "b.gif", fields="sugar", width=200).read_bytes() == usual
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize(
    ("data", "name", "options", "message"),
    [
        (made_up_run(), "m.avi", {}, "ends in .mp4 or .gif"),
        (made_up_run(), "m.mp4", {"fps": 0}, "fps"),
        (made_up_run(), "m.mp4", {"width": 10}, "width"),
        (made_up_run(), "m.mp4", {"fields": ["suger"]}, "Did you mean 'sugar'"),
        (made_up_run(frames=0), "m.mp4", {}, "no frame"),
        (made_up_run()[["ledger", "blocked"]], "m.mp4", {}, "output.fields"),
        ([made_up_run(), made_up_run((3,))], "m.mp4", {}, "side by side"),
        ([], "m.mp4", {}, "at least one run"),
        ("runs/dish", "m.mp4", {}, "open_run"),
    ],
)
def test_bad_requests_are_refused(tmp_path, data, name, options, message):
    with pytest.raises(InputError, match=message):
        save_movie(data, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [(12, 20), (4, 5, 6)])
def test_memory_is_drawn_only_on_cells_and_may_be_negative(board_of, shape):
    board = board_of(with_memory(made_up_run(shape)), ["memory"])
    sections = [scale for (_, above), scale in board.scales.items() if not above]
    assert [(scale.low, scale.high) for scale in sections] == [(0, 6), (-2, 2)]
    assert max(scale.high for scale in board.scales.values()) == 6  # empty sites hold 1000
    picture, panel = board.pixels(2), len(shape) - 1
    assert tuple(colour_at(picture, board, panel, 5, 15)) == WHITE
    assert tuple(colour_at(picture, board, panel, 35, 15)) == (84, 48, 5)


@pytest.mark.parametrize("count", [2, 7, 20])
def test_no_species_is_blue_like_uptake_or_red_like_release(board_of, count):
    board = board_of(made_up_run(species=[f"s{n}" for n in range(count)]), ["biomass"])
    for colour in board.species.values():
        hue, saturation, _ = rgb_to_hsv(to_rgb(colour))
        assert not saturation or 20 < 360 * hue < 180 or 280 < 360 * hue < 345
