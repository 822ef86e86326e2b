"""Takes over the heat in the rings of a format 1 result, which has ten of them around a wire."""

from collections.abc import Callable

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import dot
from thinfem.base.types import Floats, Indices
from thinfem.coupling.lines.circles import RESOLVED
from thinfem.coupling.lines.images import BLUR, blurred
from thinfem.parts.wires.coatings import coating_cells
from thinfem.parts.wires.part import RingNodes, Wires
from thinfem.parts.wires.rings import DISC_KEY, SURFACE_KEY

_WIDTHS = np.array([0.05, 0.18, 0.5, *[1] * 7])
_NODES = np.r_[0, np.cumsum(_WIDTHS)] / _WIDTHS.sum()
_DIVIDES = (_NODES[:-1] + _NODES[1:]) / 2
"""As shares of ln(circle / radius)."""

_SHRUNK = 0.92
"""The share of the distance to a wall that their circles shrank to."""

type Lookup = Callable[[Indices, Indices, Floats], Floats]
"""An earlier rise, or NaN, given unknowns' keys, subdomains and places. It is collective."""


def _earlier(wires: Wires, rings: RingNodes, lookup: Lookup) -> tuple[Floats, Floats]:
    """The rises of the ten rings from the surface outwards, and that of their disc."""
    points = wires.circles.points[rings.point]
    coats = coating_cells(wires.around.setup)[0][wires.mesh.wire[points.node]]
    inner = coats[:, None] + np.arange(len(_WIDTHS) - 1)
    numbers = np.column_stack(
        [np.full_like(coats, SURFACE_KEY), inner, np.full_like(coats, DISC_KEY)]
    )
    count = numbers.shape[1]
    keys = hash_key(rings.key[:, None], numbers).ravel()
    rises = lookup(keys, np.repeat(points.zone, count), np.repeat(points.x, count, axis=0))
    rises = rises.reshape(-1, count)
    return rises[:, :-1], rises[:, -1]


def _earlier_extent(wires: Wires, rings: RingNodes) -> Floats:
    """The extent of the ten rings, whose circles shrank at every wall."""
    points = wires.circles.points[rings.point]
    is_stated = np.array([path.circle is not None for path in wires.paths])
    usual = np.maximum(RESOLVED * points.width + points.surface, 1.5 * points.surface)
    wanted = np.where(is_stated[wires.mesh.wire[points.node]], points.wanted, usual)
    clear = (_SHRUNK * wires.circles.walls.distance[rings.point]).clip(points.surface, wanted)
    blur = BLUR * points.width / wires.around.bodies.degree
    edge = np.where(clear < wanted, blurred(clear, blur), wanted)
    return np.log(np.maximum(edge / points.surface, 1.05))


def from_ten_rings(wires: Wires, lookup: Lookup) -> Floats:
    """Rises at all nodes, with which the rings hold an earlier result's heat; else NaN. Collective.

    The rings take the earlier profile. The disc makes up for any heat that they then hold more or
    less, and settles that with the mesh.
    """
    carried = np.full(wires.parts.count, np.nan)
    if (rings := wires.rings) is None:
        return carried
    rises, disc = _earlier(wires, rings, lookup)
    # The mesh holds the disc's temperature, so what counts is each ring's excess over that.
    excess = rises - disc[:, None]
    extent = _earlier_extent(wires, rings)[:, None]
    section = np.pi * wires.circles.points.surface[rings.point] ** 2
    areas = section[:, None] * np.diff(np.exp(2 * extent * _DIVIDES), axis=1, prepend=1)

    place = np.interp(rings.ladders.places / extent, _NODES, np.arange(len(_NODES)))
    hats = (1 - np.abs(place[..., None] - np.arange(len(_WIDTHS)))).clip(0)
    profile = dot(hats, excess[:, None])
    missing = dot(areas, excess) - dot(rings.ladders.areas, profile)
    carried[rings.nodes[:, 1:]] = disc[:, None] + profile[:, 1:]
    carried[rings.disc] = disc - missing / (section + rings.ladders.areas.sum(axis=1))
    return carried
