"""Walls: where the material around a wire ends within its circle."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, dot, first_of_each, norm, unit
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.sampler import ASKEW, Sampler
from thinfem.fem.tracing import OUTSIDE

_FLAT = 0.1
"""A wall that keeps within this share of the circle's radius from a plane counts as that plane."""

_RUN_UP = 0.01
"""Rays start this share of the radius behind the centre, which may lie on the wall itself."""


@dataclass(frozen=True)
class Walls(Columns):
    """The nearest wall of each circle. Distances and directions are in the circle's own frame.

    Attributes:
        distance: From the centre; infinite if the circle reaches no wall.
        towards: The unit vector to it, shape (n, 2).
        flat: Whether it is a plane, and the only wall within the circle.
        x: A point on it.
        beyond: The zone behind it, or `OUTSIDE`.
    """

    distance: Floats
    towards: Floats
    flat: Mask
    x: Floats
    beyond: Indices

    @classmethod
    def none(cls, x: Floats, zone: Indices) -> "Walls":
        """For circles that reach no wall."""
        count = len(x)
        far = np.full(count, np.inf)
        return cls(far, np.zeros((count, 2)), np.zeros(count, bool), x.copy(), zone.copy())


def find_walls(
    sampler: Sampler,
    x: Floats,
    zone: Indices,
    frame: Floats,
    spokes: Floats,
    radius: Floats,
    blocked: Mask,
) -> Walls:
    """Follow the spokes that leave the material to where they do so. Collective.

    Args:
        sampler: Reads the bodies.
        x: The circles' centres.
        zone: The zone there.
        frame: The two vectors that span each circle, shape (n, 2, 3).
        spokes: Unit vectors in that frame, shape (n, spokes, 2).
        radius: Of each circle.
        blocked: Which spokes end in another material. Each circle has at least one.
    """
    row, spoke = np.nonzero(blocked)
    ray = radius[row, None] * np.einsum("ra,rax->rx", spokes[row, spoke], frame[row])
    aside = ASKEW * np.any(frame[row] != 0, axis=1) * (0.01 * _RUN_UP * radius[row, None])
    start = x[row] + aside - _RUN_UP * ray
    stretches = sampler.trace((start, x[row] + aside + ray))
    foreign = sampler.kind[stretches.label] != sampler.kind[zone[row[stretches.ray]]]
    stretches = stretches[foreign & (stretches.start > 0)]
    stretches = stretches[first_of_each(stretches.ray, stretches.start)]
    # Rays miss the bulge of a curved cell. Such a spoke counts as blocked at its tip.
    share = np.ones(len(row))
    normal = np.zeros((len(row), 3))
    beyond = np.full(len(row), OUTSIDE)
    share[stretches.ray] = stretches.start
    normal[stretches.ray] = stretches.normal
    beyond[stretches.ray] = stretches.label
    hit = start + (share * (1 + _RUN_UP))[:, None] * ray
    length = radius[:, None] * np.ones(blocked.shape)
    length[row, spoke] *= (share * (1 + _RUN_UP) - _RUN_UP).clip(0)

    nearest = first_of_each(row, share.astype(np.float32), spoke)
    across = -dot(frame, normal[nearest, None])
    towards = unit(across)
    to_plane = dot(x - hit[nearest], normal[nearest]).clip(0) / norm(across).clip(1e-300)
    beyond_plane = (length * dot(spokes, towards[:, None]) - to_plane[:, None]) / radius[:, None]
    flat = (np.where(blocked, np.abs(beyond_plane), beyond_plane) < _FLAT).all(axis=1)
    flat &= across.any(axis=1) & (to_plane < radius)
    distance = np.where(flat, to_plane, length.min(axis=1))
    towards[~flat] = spokes[np.flatnonzero(~flat), spoke[nearest][~flat]]

    # A film or a shell on the wall matters less than the body behind it.
    behind = sampler.zones(x + 1.5 * distance[:, None] * np.einsum("na,nax->nx", towards, frame))
    backed = (behind != OUTSIDE) & (sampler.kind[behind] != sampler.kind[zone])
    return Walls(distance, towards, flat, hit[nearest], np.where(backed, behind, beyond[nearest]))
