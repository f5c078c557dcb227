"""Parts of a lattice that need not end at the edge of a site."""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12


class Piece(NamedTuple):
    """Some sites, and the share of each that it holds."""

    sites: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray) -> "Piece":
        """From a share for every site."""
        return cls(np.arange(len(shares)), shares * 1.0).trimmed()

    def trimmed(self) -> "Piece":
        return Piece(self.sites[self.shares > _ROUNDING], self.shares[self.shares > _ROUNDING])

    def on_all(self, count: int) -> np.ndarray:
        """Its share of each of so many sites."""
        return np.bincount(self.sites, self.shares, count)


def parted(
    piece: Piece, score: np.ndarray, size: np.ndarray, share: float, whole: bool = False
) -> tuple[Piece, Piece]:
    """The `share` of its `size` that has the lowest score, and the rest.

    The sites at the cut are divided between the two, or if they must stay `whole`, go to the one that has more of them.
    """
    _, rank = np.unique(score, return_inverse=True)
    sizes = np.bincount(rank, size[piece.sites] * piece.shares)
    lower = np.clip((share * sizes.sum() - sizes.cumsum()) / np.maximum(sizes, 1e-300) + 1, 0, 1)[rank]
    lower = lower.round() if whole else lower
    first, second = (Piece(piece.sites, piece.shares * part).trimmed() for part in (lower, 1 - lower))
    return first, second
