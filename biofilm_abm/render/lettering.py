"""Finding a font for each letter of a figure, and saying so if this computer has none."""

import warnings
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_USUAL = "DejaVu Sans"


def find_fonts(figure: Figure, *, warn: bool = True) -> None:
    """Give text in other scripts the installed fonts that can draw it."""
    usual = _letters(str(findfont(FontProperties(family=_USUAL))))[1]
    lacking: dict[str, None] = {}
    for text in figure.findobj(Text):
        if wanted := {letter for letter in text.get_text() if letter.isprintable()} - usual:
            families, missing = _families(frozenset(wanted))
            text.set_fontfamily([_USUAL, *families])
            if families:
                text.set_fontweight("normal")  # many have no bold, and matplotlib would complain
            lacking |= dict.fromkeys(letter for letter in text.get_text() if letter in missing)
    if lacking and warn:
        warnings.warn(
            f"No installed font has the letters {''.join(lacking)[:40]}, so the picture shows boxes for them. "
            "Install one that does, such as a Noto font, or draw an .svg or the report, whose text the viewer draws.",
            stacklevel=2,
        )


@cache
def _letters(path: str) -> tuple[str, frozenset[str]]:
    """A font's family, and what it can draw at any size. That is nothing for a file that is broken."""
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return "", frozenset()
    # The font of last resort has only boxes.
    real = font.scalable and "lastresort" not in font.family_name.replace(" ", "").lower()
    return font.family_name, frozenset(map(chr, font.get_charmap()) if real else ())


@cache
def _installed() -> list[str]:
    """Files, with those that have come since matplotlib made its list."""
    return sorted({*findSystemFonts(), *(font.fname for font in fontManager.ttflist)})


@cache
def _families(wanted: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Families that have these letters between them, and the letters that none has."""
    families = []
    for path in _installed():
        family, letters = _letters.__wrapped__(path)  # not kept, as there may be thousands of fonts
        if wanted & letters and family not in families:
            if all(font.fname != path for font in fontManager.ttflist):
                fontManager.addfont(path)
            families.append(family)
            wanted -= _letters(str(findfont(FontProperties(family=[family]))))[1]
        if not wanted:
            break
    return families, wanted
