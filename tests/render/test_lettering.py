import warnings

import pytest
from drawn_runs import made_up_run

from biofilm_abm import save_figure, save_movie
from biofilm_abm.render import lettering


@pytest.mark.parametrize(("save", "name"), [(save_figure, "a.png"), (save_movie, "a.gif")])
def test_letters_that_no_font_has_are_named_once(tmp_path, monkeypatch, save, name):
    monkeypatch.setattr(lettering, "_families", lambda wanted: ([], wanted))
    with pytest.warns(UserWarning) as caught:
        save(made_up_run(title="大腸菌 µ"), tmp_path / name, fields=["sugar"], width=200)
    assert len(caught) == 1 and "letters 大腸菌, so" in str(caught[0].message)


def test_another_font_is_found_for_a_letter_that_ours_lacks(tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        path = save_figure(made_up_run(title="\U0001d49c"), tmp_path / "a.pdf", fields=["sugar"])
    fonts = path.read_bytes().split(b"/BaseFont /")[1:]
    assert any(b"DejaVuSans" not in font[:40] and b"LastResort" not in font[:40] for font in fonts)
