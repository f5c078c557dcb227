import pytest
from drawn_runs import made_up_run
from PIL import Image

from biofilm_abm.cli import main
from biofilm_abm.results.store import STORE, create_store


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name in ("first", "second"):
        (folder / name).mkdir()
        create_store(folder / name / STORE, made_up_run())
    return folder


@pytest.fixture(autouse=True)
def _among_the_runs(runs, monkeypatch):
    monkeypatch.chdir(runs)


def render(line):
    return main(["render", *line.split()])


def test_the_suffix_chooses_what_is_made(runs):
    assert render("first --fields sugar --width 200") == 0
    assert (runs / "first/movie.mp4").read_bytes()[4:8] == b"ftyp"
    assert render("first --out page.html") == 0
    assert "<h1>Made up</h1>" in (runs / "page.html").read_text(encoding="utf-8")
    assert render("first --out profile.svg --profile --x 42 --fields sugar") == 0
    assert "x = 45 µm" in (runs / "profile.svg").read_text(encoding="utf-8")


def test_several_runs_go_side_by_side(runs):
    assert render("first second --out both.gif --fields sugar,biomass --width 320 --fps 4") == 0
    with Image.open(runs / "both.gif") as gif:
        assert (gif.width, gif.n_frames, gif.info["duration"]) == (320, 4, 250)
    assert render("first second --out strip.svg --fields acid --times 0,4") == 0
    assert "second, 4 h" in (runs / "strip.svg").read_text(encoding="utf-8")


def test_a_comma_may_be_part_of_a_name(runs):
    data = made_up_run()
    names = ["2,3-butanediol" if name == "acid" else name for name in data.metabolite.values]
    (runs / "diol").mkdir()
    create_store(runs / "diol" / STORE, data.assign_coords(metabolite=names))
    assert render("diol --out diol.svg --fields sugar,2,3-butanediol,exchange:2,3-butanediol") == 0
    drawn = (runs / "diol.svg").read_text(encoding="utf-8")
    assert "sugar" in drawn and ">2,3-butanediol" in drawn and "Exchange: 2,3-butanediol" in drawn


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent", "absent"),
        ("first second", "--out"),
        ("first --out a.txt", ".mp4"),
        ("first --times 2", "--times does not apply"),
        ("first --out a.png --times soon", "expected hours"),
        ("first second --out a.html", "one run"),
    ],
)
def test_bad_input_exits_with_2(capsys, line, message):
    assert render(line) == 2
    assert message in capsys.readouterr().err
