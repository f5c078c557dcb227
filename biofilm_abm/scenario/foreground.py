"""Telling what is inside a picture from its background, by the level of each pixel: (plane, row, column).

Inside is what is lighter than halfway. The exceptions are label images, whose dark levels are objects too, and stray
pixels, which would move the halfway mark.
"""

from collections.abc import Iterator

import numpy as np

from biofilm_abm.errors import InputError
from biofilm_abm.scenario.pictures import strips

_CHOOSE = "give the region a threshold, above which a pixel is inside, or a label"
_SURVEYED = 2**21  # the most pixels that are searched for faint objects


def foreground(
    levels: np.ndarray, white: int, notes: list[str], *, lossy: bool, coloured: bool
) -> np.ndarray:
    """Which pixels are inside. Stray pixels are mended in `levels` itself."""
    values, counts = census(levels)
    if (
        len(values) > 2
        and not lossy
        and not _numbered(values)
        and _mend_strays(levels, values, counts, notes)
    ):
        values, counts = census(levels)
    if len(values) == 1:
        return levels > white / 2
    low, half = values[0], (values[0] + values[-1]) / 2
    if values[1] > half:
        return levels > half
    counted = _numbered(values) and (white == 1 or values[-1] < white / 2)  # too dark to be shades
    if counted and len(values) <= 8 and not lossy:
        return levels > 0
    if lossy or not _in_patches(levels, values, counts) or _fringed(levels, values, counts):
        _check_shades(levels, values, half, notes, lossy=lossy)
        if counted:
            notes.append(f"inside is what is above {half:g}; if the levels are labels, give threshold = 0")
        return levels > half
    found = f"the picture has flat areas at {len(values)} levels ({listed(values)})"
    if low != 0 or (not _numbered(values) and 0 < values[counts.argmax()] <= half):
        raise InputError(f"{found}, and it is unclear which are background; {_CHOOSE}")
    if not (coloured or _numbered(values)):
        notes.append(f"{found}, so it is read as a label image, with all but 0 inside; otherwise {_CHOOSE}")
    return levels > 0


