"""Where the end of one wire lies on another."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, dot, first_of_each, norm, unit
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.paths import FIND, NAMED_REACH, Curves, WirePath, wire_at
from thinfem.coupling.lines.sampler import Sampler
from thinfem.fem import boxes
from thinfem.fem.tracing import OUTSIDE

_APART = 1e-3
"""Centre lines closer than this many radii meet, and nothing can lie between them."""


@dataclass(frozen=True)
class Joints(Columns):
    """Ends that lie on this rank's wires. Wire w starts at end 2 w and stops at end 2 w + 1.

    Attributes:
        end: Its number.
        at: The parameter of the place on the other wire.
    """

    end: Indices
    at: Floats


def _parted(sampler: Sampler, tip: Floats, behind: Floats, other: Floats) -> Mask:
    """Whether another material than that around a wire lies between its tip and a point."""
    if not global_max(sampler.comm, len(tip)):
        return np.zeros(0, bool)
    around = sampler.kind[sampler.zones(behind)]
    stretches = sampler.trace((tip, other))
    foreign = (stretches.label != OUTSIDE) & (
        sampler.kind[stretches.label] != around[stretches.ray]
    )
    return np.isin(np.arange(len(tip)), stretches.ray[foreign])


def _approached(curves: Curves, around_tips: boxes.Boxes) -> Indices:
    """The wires whose boxes come near the end of another. It is a cheap sieve."""
    wire = wire_at(curves.knots)
    first = np.flatnonzero(np.diff(wire, prepend=-1))
    low, high = (it.reduceat(curves.points, first) for it in (np.minimum, np.maximum))
    row, end = boxes.overlapping((low, high), around_tips)
    return wire[first[row]][wire[first[row]] != end // 2]


def find_joints(paths: list[WirePath], curves: Curves, sampler: Sampler) -> Joints:
    """The ends of all wires that touch the given curves, or are told to join them. Collective."""
    tips = np.concatenate([path.points[[0, -1]] for path in paths])
    radius = np.array([path.radius for path in paths])
    wanted = np.array([path.hosts for path in paths]).ravel()
    stretch = np.where(wanted >= 0, NAMED_REACH, 1)
    reach = (stretch * radius.max())[:, None]
    around_tips = tips - reach, tips + reach
    piece = curves.pieces
    piece = piece[np.isin(wire_at(curves.knots[piece]), _approached(curves, around_tips))]
    a = curves.points[piece]
    b = curves.points[piece + 1]
    row, end = boxes.overlapping((np.minimum(a, b), np.maximum(a, b)), around_tips)
    host = wire_at(curves.knots[piece[row]])
    allowed = (host != end // 2) & ((wanted[end] == FIND) | (wanted[end] == host))
    row = row[allowed]
    end = end[allowed]
    host = host[allowed]

    a = a[row]
    b = b[row]
    piece = piece[row]
    share = (dot(tips[end] - a, b - a) / dot(b - a, b - a)).clip(0, 1)
    at = curves.knots[piece] + share * np.diff(curves.knots)[piece]
    distance = norm(a + share[:, None] * (b - a) - tips[end])
    touch = np.maximum(radius[host], radius[end // 2])
    near = np.flatnonzero(distance <= stretch[end] * touch)
    best = near[first_of_each((end * len(paths) + host)[near], distance[near], at[near])]
    end, at, host, touch, distance = (it[best] for it in (end, at, host, touch, distance))

    named = wanted[end] >= 0
    doubtful = np.flatnonzero(~named & (distance > _APART * touch))
    guest = end[doubtful]
    next_points = np.concatenate(
        [path.points[[1 % len(path.points), -2 % len(path.points)]] for path in paths]
    )
    behind = tips[guest] + radius[guest // 2, None] * unit(next_points[guest] - tips[guest])
    keep = np.ones(len(end), bool)
    keep[doubtful] = ~_parted(sampler, tips[guest], behind, curves(at[doubtful]))

    # Where two ends meet, the later wire is joined to the earlier, unless only the earlier says so.
    apart = norm(tips.reshape(-1, 2, 3)[host] - tips[end, None])
    meets = apart.min(axis=1) <= touch
    other_end = 2 * host + apart.argmin(axis=1)
    returned = (wanted[other_end] == FIND) | (wanted[other_end] == end // 2)
    keep &= ~meets | (host < end // 2) | (named & ~returned)
    return Joints(end, np.where(meets, other_end, at))[keep]
