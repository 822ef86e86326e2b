"""Finds the shape of a function of time, which can only be called: its pulses, bends and jumps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.types import Floats, Indices, Mask

type Signal = Callable[[Floats], Floats]
"""Gives values of shape (times, channels). A channel is one place, or one temperature."""

BEND = 0.8
"""A sample at the share f of an interval may leave its chord by this, times f (1 - f) times the
change over the interval. A jump leaves it by more wherever it lies, so none is passed over."""

NEGLIGIBLE = 1e-4
"""Features below this share of a function's mean deviation carry no energy worth a step."""

UNFORESEEN = 0.05
"""A sample this share of it beyond its neighbours is a new pulse, and not a smooth crest."""

ROUND_OFF = 1e-9
"""Differences below this share of the values do not count either."""

SHARP = 2e-15
"""What still changes within this share of the time, a few floats, is a jump."""

STRAIGHT = 1e-3
"""Samples within this share of the range from a line lie on it."""

EARLY = np.geomspace(1e-10, 1e-3, 60)
"""Shares of the run at which to look in any case. The shortest pulses tend to come first."""


def polyline_rows(t: Floats, y: Floats, tolerance: float) -> Mask:
    """The rows that a polyline needs to follow a table's values and its integral.

    A long, smooth record would otherwise force a step for each of its rows.
    """
    jumps = np.flatnonzero((np.diff(t) == 0) & (np.diff(y) != 0))
    keep = np.zeros(len(t), bool)
    keep[[0, -1]] = keep[jumps] = keep[jumps + 1] = True
    widths = np.convolve(np.diff(t), [0.5, 0.5])
    noise = 1e-12 * np.ptp(y) + 1e-14 * np.abs(y).max()
    area = widths @ np.abs(y - y[widths.argmax()])
    while True:
        knots = np.flatnonzero(keep)
        piece = (np.cumsum(keep) - 1).clip(max=len(knots) - 2)
        a = knots[piece]
        b = knots[piece + 1]
        line = y[a] + (y[b] - y[a]) * (t - t[a]) / np.maximum(t[b] - t[a], 1e-300)
        off = np.abs(y - line) * ~keep
        # Beside a tall spike, a low pulse may still carry most of the energy.
        missed = np.add.reduceat(off * widths, knots[:-1])[piece] > tolerance * area
        worst = (off > noise) & (off == np.maximum.reduceat(off, knots[:-1])[piece])
        worst &= missed | (off > tolerance * np.ptp(y))
        if not worst.any():
            return keep
        keep |= worst
        # A long oscillation would else be peeled from one end, a period in each pass.
        long = worst & (b - a > 64)
        keep[(a[long] + b[long]) // 2] |= _swings(y, a[long], b[long]) > 4


def _swings(y: Floats, first: Indices, last: Indices) -> Floats:
    """How many times over the values cover their whole range, between pairs of rows."""
    travelled = np.r_[0, np.cumsum(np.abs(np.diff(y)))]
    return (travelled[last] - travelled[first]) / max(np.ptp(y), 1e-300)


def _mean_deviation(t: Floats, y: Floats) -> Floats:
    """Of each channel from its mean in time."""
    widths = np.convolve(np.diff(t), [0.5, 0.5]) / (t[-1] - t[0])
    return widths @ np.abs(y - widths @ y)


@dataclass(frozen=True)
class Outline:
    """Samples between which a function is nearly straight.

    Attributes:
        t: Rising. One that appears twice is the last time before a jump, as in a table.
        y: Shape (times, channels).
        scale: Each channel's mean deviation from its mean.
        complete: Whether the search ended by itself, rather than at its limit.
    """

    t: Floats
    y: Floats
    scale: Floats
    complete: bool

    @property
    def jumps(self) -> Floats:
        """The last time before each jump."""
        return self.t[1:][np.diff(self.t) == 0]

    def corners(self, tolerance: float) -> Floats:
        """The corners of a polyline that follows every channel within a share of its range."""
        keep = np.zeros(len(self.t), bool)
        for channel in self.y.T[self.scale > 0]:
            keep |= polyline_rows(self.t, channel, tolerance)
        return np.unique(self.t[keep])

    def is_polyline(self, corners: Floats) -> bool:
        """Whether it changes, and is straight between some corners."""
        if not (self.complete and self.scale.any()):
            return False
        rows = np.isin(self.t, corners)
        lines = np.array([np.interp(self.t[~rows], self.t[rows], it[rows]) for it in self.y.T])
        return bool((np.abs(lines.T - self.y[~rows]) <= STRAIGHT * np.ptp(self.y, axis=0)).all())

    def _between(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The values from one time to another, and their mean."""
        first = min(int(self.t.searchsorted(start, "right")), len(self.t) - 1)
        last = min(int(self.t.searchsorted(end)), len(self.t) - 1)
        t = np.r_[start, self.t[first:last], end]
        y = np.vstack([self._at(start, first), self.y[first:last], self._at(end, last)])
        return y, np.asarray(np.trapezoid(y, t, axis=0)) / (end - start)

    def _at(self, time: float, row: int) -> Floats:
        """The values at a time that lies just before a row."""
        share = (time - self.t[row - 1]) / max(self.t[row] - self.t[row - 1], 1e-300)
        return self.y[row - 1] + share * (self.y[row] - self.y[row - 1])

    def overshoot(self, before: float, start: float, end: float) -> tuple[Floats, Floats]:
        """How far the line through the means of two steps ends outside all their values.

        Returns:
            That for each channel, and the difference of the two means.
        """
        earlier, first = self._between(before, start)
        later, second = self._between(start, end)
        reached = second + (second - first) * (end - start) / (end - before)
        values = np.vstack([earlier, later])
        outside = np.maximum(reached - values.max(axis=0), values.min(axis=0) - reached)
        return outside, np.abs(second - first)


class _Search:
    """Samples a signal, more closely wherever a sample is not what its neighbours suggest."""

    def __init__(self, signal: Signal, end: float, count: int, most: int) -> None:
        self._signal = signal
        self._most = most
        # Even spacing would lock onto round frequencies. The seed makes a run repeatable.
        self._random = np.random.default_rng(0)
        scattered = (np.arange(count) + self._random.uniform(0.1, 0.9, count)) / count
        self.t = end * np.unique(np.r_[0, EARLY, scattered, 1])
        self.y = signal(self.t)

    def noise(self, rows: Indices, scale: Floats) -> Floats:
        """For some intervals and each channel, the differences that do not count."""
        size = np.maximum(np.abs(self.y[rows]), np.abs(self.y[rows + 1]))
        return NEGLIGIBLE * scale + ROUND_OFF * size

    def sharp(self) -> Mask:
        """The intervals that are too short to split."""
        return np.diff(self.t) <= SHARP * np.maximum(self.t[1:], 1e-6 * self.t[-1])

    def _split(self, which: Mask) -> tuple[Mask, bool]:
        """Put a sample in some intervals.

        Returns:
            The intervals to split next, and whether a sample lay far outside its neighbours.
        """
        rows = np.flatnonzero(which)
        low = self.t[rows]
        high = self.t[rows + 1]
        times = low + (high - low) * self._random.uniform(0.4, 0.6, len(rows))
        share = ((times - low) / (high - low))[:, None]
        found = self._signal(times)
        first = found - self.y[rows]
        second = self.y[rows + 1] - found
        change = first + second
        scale = _mean_deviation(self.t, self.y)
        off = np.abs(first - share * change) - self.noise(rows, scale)
        bent = off > BEND * share * (1 - share) * np.abs(change)

        self.t = np.insert(self.t, rows + 1, times)
        self.y = np.insert(self.y, rows + 1, found, axis=0)
        rough = np.zeros(len(self.t) - 1, bool)
        travelled = np.abs(first) + np.abs(second)
        for half, step in enumerate((first, second)):
            # Beside a jump, the level half needs no more samples.
            moves = bent & (np.abs(step) > 0.02 * travelled)
            rough[rows + np.arange(len(rows)) + half] = moves.any(axis=1)
        return rough, bool((off > np.abs(change) + UNFORESEEN * scale).any())

    def run(self) -> bool:
        """Halve all wide intervals until that shows nothing new; gives whether it got that far."""
        which = np.ones(len(self.t) - 1, bool)
        spacing = np.diff(self.t).max()
        for _ in range(2):  # two rounds in a row must find nothing, as one may by chance
            discovered = True
            while discovered:
                which, discovered = self._split(which & ~self.sharp())
                while (which := which & ~self.sharp()).any() and len(self.t) < self._most:
                    which, _ = self._split(which)
                if len(self.t) >= self._most:
                    return False
                spacing /= 2
                which = np.diff(self.t) > spacing / 2
        return True


def outline_of(signal: Signal, end: float, count: int, most: int) -> Outline | None:
    """The outline of a function, or None if it fails somewhere or draws random numbers.

    Args:
        signal: The function.
        end: It is followed from zero to this time.
        count: The samples to begin with. A lone pulse of half their spacing is always found.
        most: The samples at which to give up.
    """
    try:
        search = _Search(signal, end, count, most)
        if not np.array_equal(signal(search.t[::50]), search.y[::50]):
            return None
        complete = search.run()
    except ModelError:  # the solve reports it, if it gets that far
        return None
    t, y = search.t, search.y
    noise = search.noise(np.arange(len(t) - 1), _mean_deviation(t, y))
    jumps = search.sharp() & (np.abs(np.diff(y, axis=0)) > noise).any(axis=1)
    # Where sharp intervals follow each other, all their ends move to the first.
    t = np.maximum.accumulate(np.where(np.r_[False, jumps], 0, t))
    return Outline(t, y, _mean_deviation(t, y), complete)
