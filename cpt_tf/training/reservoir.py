"""Keep a limited random sample of events that arrive piece by piece."""

import numpy as np

from cpt_tf.training.reader import Piece


class Reservoir:
    """A fair and repeatable sample of at most `size` of the events offered.

    Each event draws a random number, its lot, and those with the lowest lots stay. With
    `keep_first`, all lots are equal, so that the first events stay.
    """

    def __init__(self, size: int, *, keep_first: bool = False) -> None:
        self._size = size
        self._rng = None if keep_first else np.random.default_rng(0)
        self._pieces: list[Piece] = []
        self._lots: list[np.ndarray] = []

    def offer(self, piece: Piece) -> None:
        count = len(piece.events)
        self._pieces.append(piece)
        self._lots.append(np.zeros(count) if self._rng is None else self._rng.random(count))
        if self._count() > 2 * self._size:  # thinning copies the events, so it is done seldom
            self._thin()

    def pieces(self) -> list[Piece]:
        """Return the sample, in the order in which its events were offered."""
        if self._count() > self._size:
            self._thin()
        return list(self._pieces)

    def _count(self) -> int:
        return sum(len(lots) for lots in self._lots)

    def _thin(self) -> None:
        lowest = np.argsort(np.concatenate(self._lots), kind="stable")[: self._size]
        stays = np.zeros(self._count(), bool)
        stays[lowest] = True
        ends = np.cumsum([len(lots) for lots in self._lots])
        before = zip(self._pieces, self._lots, np.split(stays, ends[:-1]), strict=True)
        self._pieces = []
        self._lots = []
        for piece, lots, kept in before:
            if kept.any():
                self._pieces.append(Piece(piece.path, piece.events[kept]))
                self._lots.append(lots[kept])
