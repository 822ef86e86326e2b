"""Integrals of material laws over temperature: the Kirchhoff potential and the enthalpy.

Both are functions of the *rise* above a reference temperature and vanish there, so that a rise of
a nanokelvin keeps all its digits.
"""

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.types import Array
from thinfem.equations.walking import PointwiseIntegral
from thinfem.model.laws.values import Value

_OCTAVES = -10, 24
_PER_OCTAVE = 2048
_DROPPED_BITS = 41  # of a float's 52, which leaves those that count the steps of an octave
_ACCURACY = 2e-7
_FEW_NODES = 200  # for which a search takes less than the look-up's own overhead


def _octave(T: float) -> int:
    return int(np.clip(np.frexp(max(T, 1e-300))[1], *_OCTAVES))


class Tabulated:
    """A law of T as a piecewise linear table, extended octave by octave as temperatures need it.

    Where the law fails or is unphysical, the table bridges the gap, because an iteration may
    stray there. `check` refuses a solution that does.
    """

    def __init__(self, law: Value, reference: float) -> None:
        self.law = law
        self._reference = reference
        self._blocks: dict[int, tuple[Array, Array]] = {}
        self._covered = np.inf, -np.inf
        if law.table is not None:
            self._covered = -np.inf, np.inf
            self._index(law.table.x, law.table.y)

    def _sample(self, T: Array) -> Array:
        try:
            values = self.law.raw(T)
        except ModelError:
            if len(T) <= 2:
                return np.full(len(T), np.nan)
            if len(T) <= 64 and np.isnan([*self._sample(T[:2]), *self._sample(T[-2:])]).all():
                return np.full(len(T), np.nan)
            return np.concatenate([self._sample(half) for half in np.array_split(T, 2)])
        return np.where(self.law.faulty(values), np.nan, values)

    def _block(self, octave: int) -> tuple[Array, Array]:
        low = 2.0 ** (octave - 1) * (octave > _OCTAVES[0])
        high = 2.0**octave
        breaks = self.law.breaks[(self.law.breaks >= low) & (self.law.breaks <= high)]
        T = np.union1d(np.linspace(low, high, _PER_OCTAVE + 1), breaks)
        values = self._sample(T)
        rough = np.arange(len(T) - 1)
        for _ in range(24):
            middle = (T[rough] + T[rough + 1]) / 2
            found = self._sample(middle)
            ends = values[[rough, rough + 1]]
            split = np.abs(found - ends.mean(axis=0)) > _ACCURACY * np.abs(found)
            split |= np.isnan(ends[0]) != np.isnan(ends[1])
            if not split.any() or len(T) > 16 * _PER_OCTAVE:
                break
            rough = rough[split]
            T = np.insert(T, rough + 1, middle[split])
            values = np.insert(values, rough + 1, found[split])
            rough = ((rough + np.arange(len(rough)))[:, None] + [0, 1]).ravel()
        # Lift each knot so that the trapezoids add up to Simpson's rule, without the chords' bias.
        sag = np.nan_to_num(self._sample((T[1:] + T[:-1]) / 2) - (values[1:] + values[:-1]) / 2)
        sag *= np.abs(sag) <= _ACCURACY * np.abs(values[1:])
        return T, values + (np.r_[sag[0], sag] + np.r_[sag, sag[-1]]) / 3

    def _cover(self, low: float, high: float) -> None:
        first = _octave(min(low, self._covered[0], 0) + self._reference)
        last = _octave(max(high, self._covered[1], 0) + self._reference)
        for octave in range(first, last + 1):
            if octave not in self._blocks:
                self._blocks[octave] = self._block(octave)
        T, values = np.concatenate([self._blocks[k] for k in sorted(self._blocks)], axis=1)
        low = -np.inf if min(self._blocks) == _OCTAVES[0] else T[0] - self._reference
        self._covered = low, np.inf if max(self._blocks) == _OCTAVES[1] else T[-1] - self._reference
        self._index(T, values)
        ends = np.array([max(T[0], 2.0 ** _OCTAVES[0]), T[-1]]).view(np.int64) >> _DROPPED_BITS
        edges = (np.arange(ends[0], ends[1] + 1) << _DROPPED_BITS).view(float) - self._reference
        first = self._knots.searchsorted(edges[:-1], "right")
        last = self._knots.searchsorted(edges[1:])
        self._buckets = np.r_[-1, np.where(first == last, first, -1), -1]
        self._first_bucket = ends[0] - 1

    def _index(self, T: Array, values: Array) -> None:
        bad = np.isnan(values)
        self._faults = T[bad & (T > 0)]
        if bad.any():
            values = np.ones(len(T)) if bad.all() else np.interp(T, T[~bad], values[~bad])
        rise = T - self._reference
        zero = int(np.searchsorted(rise, 0))
        values = np.insert(values, zero, np.interp(0, rise, values))
        rise = np.insert(rise, zero, 0)
        width = np.diff(rise)
        area = width * (values[1:] + values[:-1]) / 2
        integral = np.r_[-np.cumsum(area[:zero][::-1])[::-1], 0, np.cumsum(area[zero:])]
        # Piece i lies below knot i, and is expanded about its end nearer to the reference.
        base = np.r_[np.arange(zero + 1), np.arange(zero, len(rise))]
        slope = np.r_[0, np.diff(values) / np.where(width > 0, width, np.inf), 0]
        self._knots = rise
        self._pieces = np.column_stack([rise[base], integral[base], values[base], slope / 2])

    def __call__(self, rise: Array) -> tuple[Array, Array]:
        """The integral from the reference, and the law's value."""
        low, high = rise.min(), rise.max()
        if low < self._covered[0] or high > self._covered[1]:
            self._cover(low, high)
        piece = self._find(rise)
        base, integral, start, half_slope = self._pieces.take(piece, axis=0).T
        step = rise - base
        bend = step * half_slope
        mean = start + bend
        return integral + step * mean, mean + bend

    def _find(self, rise: Array) -> Array:
        """The piece of each rise. A table of the leading bits of T is far faster than a search."""
        if len(rise) < _FEW_NODES or self.law.table is not None:
            return self._knots.searchsorted(rise)
        bucket = (rise + self._reference).view(np.int64) >> _DROPPED_BITS
        piece = self._buckets.take(bucket - self._first_bucket, mode="clip")
        crowded = np.flatnonzero(piece < 0)
        piece[crowded] = self._knots.searchsorted(rise[crowded])
        return piece

    def check(self, rise: Array) -> None:
        """Raise the law's own error if it fails within the range of these rises."""
        if len(self._faults):
            low = self._reference + rise.min()
            high = self._reference + rise.max()
            slack = 1e-9 * high
            faults = self._faults[(self._faults >= low + slack) & (self._faults <= high - slack)]
            self.law(np.r_[faults[:1], (low + high) / 2])


