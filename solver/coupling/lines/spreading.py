"""The spreading resistance of a disc on a stack of layers, by Hankel transform.

A flux that varies as J₀(k ρ) over a plane raises it by that flux over the admittance Y(k) of the
layers on both sides. A half space has Y = α k and a thin film Y = α t k², so one integral over k
gives the 1/r law of the first, the logarithmic law of the second, and all that lies between.
Lengths are in radii of the disc.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy

from thinfem.base.arrays import Columns
from thinfem.base.types import Floats

DISTANCES = np.r_[1, np.geomspace(1.5, 1e5, 65)]
"""The distances from the disc's centre at which the fall of the potential is tabulated."""

_STEP = 0.04
_WAVENUMBERS = np.exp(np.arange(np.log(1e-8), np.log(3e3), _STEP))
"""From far below the inverse of the greatest distance to where 1e-4 of the integral is left."""

_FADE = 45.0
"""The phase beyond which oscillations are left out, before the steps in ln k can alias them."""

_SHAPES = 6
"""Terms in the flux through the disc. A film draws it to the rim; six give ln r within 0.005."""


@dataclass(frozen=True)
class Stacks(Columns):
    """For each disc, the layers on its two sides, from the disc outwards.

    Attributes:
        conductivity: Shape (discs, 2, layers). Zero ends a stack.
        thickness: Of the same shape. It may be infinite.
    """

    conductivity: Floats
    thickness: Floats

    def scaled(self, factor: Floats) -> "Stacks":
        """The same with the conductivities multiplied."""
        return replace(self, conductivity=self.conductivity * factor)


def _faded(phase: Floats) -> Floats:
    return np.exp(-(np.minimum(phase / _FADE, 2) ** 8))


@cache
def _kernels() -> tuple[Floats, Floats]:
    """Weights of k / Y(k) in the energies of pairs of flux shapes, and in the falls of the first.

    Shape n has the transform j₂ₙ(k). Only the first carries a net flux, and it is exact on a half
    space. Its own energy is infinite on a film, and is needed only as part of the falls.
    """
    k = _WAVENUMBERS
    orders = 2 * np.arange(_SHAPES)[:, None]
    first = scipy.special.spherical_jn(orders, k)
    second = scipy.special.spherical_yn(orders, np.maximum(k, _FADE / 3))
    products = first[:, None] * first
    envelopes = (products + second[:, None] * second) / 2
    energies = envelopes + _faded(k) * (products - envelopes)
    phase = DISTANCES[:, None] * k
    falls = energies[0, 0] - first[0] * scipy.special.j0(phase) * _faded(phase)
    measure = _STEP * k / (2 * np.pi)
    return (energies * measure).reshape(-1, len(k)).T, (falls * measure).T


def _admittance(conductivity: Floats, thickness: Floats) -> Floats:
    """Y(k) / k of stacks on one side, shape (discs, wavenumbers)."""
    behind = np.zeros((len(conductivity), len(_WAVENUMBERS)))
    for own, depth in zip(conductivity.T[::-1], thickness.T[::-1], strict=True):
        behind[own == 0] = 0
        behind[np.isinf(depth)] = own[np.isinf(depth), None]
        rows = np.flatnonzero((own > 0) & np.isfinite(depth))
        damping = np.tanh(depth[rows, None] * _WAVENUMBERS)
        ratio = behind[rows] / own[rows, None]
        behind[rows] = own[rows, None] * (ratio + damping) / (1 + ratio * damping)
    return behind


def falls(stacks: Stacks) -> Floats:
    """How far the plane lies below an equipotential disc that feeds it a unit flow.

    Returns:
        For each disc and each of `DISTANCES`, a resistance times the disc's radius.
    """
    rows = np.hstack([stacks.conductivity, stacks.thickness]).reshape(
        len(stacks), 4 * stacks.thickness.shape[2]
    )
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    stacks = stacks[first]
    sides = [_admittance(stacks.conductivity[:, n], stacks.thickness[:, n]) for n in range(2)]
    impedance = 1 / (sides[0] + sides[1])
    pairs, to_distances = _kernels()
    energy = (impedance @ pairs).reshape(-1, _SHAPES, _SHAPES)
    # The flux takes the shape of least energy, which is the one that leaves the disc level.
    coupling = energy[:, 1:, :1]
    saved = (coupling * np.linalg.solve(energy[:, 1:, 1:], coupling)).sum(axis=1)
    table = np.maximum.accumulate(impedance @ to_distances - saved, axis=1)
    table[:, 0] = 0
    return table[kind.ravel()]


def fall_at(table: Floats, distance: Floats) -> Floats:
    """The fall at one distance for each row of a table of `falls`."""
    place = np.interp(np.log(distance), np.log(DISTANCES), np.arange(len(DISTANCES)))
    left = np.minimum(place.astype(int), len(DISTANCES) - 2)
    rows = np.arange(len(table))
    return table[rows, left] + (place - left) * (table[rows, left + 1] - table[rows, left])
