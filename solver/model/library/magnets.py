"""Laws for the conductors of superconducting magnets: copper and Nb-Ti in a magnetic field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.types import Array
from thinfem.base.units import si
from thinfem.model.laws.laws import Law
from thinfem.model.library import fits
from thinfem.model.library.field_maps import Field

_NIST_COPPER = "NIST fit for copper of any purity and field"
_ICE_POINT_RESISTIVITY = 1.553e-8
_MAGNETORESISTANCE = (-2.662, 0.3168, 0.6229, -0.1839, 0.01827)
# The quartic has its minimum here and diverges below, where the true effect vanishes.
_LEAST_KOHLER = -0.23
# From about 3.7 it rises so fast that purer copper would be the worse conductor.
_MOST_KOHLER = 3.6

TRANSITION_WIDTH = 0.4
"""In K. The field varies by about 1 T within a cable, and its critical temperature by this."""

# fmt: off
_MATULA = {
    300: 1.725, 400: 2.402, 500: 3.09, 600: 3.792, 700: 4.514, 800: 5.262, 900: 6.041,
    1000: 6.858, 1100: 7.717, 1200: 8.626, 1300: 9.592, 1357.6: 10.171,
}
# fmt: on
COPPER_MELTS = 1357.77
_HOT_CONDUCTIVITY = {300: 401, 400: 393, 600: 379, 800: 366, 1000: 352, 1200: 339}
_NORMAL_NBTI = (
    (1.0, 28.358, (0, 928, 0, 16.24)),
    (28.358, 50.99, (41383, -7846.1, 553.71, 11.9838, -0.2177)),
    (50.99, 165.8, (-1.53e6, 83022, -716.3, 2.976, -0.00482)),
    (165.8, 496.54, (1.24e6, 13706, -51.66, 0.09296, -6.29e-5)),
    (496.54, 1000.0, (2.45e6, 955.5, -0.257)),
)


def _resistivity(rrr: float) -> Law:
    """Copper without a field, in Ω m."""
    residual = _ICE_POINT_RESISTIVITY / rrr

    def cryogenic(T: Array) -> Array:
        damping = 1.171e-17 * 3.841e10 * T ** (4.49 - 1.14) * np.exp(-((50 / T) ** 6.428))
        ideal = 1.171e-17 * T**4.49 / (1 + damping)
        return residual + ideal + 0.4531 * ideal * residual / (ideal + residual)

    cold = fits.formula(cryogenic, fits.COLDEST, 300.0, _NIST_COPPER)
    # By Matthiessen's rule, impurities add the same resistivity at every higher temperature.
    excess = cold(300.0) * 1e8 - _MATULA[300]
    hot = {T: pure + excess for T, pure in _MATULA.items()}
    law = fits.tabulated(hot, "Matula 1979 plus the impurities' share", 1e-8)
    return fits.spliced(cold, fits.extended(law, COPPER_MELTS))


def _conductivity(rrr: float) -> Law:
    """Copper without a field, in W/(m K)."""
    beta = 0.634 / rrr

    def cryogenic(T: Array) -> Array:
        residual = beta / T
        damping = 1.754e-8 * 1102 * T**2.598 * np.exp(-((70 / T) ** 1.756))
        ideal = 1.754e-8 * T**2.763 / (1 + damping)
        mixed = 0.838 / (beta / 0.0003) ** 0.1661 * ideal * residual / (ideal + residual)
        return 1 / (residual + ideal + mixed)

    cold = fits.formula(cryogenic, fits.COLDEST, 300.0, _NIST_COPPER)
    pure = fits.tabulated(_HOT_CONDUCTIVITY, "Incropera's tables less the impurities' share")
    pure = fits.extended(pure, COPPER_MELTS)
    excess = 1 / cold(300.0) - 1 / pure(300.0)

    def hot(T: Array, x: Any) -> Array:
        return 1 / (1 / pure.function(T, x) + excess * 300 / np.clip(T, 300, COPPER_MELTS))

    return fits.spliced(cold, replace(pure, function=hot))


def _magnetoresistance(resistivity: Array, field: Any) -> Array:
    """ρ(T, B) / ρ(T, 0)."""
    kohler = np.log10(np.maximum(_ICE_POINT_RESISTIVITY * field / resistivity, 1e-30))
    fitted = kohler.clip(_LEAST_KOHLER, _MOST_KOHLER)
    # Below the fit the effect falls with B², as in any weak field. Above, it grows with B, as the
    # fit nearly does at its end.
    beyond = kohler - fitted
    a, b, c, d, e = _MAGNETORESISTANCE
    quartic = a + fitted * (b + fitted * (c + fitted * (d + fitted * e)))
    exponent = quartic + beyond + np.minimum(beyond, 0)
    return 1 + np.exp(np.log(10) * exponent)


def in_field(law: Law, field: Field, function: Callable[[Array, Any], Array]) -> Law:
    """`law` with a function of T and of the field's magnitude."""

    def evaluate(T: Array, x: Any, I: float | None = None) -> Array:
        return function(T, field.magnitude(x, I))

    return replace(law, function=evaluate, depends=law.depends | field.depends)