class SplitIntegral:
    """The integral of a law of T and x that comes in `parts`, for fixed positions."""

    def __init__(self, law: Value, reference: float, x: Array) -> None:
        assert law.parts is not None
        plain, self._rest = law.parts
        self._plain = Tabulated(Value(plain, law.label, law.unit, positive=law.positive), reference)
        self._reference = reference
        self._x = np.ascontiguousarray(x.T)
        self._at_reference = self._rest(np.full(len(x), reference), self._x)[0]

    def __call__(self, rise: Array) -> tuple[Array, Array]:
        """The integral from the reference, and the law's value."""
        integral, value = self._plain(rise)
        more, further = self._rest(np.maximum(self._reference + rise, 0), self._x)
        return integral + (more - self._at_reference), value + further

    def check(self, rise: Array) -> None:
        """Raise if the law fails at these rises."""
        self._plain.check(rise)


type Integral = Tabulated | PointwiseIntegral | SplitIntegral


class NodalLaw:
    """A law for each subdomain, integrated at the nodes.

    Args:
        laws: For each subdomain; None gives zero.
        subdomain: Of each node.
        x: Its position.
        reference: The temperature that rises are counted from.
        latent: For some subdomains, the heat per volume taken up, and the two temperatures between.
    """

    def __init__(
        self,
        laws: list[Value | None],
        subdomain: Array,
        x: Array,
        reference: float,
        latent: dict[int, tuple[float, float, float]] | None = None,
    ) -> None:
        self._fixed = np.array([law.constant or 0.0 if law else 0.0 for law in laws])[subdomain]
        self._varying: list[tuple[Array | slice, Integral]] = []
        for law, rows in by_law([law if law and law.depends else None for law in laws], subdomain):
            nodes = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
            if "T" not in law.depends:
                self._fixed[nodes] = law(x=x[nodes].T)
            elif "x" in law.depends:
                kind = PointwiseIntegral if law.parts is None else SplitIntegral
                self._varying.append((nodes, kind(law, reference, x[nodes])))
            else:
                self._varying.append((nodes, Tabulated(law, reference)))
        self._melting = [
            (
                np.flatnonzero(subdomain == index),
                heat / (high - low),
                low - reference,
                high - reference,
            )
            for index, (heat, low, high) in (latent or {}).items()
        ]
        self.linear = not latent and not any(law and "T" in law.depends for law in laws)
        self._last: tuple[Array, tuple[Array, Array]] | None = None

    def __call__(self, rise: Array) -> tuple[Array, Array]:
        """The integral from the reference, and its derivative.

        Several terms and their Jacobians ask at the same rises, so the last answer is kept. Neither
        it nor the rises may be changed in place.
        """
        if self.linear:
            return self._fixed * rise, self._fixed
        if self._last is None or self._last[0] is not rise:
            self._last = rise, self._integrate(rise)
        return self._last[1]

    def _integrate(self, rise: Array) -> tuple[Array, Array]:
        integral = self._fixed * rise
        value = self._fixed.copy()
        for nodes, table in self._varying:
            integral[nodes], value[nodes] = table(rise[nodes])
        for nodes, capacity, low, high in self._melting:
            integral[nodes] += capacity * (rise[nodes].clip(low, high) - np.clip(0, low, high))
            value[nodes] += capacity * ((rise[nodes] >= low) & (rise[nodes] <= high))
        return integral, value

    def check(self, rise: Array) -> None:
        """Raise if a law fails at these rises."""
        for nodes, table in self._varying:
            table.check(rise[nodes])


