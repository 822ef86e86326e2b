"""The integral over temperature of a law of T and x, such as an enthalpy in a field map.

A table for each position would not fit in memory. So each position walks along a common grid of
temperatures as it warms or cools, and keeps only the polynomial that holds where it is. A piece
of the grid is halved, for that position alone, until a quartic follows the law on each part.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, spread, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.types import Floats, Indices, Mask
from thinfem.model.laws.ramps import in_force
from thinfem.model.laws.values import Value

PER_OCTAVE = 64
"""Pieces of the grid. With five samples each, those are 0.8 K apart at 300 K."""

DENSE = 16
"""The parts that pieces begin with in an octave where those samples are found to miss a peak."""

SURVEYED = 8
"""The positions at which each octave is searched for such peaks."""

ROUGH = 1e-4
"""A part is halved while the fourth difference of its samples is above this share of them."""

FINEST = 2.0**-12
"""The shortest part, as a share of its piece: 1 mK at 300 K. There a jump becomes a ramp."""

BATCH = 20_000
"""Pieces that are tabulated at once."""

SHARES = np.linspace(0, 1, 5)
FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
BOOLE = np.array([7, 32, 12, 32, 7]) / 90
TO_POWERS = np.linalg.inv(np.vander(SHARES, increasing=True))
POWERS = np.arange(5)


@dataclass(frozen=True)
class _Parts(Columns):
    """Parts of pieces, counted from the end of the piece that is nearer to the reference.

    Attributes:
        owner: The number of each one's pair of a position and a piece.
        start: As a share of the piece.
        length: Likewise.
        samples: The law at five even steps, shape (parts, 5).
    """

    owner: Indices
    start: Floats
    length: Floats
    samples: Floats

    @property
    def areas(self) -> Floats:
        """The integrals, in units of the piece's width."""
        return self.length * (self.samples @ BOOLE)


def _is_rough(samples: Floats) -> Mask:
    return np.abs(samples @ FOURTH_DIFFERENCE) > ROUGH * np.abs(samples @ BOOLE)


