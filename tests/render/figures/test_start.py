import numpy as np
import pytest
from PIL import Image

import biofilm_abm as ba
from biofilm_abm.cli import main
from biofilm_abm.render.figures.start import starting_state


@pytest.mark.filterwarnings("ignore::biofilm_abm.ScenarioWarning")
@pytest.mark.parametrize("name", ["two_node", "plate"])
def test_the_start_is_the_first_frame_of_the_run(name):
    scenario = ba.load_scenario(name, overrides={"time.end": 0.001, "time.save_every": 0.001})
    start, run = starting_state(scenario), ba.simulate(scenario)
    for variable in ("biomass", "concentration"):
        np.testing.assert_allclose(start[variable][0], run[variable][0], rtol=1e-12)


def test_check_draws_each_region(tmp_path):
    assert main(["check", "plate", "--draw", str(tmp_path / "start.svg")]) == 0
    drawn = (tmp_path / "start.svg").read_text("utf-8")
    assert "Region: agar" in drawn and "Region: drop" in drawn and "Cropped" not in drawn


def test_check_refuses_another_suffix_and_spares_a_mask(tmp_path, capsys):
    assert main(["check", "plate", "--draw", str(tmp_path / "start.txt")]) == 2
    mask = tmp_path / "mask.png"
    Image.fromarray(np.uint8([[0], [255]])).save(mask)
    before = mask.read_bytes()
    assert main(["check", "two_node", "--set", f"regions.spot.mask={mask}", "--draw", str(mask)]) == 2
    assert "is an input" in capsys.readouterr().err and mask.read_bytes() == before