def census(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels that occur, in order, and how many pixels have each."""
    if levels.dtype.kind == "u" and levels.itemsize <= 2:
        counts = np.zeros(2**16, np.int64)
        for strip in strips(levels):
            counts += np.bincount(levels[strip].ravel(), minlength=2**16)
        return np.flatnonzero(counts).astype(float), counts[counts > 0]
    values, counts = np.unique(levels, return_counts=True)
    return values.astype(float), counts


def listed(values: np.ndarray) -> str:
    """Levels or labels as a message gives them."""
    words = [f"{value:.10g}" for value in (values if len(values) <= 8 else [*values[:6], values[-1]])]
    return ", ".join(words if len(values) <= 8 else [*words[:-1], "...", words[-1]])


def _numbered(values: np.ndarray) -> bool:
    """Whether the levels count up from 0 with few gaps, as the numbers of objects do."""
    return bool(values[0] == 0 and values[-1] <= 2 * len(values) and (values % 1 == 0).all())


def _pairs(array: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Views of each pixel and its neighbour: right, left, below and above."""
    for one, other in ((np.s_[..., :-1], np.s_[..., 1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        yield array[one], array[other]
        yield array[other], array[one]


def _with_neighbour(levels: np.ndarray, relation: np.ufunc, sides: slice) -> np.ndarray:
    """Which pixels stand in `relation` to a neighbour on one of these sides."""
    found = np.zeros(levels.shape, bool)
    for (marks, _), pair in list(zip(_pairs(found), _pairs(levels), strict=True))[sides]:
        marks |= relation(*pair)
    return found


def _in_patches(levels: np.ndarray, values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the levels up to halfway, but for the darkest, are objects and not edges, noise or a slope."""
    disputed = (levels > values[0]) & (levels <= (values[0] + values[-1]) / 2)
    count = np.count_nonzero(disputed)
    if _numbered(values):
        on_slope = np.count_nonzero(disputed & _with_neighbour(levels, np.less, np.s_[:]))
        if on_slope < 0.1 * count or (counts[1:].max() < 4 and on_slope < 0.9 * count):  # tiny objects
            return True
    for sides in (np.s_[:2], np.s_[2:]):
        disputed &= _with_neighbour(levels, np.equal, sides)
    if np.count_nonzero(disputed) < 0.75 * count:
        return False
    step, steps, jumps = 2 * np.median(np.diff(values)), 0, 0
    for strip in strips(levels) if len(values) > 16 else ():
        for axis in (0, 1):
            changes = abs(np.diff(levels[strip].astype(float), axis=axis))
            steps += int(np.count_nonzero(changes))
            jumps += int(np.count_nonzero(changes > step))
    return jumps >= 0.25 * steps


def _fringed(levels: np.ndarray, values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the patches are only the soft edges of light shapes, in a picture that has been enlarged."""
    if (
        len(values) < 5
        or 2 * values[3] > values[0] + values[-1]
        or _numbered(values)
        or counts[-1] < 3 * np.median(counts[1:-1])
    ):
        return False
    survey = _survey(levels)
    marked, inside = survey > values[0], survey > (values[0] + values[-1]) / 2
    return bool(np.count_nonzero(_apart(marked, inside)) < 0.1 * np.count_nonzero(marked & ~inside))


def _survey(levels: np.ndarray) -> np.ndarray:
    step = int(np.ceil(np.sqrt(levels.size / _SURVEYED)))
    return levels[:, ::step, ::step].astype(np.float32)


def _apart(marked: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The marked objects of which no pixel is inside."""
    from scipy import ndimage

    objects, _ = ndimage.label(marked, np.ones((3, 3, 3)))
    return marked & ~np.isin(objects, objects[inside])


def _area(marked: np.ndarray) -> int:
    """The marked pixels, without specks and thin lines."""
    from scipy import ndimage

    return int(np.count_nonzero(ndimage.binary_opening(marked, np.ones((1, 3, 3)))))


def _mend_strays(levels: np.ndarray, values: np.ndarray, counts: np.ndarray, notes: list[str]) -> bool:
    """Give hot and dead pixels the median of their neighbours, and say whether there were any.

    They are few, alone or in pairs, and beyond a gap in the levels, in a picture that has shapes without them.
    """
    few, mended = max(10, levels.size // 500), False
    for kind, order, gap in (("hot", np.s_[::-1], 0.25), ("dead", np.s_[:], 0.05)):
        ranked, passed = values[order], counts[order].cumsum()
        far = ranked[int(np.searchsorted(passed, levels.size - few))]
        wide = abs(np.diff(ranked)) > gap * abs(ranked[1:] - far)
        cuts = np.flatnonzero(wide & (passed[:-1] <= few) & (ranked[1:] != far))
        for cut in cuts[::-1][:8]:
            strays = levels > ranked[cut + 1] if kind == "hot" else levels < ranked[cut + 1]
            places = np.argwhere(strays)
            if _around(strays, places).sum(axis=0).max() > 2:
                continue
            if _has_shapes(levels > (ranked[cut + 1] + far) / 2):
                levels[tuple(places.T)] = np.sort(_around(levels, places), axis=0)[4]
                notes.append(
                    f"{len(places)} lone pixels far beyond the other levels ({listed(ranked[: cut + 1])}) were taken "
                    f"for {kind} pixels, and given their neighbours' level; to keep them, {_CHOOSE}"
                )
                (values, counts), mended = census(levels), True
                break
    return mended


def _around(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The nine pixels at and around each place, mirrored at the picture's edge."""

    def moved(axis: int, step: int) -> np.ndarray:
        last = array.shape[axis] - 1
        return (last - abs(last - abs(places[:, axis] + step))).clip(0)

    return np.array([array[places[:, 0], moved(1, i), moved(2, j)] for i in (-1, 0, 1) for j in (-1, 0, 1)])


def _has_shapes(marked: np.ndarray) -> bool:
    """Whether neighbours are marked alike much more often than by chance."""
    share = np.count_nonzero(marked) / marked.size
    unlike = sum(np.count_nonzero(one != other) for one, other in _pairs(marked)) / (4 * marked.size)
    return bool(unlike < 0.7 * 2 * share * (1 - share))


def _check_shades(
    levels: np.ndarray, values: np.ndarray, half: float, notes: list[str], *, lossy: bool
) -> None:
    """Say so if the halfway mark of a photograph leaves objects out, or cuts through much of it."""
    survey, span = _survey(levels), values[-1] - values[0]
    inside = survey > half
    if inside.all():
        return
    ground = np.median(survey[~inside])
    least = span / 25 if lossy else 1.5 if levels.dtype.kind != "f" else span / 1000
    noise = max(1.5 * np.median(abs(survey[~inside] - ground)), least)
    marked = survey > min(ground + 6 * noise, half)
    faint, held = _apart(marked, inside), np.count_nonzero(inside)
    found = f"the picture has {len(values)} shades, and inside is what is above {half:.6g}, halfway up"
    if _area(faint) > 0.05 * held:
        raise InputError(
            f"{found}; that would leave out fainter objects, of about {np.median(survey[faint]):.6g} on a "
            f"background of {ground:.6g}; {_CHOOSE}"
        )
    near = abs(survey - half) < span / 10
    if faint.any():
        notes.append(f"{found}, which leaves out fainter spots; to choose otherwise, {_CHOOSE}")
    elif near.sum() > 0.25 * min(held, inside.size - held) or _area(near | marked & ~inside) > 0.02 * held:
        notes.append(f"{found}, but much of it is near that level; to choose another, {_CHOOSE}")
