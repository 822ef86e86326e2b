"""Foster and Cauer networks with positive elements, fitted to one step response."""

from decimal import Decimal, localcontext
from typing import Self

import numpy as np
import scipy

from thinfem.base.types import Floats

MOST_TERMS = 30
"""Three terms in a decade fit to 1e-4, so more than this are never of use."""

SPECTRUM = 10
"""Time constants in a decade, among which the terms are first chosen."""

NEGLIGIBLE = 1e-5
"""A term that never makes this share of the rise is left out of that choice."""

FASTEST = 1e-2
"""No fitted time constant is below this share of the first time."""

SMALLEST = 1e-6
"""No resistance is below this share of the first rise."""

APART = 1e-3
"""The least relative distance between two time constants. A ladder needs them distinct."""

REWEIGHTINGS = 8
"""Each fit after the first gives more weight to the times that the last one missed most."""


class Network(tuple[Floats, Floats]):
    """The arrays `(R, C)` of a network, in K/W and J/K, from the fastest element to the slowest.

    Attributes:
        error: The largest relative difference of its step response from the impedance.
    """

    error: float

    def __new__(cls, R: Floats, C: Floats, error: float) -> Self:
        network = super().__new__(cls, (R, C))
        network.error = error
        return network

    def __getnewargs__(self) -> tuple[Floats, Floats, float]:  # type: ignore[override]
        return self.R, self.C, self.error

    @property
    def R(self) -> Floats:
        """The resistances."""
        return self[0]

    @property
    def C(self) -> Floats:
        """The capacities."""
        return self[1]


def _steps(t: Floats, times: Floats) -> Floats:
    """The step response of a unit resistance with each time constant, shape (t, times)."""
    return -np.expm1(-t[:, None] / times)


def _network(t: Floats, rise: Floats, R: Floats, times: Floats) -> Network:
    """Foster's terms in order, with the whole resistance that the rise ends at."""
    order = np.argsort(times)
    R = R[order] * rise[-1] / R.sum()
    spacing = APART * np.arange(len(R))
    times = np.exp(np.maximum.accumulate(np.log(times[order]) - spacing) + spacing)
    return Network(R, times / R, float(np.abs(_steps(t, times) @ R / rise - 1).max()))


def _merged(R: Floats, times: Floats, pair: int) -> tuple[Floats, Floats]:
    """Terms of which two neighbours have become one, with their R and their first slope."""
    both = slice(pair, pair + 2)
    joined = R[both].sum()
    time = joined / (R[both] / times[both]).sum()
    R, times = np.delete(R, pair), np.delete(times, pair)
    R[pair] = joined
    times[pair] = time
    return R, times


def _spectrum(t: Floats, rise: Floats) -> tuple[Floats, Floats]:
    """The R and the time constants of as many terms as help, by non-negative least squares."""
    count = 2 + int(SPECTRUM * np.log10(t[-1] / (FASTEST * t[0])))
    grid = np.geomspace(FASTEST * t[0], t[-1], count)
    steps = _steps(t, grid) / rise[:, None]
    sizes = np.linalg.norm(steps, axis=0)
    R = scipy.optimize.nnls(steps / sizes, np.ones(len(t)), maxiter=100 * count)[0] / sizes
    used = np.flatnonzero(R * steps.max(axis=0) > NEGLIGIBLE)
    R, times = R[used], grid[used]
    # A time constant between two of the grid comes out as both of them.
    for pair in np.flatnonzero(np.diff(used) == 1)[::-1]:
        if times[pair + 1] == grid[used[pair + 1]]:  # or else it is merged already
            R, times = _merged(R, times, pair)
    return R, times


def _padded(t: Floats, rise: Floats, network: Network, count: int) -> Network:
    """A network with further terms too small to matter, in the widest gaps between its own."""
    R = network.R
    times = network.R * network.C
    while len(R) < count:
        edges = np.log(np.r_[FASTEST * t[0], np.sort(times), t[-1]])
        gap = np.diff(edges).argmax()
        time = np.exp(edges[gap : gap + 2].mean())
        R = np.append(R, SMALLEST * np.interp(time, t, rise))
        times = np.append(times, time)
    return _network(t, rise, R, times)


def foster(t: Floats, rise: Floats, count: int | None = None) -> Network:
    """The network whose largest relative error is nearly least, for a rise that ends settled.

    Without a count, it has as many terms as help.
    """
    R, times = _spectrum(t, rise)
    while count is not None and len(R) > count:
        candidates = [_merged(R, times, pair) for pair in range(len(R) - 1)]
        present = _steps(t, times) @ R
        harm = [np.abs((_steps(t, it[1]) @ it[0] - present) / rise).max() for it in candidates]
        R, times = candidates[int(np.argmin(harm))]
    return _padded(t, rise, _fitted(t, rise, R, times), count or 0)


def _fitted(t: Floats, rise: Floats, R: Floats, times: Floats) -> Network:
    """Some terms, moved until their largest relative error is nearly least."""
    count = len(R)
    low = np.repeat(np.log([SMALLEST * rise[0], FASTEST * t[0]]), count)
    high = np.repeat(np.log([2 * rise.max(), t[-1]]), count)
    unknowns = np.log([R, times]).ravel().clip(low + 1e-6, high - 1e-6)

    def misfit(logarithms: Floats, weights: Floats) -> Floats:
        R, times = np.exp(logarithms).reshape(2, -1)
        return weights * (_steps(t, times) @ R / rise - 1)

    def jacobian(logarithms: Floats, weights: Floats) -> Floats:
        R, times = np.exp(logarithms).reshape(2, -1)
        by_time = -t[:, None] / times * np.exp(-t[:, None] / times)
        return (weights / rise)[:, None] * np.hstack([_steps(t, times) * R, by_time * R])

    found = []
    weights = np.ones(len(t))
    for _ in range(REWEIGHTINGS):
        weights[-1] = 10 * weights.max()  # the steady value is to be exact
        fit = scipy.optimize.least_squares(
            misfit, unknowns, jacobian, (low, high), args=(weights,), ftol=1e-4, max_nfev=100
        )
        unknowns = fit.x
        found.append(_network(t, rise, *np.exp(unknowns).reshape(2, -1)))
        missed = np.abs(misfit(unknowns, np.ones(len(t))))
        weights *= np.sqrt(missed / (missed.max() or 1) + 0.05)
        weights /= weights[:-1].max()
    return min(found, key=lambda network: network.error)


def cauer(network: Network) -> Network:
    """The ladder with the impedance of a Foster network, by its continued fraction.

    The fraction loses digits with every stage, so it is worked out with many.
    """
    with localcontext(prec=50 + 20 * len(network.R)):
        # Z(s) = numerator / denominator, with the coefficients from the highest power down.
        numerator = np.array([], object)
        denominator = np.array([Decimal(1)])
        for R, C in zip(map(Decimal, network.R), map(Decimal, network.C), strict=True):
            numerator = np.append(R * C * numerator, 0) + np.insert(numerator, 0, 0)
            numerator = numerator + R * denominator
            denominator = np.append(R * C * denominator, 0) + np.insert(denominator, 0, 0)
        stages = []
        while len(numerator):
            C = denominator[0] / numerator[0]
            denominator = (denominator - C * np.append(numerator, 0))[1:]
            R = numerator[0] / denominator[0]
            numerator = (numerator - R * denominator)[1:]
            stages.append((float(R), float(C)))
    resistances, capacities = np.array(stages).T
    return Network(resistances, capacities, network.error)