def by_law(laws: list[Value | None], subdomain: Array) -> list[tuple[Value, Array]]:
    """The rows of each distinct law that has any, for rows in the given subdomains."""
    numbers: dict[Value | None, int] = {None: 0}
    number = np.array([numbers.setdefault(law, len(numbers)) for law in laws])[subdomain]
    rows = np.split(
        np.argsort(number, kind="stable"), np.cumsum(np.bincount(number, None, len(numbers)))
    )
    return [(law, some) for law, some in zip(numbers, rows, strict=False) if law and len(some)]


class PointLaw:
    """A law for each subdomain, evaluated at fixed points."""

    def __init__(self, laws: list[Value | None], subdomain: Array, x: Array) -> None:
        self._fixed = np.array([law.constant or 1.0 if law else 1.0 for law in laws])[subdomain]
        self._varying = []
        for law, rows in by_law([law if law and law.depends else None for law in laws], subdomain):
            place = x[rows].T if "x" in law.depends else None
            if "T" in law.depends:
                self._varying.append((rows, law, place))
            else:
                self._fixed[rows] = law(x=place)

    def __call__(self, T: Array | None = None) -> Array:
        """The values; T is needed only if a law depends on it."""
        values = self._fixed.copy()
        for rows, law, place in self._varying:
            assert T is not None
            values[rows] = law(np.maximum(T[rows], 1e-12), place)
        return values

    def slope(self, T: Array, values: Array) -> Array:
        """The derivatives, by a difference from the values at T."""
        step = nudge(T)
        return (self(T + step) - values) / step


def nudge(T: Array) -> Array:
    """A step for difference quotients."""
    return 1e-7 * np.maximum(np.abs(T), 1e-3)