class PointwiseIntegral:
    """The integral of a law of T and x from the reference temperature, for fixed positions."""

    def __init__(self, law: Value, reference: float, x: Floats) -> None:
        self.law = law
        self._reference = reference
        self._x = np.ascontiguousarray(x.T)
        self._scale = reference or 1.0
        self._dense: dict[int, bool] = {}
        # For each position: a knot and the integral up to it; and its part beyond that knot, as
        # the rise at its start, its signed width, the integral up to it, and the law's polynomial.
        self._knot = np.zeros(len(x), int)
        self._at_knot = np.zeros(len(x))
        self._start = np.full(len(x), np.nan)
        self._width = np.ones(len(x))
        self._at_start = np.zeros(len(x))
        self._polynomial = np.zeros((len(POWERS), len(x)))

    def _rise(self, knot: Indices) -> Floats:
        return self._scale * np.expm1(knot * (np.log(2) / PER_OCTAVE))

    def _extent(self, piece: Indices) -> tuple[Floats, Floats]:
        """The rise at the end of each piece that is nearer the reference, and its signed width."""
        near = self._rise(piece + (piece < 0))
        return near, self._rise(piece + (piece >= 0)) - near

    def _kelvin(self, piece: Indices, shares: Floats) -> Floats:
        near, width = self._extent(piece)
        return np.maximum(self._reference + near[:, None] + width[:, None] * shares, 1e-6)

    def _sample(self, position: Indices, piece: Indices, shares: Floats) -> Floats:
        T = self._kelvin(piece, shares)
        x = self._x.take(np.repeat(position, T.shape[1]), axis=1)
        with in_force(None):  # the table has ramps of its own
            return self.law(T.ravel(), x).reshape(T.shape)

    def _hides_peaks(self, octave: int) -> bool:
        """Whether closer samples, at a few positions, show what a piece's own five do not."""
        if octave not in self._dense:
            count = self._x.shape[1]
            position = np.unique(np.linspace(0, count - 1, SURVEYED).astype(int))
            pieces = np.tile(octave * PER_OCTAVE + np.arange(PER_OCTAVE), len(position))
            T = self._kelvin(pieces, np.linspace(0, 1, 4 * DENSE + 1))
            x = self._x.take(np.repeat(position, T.size // len(position)), axis=1)
            try:
                close = self.law.raw(T.ravel(), x).reshape(T.shape)
            except ModelError:  # it need not hold in the whole octave, but may hide a peak in it
                self._dense[octave] = True
                return True
            own = close[:, ::DENSE]
            quartic = np.vander(np.linspace(0, 1, T.shape[1]), 5, True) @ TO_POWERS @ own.T
            missed = np.abs(close - quartic.T).max(axis=1) > 100 * ROUGH * np.abs(own @ BOOLE)
            self._dense[octave] = bool((missed & ~_is_rough(own)).any())
        return self._dense[octave]

    def _parts(self, position: Indices, piece: Indices) -> _Parts:
        """The parts on which quartics follow the law, for pairs of a position and a piece."""
        octaves, octave = np.unique(piece // PER_OCTAVE, return_inverse=True)
        counts = np.array([DENSE if self._hides_peaks(it) else 1 for it in octaves.tolist()])
        owner, number = spread(counts[octave])
        length = 1 / counts[octave][owner]
        shares = (number[:, None] + SHARES) * length[:, None]
        samples = self._sample(position[owner], piece[owner], shares)
        parts = _Parts(owner, number * length, length, samples)
        found = []
        while (rough := _is_rough(parts.samples)).any():
            ramps = rough & (parts.length <= FINEST)
            first, last = parts.samples[ramps][:, [0, -1]].T
            parts.samples[ramps] = first[:, None] + (last - first)[:, None] * SHARES
            found.append(parts[~rough | ramps])
            parts = self._halved(parts[rough & ~ramps], position, piece)
        return _Parts.joined([*found, parts])

    def _halved(self, parts: _Parts, position: Indices, piece: Indices) -> _Parts:
        between = parts.start[:, None] + parts.length[:, None] * (SHARES[:-1] + 1 / 8)
        samples = np.empty((len(parts), 9))
        samples[:, ::2] = parts.samples
        samples[:, 1::2] = self._sample(position[parts.owner], piece[parts.owner], between)
        half = parts.length / 2
        first = _Parts(parts.owner, parts.start, half, samples[:, :5])
        return _Parts.joined([first, _Parts(parts.owner, parts.start + half, half, samples[:, 4:])])

    def _walk(self, position: Indices, knot: Indices) -> None:
        """Move some positions to other knots, adding up the pieces on the way."""
        before = self._knot[position]
        row, number = spread(np.abs(knot - before))
        pieces = np.minimum(knot, before)[row] + number
        passed = np.zeros(len(position))
        for first in range(0, len(row), BATCH):
            rows = row[first : first + BATCH]
            piece = pieces[first : first + BATCH]
            parts = self._parts(position[rows], piece)
            areas = sum_by(parts.owner, parts.areas, len(piece)) * np.abs(self._extent(piece)[1])
            passed += sum_by(rows, areas, len(position))
        # Nothing is kept until all is known, as the law may fail on the way.
        self._at_knot[position] += np.sign(knot - before) * passed
        self._at_knot[position[knot == 0]] = 0  # round-off must not hide a tiny rise
        self._knot[position] = knot

    def _settle(self, position: Indices, piece: Indices, rise: Floats) -> None:
        """Give some positions the part of their piece that holds their rise."""
        self._walk(position, piece + (piece < 0))
        parts = self._parts(position, piece)
        near, width = self._extent(piece)
        share = ((rise - near) / width).clip(0, 1 - FINEST / 2)[parts.owner]
        passed = parts.start + parts.length <= share
        areas = sum_by(parts.owner[passed], parts.areas[passed], len(position))
        self._at_start[position] = self._at_knot[position] + width * areas
        held = parts[(parts.start <= share) & ~passed]
        rows = position[held.owner]
        self._start[rows] = near[held.owner] + width[held.owner] * held.start
        self._width[rows] = width[held.owner] * held.length
        self._polynomial[:, rows] = TO_POWERS @ held.samples.T

    def __call__(self, rise: Floats) -> tuple[Floats, Floats]:
        """The integral from the reference, and the law's value."""
        within = np.nan_to_num(rise).clip(-0.999 * self._scale, 1e6 * self._scale)
        share = (within - self._start) / self._width
        moving = np.flatnonzero(~((share >= 0) & (share <= 1)))
        for first in range(0, len(moving), BATCH):
            some = moving[first : first + BATCH]
            octaves = np.log1p(within[some] / self._scale) / np.log(2)
            self._settle(some, np.floor(octaves * PER_OCTAVE).astype(int), within[some])
        share = (within - self._start) / self._width
        value, mean = np.zeros((2, len(rise)))
        for power in POWERS[::-1]:
            value = value * share + self._polynomial[power]
            mean = mean * share + self._polynomial[power] / (power + 1)
        return self._at_start + (within - self._start) * mean + (rise - within) * value, value

    def check(self, rise: Floats) -> None:
        """Nothing is left to check: every evaluation was."""