def copper_conductivities(rrr: float, field: Field, sampled: bool = False) -> tuple[Law, Law]:
    """Copper's thermal and electrical conductivity, from its fits or from tables of them."""
    thermal, resistivity = _conductivity(rrr), _resistivity(rrr)
    if sampled:
        thermal = fits.sampled(thermal)
        resistivity = fits.sampled(resistivity)
    if field.constant == 0:
        return thermal, fits.reciprocal(resistivity)

    def heat(T: Array, B: Any) -> Array:
        T = np.minimum(T, COPPER_MELTS)
        return thermal.function(T, None) / _magnetoresistance(resistivity.function(T, None), B)

    def current(T: Array, B: Any) -> Array:
        plain = resistivity.function(T, None)
        return 1 / (plain * _magnetoresistance(plain, B))

    return in_field(thermal, field, heat), in_field(resistivity, field, current)


def _lubell(field: Any) -> Any:
    return 9.2 * np.maximum(1 - np.abs(field) / 14.5, 0) ** (1 / 1.7)


@dataclass(frozen=True)
class Superconductor:
    """A volumetric heat capacity with a transition, in J/(m³ K).

    Attributes:
        normal: That of the normal state.
        linear: Of B. Below the transition, `linear` T + `cubic` T³ adds to the normal state's.
        cubic: See `linear`.
        critical: The temperature of the transition, of B.
    """

    normal: Law
    linear: Callable[[Any], Any]
    cubic: float
    critical: Callable[[Any], Any]

    def excess(self, T: Array, B: Any) -> tuple[Array, Array]:
        """The enthalpy and the capacity beyond the normal state's, with the jump spread out."""
        end = self.critical(B) + TRANSITION_WIDTH / 2
        share = np.minimum(np.maximum(end - T, 0) / TRANSITION_WIDTH, 1)
        # This follows T up to the transition and then comes to rest at it. Its slope is `share`.
        held = np.minimum(T, end) - TRANSITION_WIDTH / 2 * (1 - share) ** 2
        linear = self.linear(B) * held
        cubic = self.cubic * held * held * held
        return held * (linear / 2 + cubic / 4), share * (linear + cubic)

    def capacity(self, field: Field) -> Law:
        """In a given field. The jump is spread out only if a coil's current moves it."""
        normal = self.normal
        assert normal.range
        coldest = normal.range[0]

        def capacity(T: Array, B: Any) -> Array:
            T = np.maximum(T, coldest)
            if "I" in field.depends:
                return normal.function(T, None) + self.excess(T, B)[1]
            below = self.critical(B) >= T
            return normal.function(T, None) + below * (self.linear(B) + self.cubic * T * T) * T

        transition = () if field.constant is None else (self.critical(abs(field.constant)),)
        return replace(in_field(normal, field, capacity), breaks=(*normal.breaks, *transition))


def nbti_capacity() -> Superconductor:
    """Nb-Ti, whose superconducting state has 64 B T + 49.1 T³."""
    pieces = (fits.polynomial(c, low, high, "CERN's CUDI fit") for low, high, c in _NORMAL_NBTI)
    normal = reduce(lambda cold, hot: fits.joined(cold, hot, fade=5.0), pieces)
    _, linear, _, cubic = _NORMAL_NBTI[0][2]
    return Superconductor(normal, lambda B: 64 * B - linear, 49.1 - cubic, _lubell)


def critical_temperature(field: Any = 0.0) -> float | Array:
    """Nb-Ti's critical temperature in K, in a field in tesla (Lubell 1983). It is 0 from 14.5 T."""
    return _lubell(si(field, "T", "critical_temperature.field"))


def current_sharing_temperature(field: Any, current_ratio: Any, bath: Any = 4.2) -> float | Array:
    """The temperature in K at which current starts to leave Nb-Ti for the copper around it.

    The critical current is taken to fall linearly with temperature.

    Args:
        field: Tesla.
        current_ratio: The current over the critical current in this field at `bath`, from 0 to 1.
        bath: K.
    """
    label = "current_sharing_temperature"
    critical = _lubell(si(field, "T", f"{label}.field"))
    ratio = si(current_ratio, "", f"{label}.current_ratio")
    bath = si(bath, "K", f"{label}.bath")
    if np.any((ratio < 0) | (ratio > 1)):
        raise ModelError(f"{label}: current_ratio is I / Ic at the bath. Give it from 0 to 1.")
    if np.any((bath < 0) | (bath >= critical)):
        raise ModelError(
            f"{label}: in this field Nb-Ti is superconducting from 0 to {np.min(critical):.3g} K. "
            "Give a bath in that range, or a lower field."
        )
    return critical - (critical - bath) * ratio
