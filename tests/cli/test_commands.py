"""The commands run, check, scenarios and export, as a user meets them."""

import re
import signal
import subprocess
import sys

import imageio_ffmpeg
import pytest
import xarray as xr
from stored_runs import write_scenario

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.scenario import load

SHORT = ["--set", "time.end=2"]
MAIN = "import sys; from biofilm_abm.cli import main; code = main(); "


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_data_a_movie_and_a_report(tmp_path, capsys):
    assert main(["run", "two_node", *SHORT, "--set", "control.p=Nash", "--threads", "1"]) == 0
    printed, folder = capsys.readouterr(), tmp_path / "runs/two_node"
    data = ba.open_run(folder)
    xr.testing.assert_identical(
        data, ba.simulate(ba.load_scenario("two_node", {"time.end": 2, "control.p": 0}))
    )
    assert f"{abs(data.imbalance.values).max():.1e}" in re.search("Worst imbalance.*", printed.out)[0]
    assert "Solving: 2 of 2 h" in printed.err and "\x1b" not in printed.err
    assert imageio_ffmpeg.count_frames_and_secs(str(folder / "movie.mp4"))[0] >= 5
    assert (folder / "report.html").stat().st_size

    assert main(["run", "two_node", *SHORT]) == 2
    assert main(["export", str(folder), "--out", "out/run.nc"]) == 0
    xr.testing.assert_identical(xr.load_dataset("out/run.nc"), data)


def test_a_failing_movie_leaves_the_data_and_the_report(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise OSError("no encoder")

    monkeypatch.setattr("biofilm_abm.render.figures.movie.save_movie", fail)
    assert main(["run", "two_node", *SHORT, "--out", "a run"]) == 1
    assert "Could not make movie.mp4: no encoder" in capsys.readouterr().err
    assert ba.open_run("a run").sizes["time"] == 5
    assert (tmp_path / "a run/report.html").exists()
    assert main(["run", "two_node", *SHORT, "--out", "a run", "--resume", "--no-movie"]) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_terminated_run_says_how_to_go_on(tmp_path):
    arguments = ["run", "two_node", "--set", "time.end=4e5", "--out", "run"]
    command = [sys.executable, "-c", MAIN + "sys.exit(code)", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("Solving"))
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode == 143
    assert "--resume" in said and "Traceback" not in said
    assert (tmp_path / "run/checkpoint.npz").exists()


def test_bad_input_exits_with_2_and_only_debug_shows_a_traceback(tmp_path, capsys):
    arguments = ["run", "two_node", "--set", "control.sigam=1"]
    assert main(arguments) == 2
    assert re.fullmatch(r"Error: .*control\.sigam.*sigma.*\n", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())
    for debugging in (["--debug", *arguments], [*arguments, "--debug"]):
        with pytest.raises(ba.InputError):
            main(debugging)


@pytest.mark.parametrize("arguments", [["--help"], ["check", "dish"], ["scenarios"]])
def test_light_commands_load_no_heavy_library(arguments):
    code = MAIN + "sys.exit(code or ' '.join({'numba', 'mesa', 'matplotlib'} & set(sys.modules)) or 0)"
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)


def test_check_gives_the_size_of_the_run(tmp_path, capsys):
    assert main(["check", str(write_scenario(tmp_path)), "--set", "time.end=150 min"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Sites: +15 \(x = 5, y = 3", printed) and re.search(r"Frames: +11 ", printed)


@pytest.mark.parametrize("name", load.bundled_scenarios())
def test_a_copy_of_a_bundled_scenario_is_the_same_scenario(name, capsys):
    assert main(["scenarios"]) == 0
    assert re.search(f"^{name} ", capsys.readouterr().out, re.MULTILINE)
    assert main(["scenarios", name, "--out", "mine/copy.toml"]) == 0
    assert ba.load_scenario("mine/copy.toml") == ba.load_scenario(name)


def test_a_copy_brings_its_files_and_replaces_no_edited_one(tmp_path, monkeypatch):
    (tmp_path / "bundle").mkdir()
    monkeypatch.setattr(load, "bundled_scenarios", lambda: {"small": write_scenario(tmp_path / "bundle")})
    assert main(["scenarios", "small"]) == 0
    assert ba.load_scenario("small.toml").files
    (tmp_path / "my seed.csv").write_text("edited")
    assert main(["scenarios", "small"]) == 2
    assert (tmp_path / "my seed.csv").read_text() == "edited"
