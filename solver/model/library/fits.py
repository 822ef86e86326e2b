"""The forms that published property data take, as laws held at their end values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from thinfem.base.types import Array
from thinfem.model.laws.laws import Law

COLDEST = 1.8
"""The temperature in K that cryogenic laws reach down to: just below a superfluid helium bath."""


def formula(function: Callable[[Array], Array], low: float, high: float, source: str) -> Law:
    """A function of T that holds from `low` to `high`."""
    return Law(lambda T, x: function(np.clip(T, low, high)), source, (low, high), (low, high))


def polynomial(coefficients: Sequence[float], low: float, high: float, source: str) -> Law:
    """Σ cₙ Tⁿ."""
    return formula(lambda T: polyval(T, coefficients), low, high, source)


def nist(coefficients: Sequence[float], low: float, high: float, subject: str) -> Law:
    """NIST's cryogenic fit, log₁₀ y = Σ aₙ (log₁₀ T)ⁿ."""
    source = f"NIST cryogenic fit for {subject}"
    return formula(lambda T: 10 ** polyval(np.log10(T), coefficients), low, high, source)


def shomate(coefficients: Sequence[float], molar_mass: float, high: float) -> Law:
    """Specific heat from A + B θ + C θ² + D θ³ + E / θ² in J/(mol K), with θ = T / 1000 K."""

    def specific_heat(T: Array) -> Array:
        return (polyval(T / 1e3, coefficients[:4]) + coefficients[4] * (1e3 / T) ** 2) / molar_mass

    return formula(specific_heat, 298.0, high, "NIST Chemistry WebBook, Shomate equation")


def tabulated(points: Mapping[Any, float], source: str, unit: float = 1.0) -> Law:
    """Straight lines between the points, whose values are multiples of `unit`."""
    T = np.array(list(points), float)
    values = unit * np.array(list(points.values()))
    span = float(T[0]), float(T[-1])
    return Law(lambda at, x: np.interp(at, T, values), source, span, T)


def extended(law: Law, high: float) -> Law:
    """A table, continued along its last straight line up to `high`."""
    assert law.range
    before, join = sorted(law.breaks)[-2:]
    value = law(join) + (high - join) * (law(join) - law(before)) / (join - before)
    return spliced(law, tabulated({join: law(join), high: value}, "extrapolated along its slope"))


def smooth_table(points: Mapping[Any, float], source: str) -> Law:
    """A monotone cubic through the points on logarithmic axes, continued down to `COLDEST`."""
    # Imported here, as most runs start sooner without it.
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(np.log(list(points)), np.log(list(points.values())))
    return formula(lambda T: np.exp(curve(np.log(T))), COLDEST, float(max(points)), source)


def continued(law: Law, exponent: float, source: str) -> Law:
    """`law`, continued down to `COLDEST` in proportion to a power of T."""
    assert law.range
    join = law.range[0]
    value = law(join)
    return spliced(formula(lambda T: value * (T / join) ** exponent, COLDEST, join, source), law)


def continued_through(law: Law, T: float, value: float, source: str) -> Law:
    """`law`, continued down to `COLDEST` by the power law that has this value at T."""
    assert law.range
    join = law.range[0]
    return continued(law, np.log(value / law(join)) / np.log(T / join), source)


def preceded(cold: Law, hot: Law, fade: float) -> Law:
    """Like `joined`, but it is `cold` that is scaled, over its last `fade` kelvin."""
    assert cold.range
    join = cold.range[1]
    excess = hot(join) / cold(join) - 1

    def faded(T: Array, x: Any) -> Array:
        return cold.function(T, x) * (1 + excess * np.clip(1 - (join - T) / fade, 0, 1))

    return spliced(replace(cold, function=faded, breaks=(*cold.breaks, join - fade)), hot)


def sampled(law: Law) -> Law:
    """A law of T as a fine table, which is ten times as fast and within 1e-6 of it.

    The solver tabulates a law of T alone by itself, but not the parts of a law of T and the field.
    """

    @cache
    def table() -> tuple[Array, Array]:
        T = np.union1d(np.geomspace(1, 2000, 20_000), law.breaks)
        return T, law.function(T, None)

    def function(T: Array, x: Any) -> Any:
        return np.interp(T, *table())

    return replace(law, function=function)


def reciprocal(law: Law) -> Law:
    """A conductivity from a resistivity."""
    return replace(law, function=lambda T, x: 1 / law.function(T, x))


def joined(cold: Law, hot: Law, fade: float = 100.0) -> Law:
    """`cold` up to the end of its range, then `hot`.

    Two sources never quite agree, so `hot` is scaled to meet `cold`, by a factor that fades to one
    within `fade` kelvin.
    """
    assert cold.range
    join = cold.range[1]
    excess = cold(join) / hot(join) - 1

    def faded(T: Array, x: Any) -> Array:
        return hot.function(T, x) * (1 + excess * np.maximum(1 - (T - join) / fade, 0))

    return spliced(cold, replace(hot, function=faded, breaks=(*hot.breaks, join + fade)))


def spliced(cold: Law, hot: Law) -> Law:
    """`cold` up to the end of its range, then `hot`, which must agree with it there."""
    assert cold.range
    assert hot.range
    join = cold.range[1]

    def function(T: Array, x: Any) -> Array:
        above = join < T
        if not above.any():
            return cold.function(T, None)
        values = hot.function(T, None)
        if not above.all():
            values[~above] = cold.function(T[~above], None)
        return values

    same = cold.source == hot.source
    source = cold.source if same else f"{cold.source}; above {join:g} K, {hot.source}"
    breaks = (*cold.breaks, *(T for T in hot.breaks if join < T))
    return Law(function, source, (cold.range[0], hot.range[1]), breaks)
