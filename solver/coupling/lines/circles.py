"""Where wires sample the bodies, on circles, and where they deposit their exchange.

In an anisotropic body, a circle is round in the coordinates that make conduction across the wire
isotropic and keep areas. Radii and cell sizes here are measured in those.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from thinfem.base.arrays import Columns, distinct, dot, norm, sum_by, unit
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.meshing import SCALED_CIRCLE, WireMesh
from thinfem.coupling.lines.paths import WirePath
from thinfem.coupling.lines.sampler import Means, Readings, Sampler, frames_across
from thinfem.coupling.lines.thinning import Blends, spaced_out
from thinfem.coupling.lines.walls import Walls, find_walls
from thinfem.fem.tracing import OUTSIDE

AROUND = 8
"""Points on a circle."""

RESOLVED = 1.25
"""A mesh gives the field of a source from this many cell sizes away."""

THICK = 7
"""In cells narrower than so many radii, a source at a point would be hotter than the wire."""

_INSET = 0.005
"""The share of a segment or a circle that is enough to be clear of a face."""

_SHRUNK = 0.92
"""A circle between several walls shrinks to this share of the distance to the nearest."""

type Tensors = Callable[[Indices, Floats], Floats]
"""The thermal conductivity, shape (n, 3, 3), in given zones at given points. It is collective."""


@dataclass(frozen=True)
class CouplingPoints(Columns):
    """The stretches of wire that exchange with the bodies, one for each node and zone.

    Attributes:
        node: The wire's node.
        x: The circle's centre.
        tangent: The wire's direction.
        length: Of the stretch.
        zone: Around it.
        frame: The two vectors that span the circle, shape (n, 2, 3). Their lengths multiply to one.
        width: The cell size across the wire.
        surface: The radius of the wire's outer surface.
        wanted: The circle's radius where nothing is in the way.
        circle: Its radius.
    """

    node: Indices
    x: Floats
    tangent: Floats
    length: Floats
    zone: Indices
    frame: Floats
    width: Floats
    surface: Floats
    wanted: Floats
    circle: Floats


@dataclass(frozen=True)
class Circles:
    """How this rank's wires meet the bodies. Rows of the means are coupling points.

    A circle that a flat wall cuts keeps its radius, and is read on the arc that is left.

    Attributes:
        points: The coupling points.
        walls: The nearest wall of each.
        arcs: The means over the circles, or over those arcs.
        blends: The points that have no circle of their own.
        arc_ends: The means over the two ends of each such arc, which lie on the wall.
        arc_height: The mean distance of an arc from its wall.
        arc_image: The mean over an arc of ln(distance from the wire's image / circle).
        deposits: Where the exchange goes.
    """

    points: CouplingPoints
    walls: Walls
    arcs: Means
    blends: Blends
    arc_ends: Means
    arc_height: Floats
    arc_image: Floats
    deposits: Means


def coordinates(frame: Floats) -> Floats:
    """The vectors whose scalar products with an offset give its coordinates in a frame."""
    return frame / dot(frame, frame)[..., None]


def ovality(frame: Floats) -> Floats:
    """The mean of a frame's two lengths. A round wire seems larger by this factor within it."""
    return norm(frame).mean(axis=1)


def _frames(tangent: Floats, conductivity: Floats | None) -> Floats:
    """Frames across the wires, along the principal axes of the conductivity in that plane."""
    frame = frames_across(tangent)
    if conductivity is None:
        return frame
    values, vectors = np.linalg.eigh(frame @ conductivity @ frame.swapaxes(1, 2))
    ratio = values[:, 1] / values[:, 0]
    oval = ratio > 1 + 1e-6
    # The sign of an eigenvector is arbitrary, but the spokes come in opposite pairs.
    stretch = ratio[oval, None, None] ** np.array([[-0.25], [0.25]])
    frame[oval] = stretch * (vectors[oval].swapaxes(1, 2) @ frame[oval])
    return frame


def _directions(angle: Floats) -> Floats:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


@dataclass(frozen=True)
class _Stretches(Columns):
    """Each coupling point's node, zone, tangent, length, and its segment's chord if it has one."""

    node: Indices
    zone: Indices
    tangent: Floats
    length: Floats
    inwards: Floats


def _stretches(mesh: WireMesh, sampler: Sampler) -> _Stretches:
    segments = mesh.segments[mesh.segments.zone != OUTSIDE]
    chord = np.repeat(mesh.x[segments.node + 1] - mesh.x[segments.node], 2, axis=0)
    node: Indices = (segments.node[:, None] + np.arange(2)).ravel()
    zone = np.repeat(segments.zone, 2)
    first, point = distinct(node * (zone.max(initial=0) + 1) + zone)
    count = len(first)
    one_sided = np.bincount(point, minlength=count) == 1
    inwards = (one_sided * np.where(first % 2, -1, 1))[:, None] * chord[first]
    # Through a thin layer the field spreads within the layer, however the wire leans.
    normal = np.repeat(segments.layer_normal, 2, axis=0)
    chord = np.where(normal.any(axis=1)[:, None], dot(chord, normal)[:, None] * normal, chord)
    # Where a path doubles back, its two directions cancel.
    tangent = unit(sum_by(point, unit(chord), count) + 1e-9 * unit(chord[first]))
    length = sum_by(point, norm(chord) / 2, count)
    along_paths = _Stretches(node[first], zone[first], tangent, length, inwards)
    if sampler.locator.cells.shape in ("tetrahedron", "hexahedron"):
        return along_paths
    node = mesh.points
    up = np.tile([0.0, 0, 1], (len(node), 1))
    return _Stretches(node, sampler.zones(mesh.x[node]), up, np.ones(len(node)), 0 * up)


def _coupling_points(
    paths: list[WirePath], mesh: WireMesh, sampler: Sampler, tensors: Tensors | None
) -> tuple[CouplingPoints, Readings]:
    """The coupling points with their circles at full size, and the field at their nodes."""
    stretches = _stretches(mesh, sampler)
    node, inwards = stretches.node, stretches.inwards
    wire = mesh.wire[node]
    scaled = np.array([path.scaled for path in paths])[wire]
    # A stretch on one side of its node is sampled at its own middle, clear of the wall. It deposits
    # just inside its node, as the trapezoidal rule asks.
    x = mesh.x[node] + np.where(scaled[:, None], _INSET, 0.25) * inwards
    frame = _frames(stretches.tangent, None if tensors is None else tensors(stretches.zone, x))
    frame[scaled] = frames_across(stretches.tangent[scaled])
    centres, width = sampler.measure(x, coordinates(frame))
    one_sided = np.flatnonzero(inwards.any(axis=1))
    at_node = sampler.read(mesh.x[node[one_sided]] + _INSET * inwards[one_sided])
    moved = at_node.zone == centres.zone[one_sided]
    centres.dofs[one_sided[moved]] = at_node.dofs[moved]
    centres.basis[one_sided[moved]] = at_node.basis[moved]

    surface = np.array([path.radius for path in paths])[wire] * ovality(frame)
    usual = RESOLVED * width + surface
    segment = sum_by(node, stretches.length, len(mesh.x))[node]
    narrow = scaled & np.isin(wire, mesh.wire[mesh.segments.node])
    usual[narrow] = np.minimum(usual, SCALED_CIRCLE * segment)[narrow]
    given = np.array([np.nan if path.circle is None else path.circle for path in paths])[wire]
    wanted = np.where(np.isnan(given), np.maximum(usual, 1.5 * surface), given * ovality(frame))
    points = CouplingPoints(
        node=node,
        x=x,
        tangent=stretches.tangent,
        length=stretches.length,
        zone=centres.zone,
        frame=frame,
        width=width,
        surface=surface,
        wanted=wanted,
        circle=wanted.copy(),
    )
    inside = centres.zone != OUTSIDE
    return points[inside], centres[inside]


class _Rings:
    """Reads the bodies around coupling points. All methods are collective."""

    def __init__(
        self, sampler: Sampler, points: CouplingPoints, centres: Readings, number: Indices
    ) -> None:
        self.sampler = sampler
        self.points = points
        self.centres = centres
        # Neighbouring circles are turned against each other.
        turn = 0.25 + 0.5 * (number[:, None] % 2)
        self.spokes = _directions(2 * np.pi * (np.arange(AROUND) + turn) / AROUND)

    def read(self, rows: Indices, offsets: Floats) -> tuple[Readings, Mask]:
        """The field at offsets of shape (rows, m, 2), and which are in the same material."""
        points = self.points
        kind = self.sampler.kind
        readings = self.sampler.read(points.x[rows, None] + offsets @ points.frame[rows])
        return readings, kind[readings.zone] == kind[points.zone[rows], None]

    def mean(self, rows: Indices, offsets: Floats) -> Means:
        """The means over the offsets in the same material; the centre's value if none is."""
        readings, same = self.read(rows, offsets)
        bare = rows[~same.any(axis=1)]
        return Means.joined([readings.mean(same, rows), self.centres[bare].each(bare)])


def _arc_ends(rings: _Rings, walls: Walls, rows: Indices) -> tuple[Means, Mask]:
    """The means over the ends of some arcs, and which of the arcs have an end in the material."""
    circle = rings.points.circle[rows]
    towards = walls.towards
    opening = np.arccos(walls.distance / circle - 0.1 * _INSET)
    angle = np.arctan2(towards[:, 1], towards[:, 0])[:, None] + opening[:, None] * [-1, 1]
    readings, same = rings.read(rows, circle[:, None, None] * _directions(angle))
    return readings.mean(same, rows), same.any(axis=1)


def _deposits(rings: _Rings, walls: Walls, scaled: Mask, mesh: WireMesh) -> Means:
    points, sampler = rings.points, rings.sampler
    degree = sampler.locator.cells.degree
    rows = np.arange(len(points))
    thick = (points.surface > points.width / (THICK * degree**2)) & ~scaled
    offsets = points.surface[:, None, None] * rings.spokes
    # The wire's surface is round in space, and so oval in the frame.
    offsets /= (norm(points.frame) * ovality(points.frame)[:, None])[:, None]
    if degree > 1:
        # Higher degrees overshoot around a ring that is small for its cell, so theirs is wider.
        ring = np.minimum(np.minimum(points.width, points.circle) / 2, walls.distance / 2)
        wider = ring > points.surface
        offsets[wider] = ring[wider, None, None] * rings.spokes[wider]
    means = [rings.mean(rows[thick], offsets[thick])]

    # The scaled coupling's segments span several cells, so a node deposits along its hat function.
    segment = sum_by(points.node, points.length, len(mesh.x))[points.node]
    hat = scaled & np.isin(mesh.wire[points.node], mesh.wire[mesh.segments.node])
    hat &= np.isclose(points.length, segment)
    if global_max(sampler.comm, hat.any()):
        even = (np.arange(AROUND) + 0.5) / AROUND
        along = np.r_[np.sqrt(even) - 1, 1 - np.sqrt(even)][:, None]
        chord = (segment[:, None] * points.tangent)[hat, None]
        line = sampler.read(points.x[hat, None] + along * chord)
        means.append(line.mean(line.zone == points.zone[hat, None], rows[hat]))
    return Means.joined([*means, rings.centres.each(rows)[~thick & ~hat]])


def _read_circles(rings: _Rings, read: Mask, blends: Blends) -> tuple[Readings, Mask, Blends]:
    """Read some circles at full size, and then those that cannot be blended from them."""
    points = rings.points
    offsets = points.wanted[:, None, None] * rings.spokes
    first = np.flatnonzero(read)
    readings, same = rings.read(first, offsets[first])
    clear = np.zeros(len(points), bool)
    clear[first] = same.all(axis=1)
    possible = clear[blends.between].all(axis=1)
    second = blends.row[~possible]
    more, more_same = rings.read(second, offsets[second])
    order = np.argsort(np.r_[first, second])
    readings = Readings.joined([readings, more])[order]
    return readings, np.vstack([same, more_same])[order], blends[possible]


def _arc_means(spokes: Floats, kept: Mask, walls: Walls, circle: Floats) -> tuple[Floats, Floats]:
    """`Circles.arc_height` and `Circles.arc_image`, for the kept spokes of some circles."""
    weight = kept / kept.sum(axis=1, keepdims=True)
    distance = (walls.distance / circle)[:, None]
    towards = walls.towards[:, None]
    from_image = norm(spokes - 2 * distance[..., None] * towards)
    return circle * dot(weight, distance - dot(spokes, towards)), dot(
        weight, np.log(from_image.clip(1))
    )


def place_circles(
    paths: list[WirePath], mesh: WireMesh, sampler: Sampler, tensors: Tensors | None
) -> Circles:
    """Place the circles of this rank's wires. `tensors` is None if all is isotropic. Collective."""
    points, centres = _coupling_points(paths, mesh, sampler, tensors)
    wire = mesh.wire[points.node]
    scaled = np.array([path.scaled for path in paths])[wire]
    breaks = np.diff(points.node, prepend=-2) != 1
    breaks |= (np.diff(wire, prepend=-1) != 0) | (np.diff(points.zone, prepend=-1) != 0) | scaled
    read, blends = spaced_out(np.cumsum(breaks), points.x, points.tangent, points.width)
    number = np.cumsum(read)
    rings = _Rings(sampler, points, centres, number - number[np.searchsorted(wire, wire)])
    readings, kept, blends = _read_circles(rings, read, blends)
    blended = np.exp(dot(blends.weight, np.log(points.wanted[blends.between])))
    points.wanted[blends.row] = points.circle[blends.row] = blended
    rows = np.delete(np.arange(len(points)), blends.row)

    walls = Walls.none(points.x, points.zone)
    shrunk_means = arc_ends = centres[:0].each(rows[:0])
    arc_height, arc_image = np.zeros((2, len(points)))
    blocked = ~kept.all(axis=1)
    cut, arc = rows[blocked], kept[blocked]
    if global_max(sampler.comm, len(cut)):
        some = points[cut]
        spokes = rings.spokes[cut]
        found = find_walls(sampler, some.x, some.zone, some.frame, spokes, some.wanted, ~arc)
        flat = found.flat & ~scaled[cut] & arc.any(axis=1)
        arc_ends, closed = _arc_ends(rings, found[flat], cut[flat])
        flat[flat] = closed
        found.flat[:] = flat
        for column in fields(found):
            getattr(walls, column.name)[cut] = getattr(found, column.name)
        arc_height[cut[flat]], arc_image[cut[flat]] = _arc_means(
            spokes[flat], arc[flat], found[flat], some.circle[flat]
        )
        # The logarithmic law holds within one material only.
        tight = cut[~flat]
        circle = np.maximum(_SHRUNK * walls.distance, points.surface)
        points.circle[tight] = np.minimum(circle, points.wanted)[tight]
        shrunk_means = rings.mean(tight, points.circle[tight, None, None] * spokes[~flat])
        kept[np.flatnonzero(blocked)[~flat]] = False
    means = Means.joined([readings.mean(kept, rows), shrunk_means])
    deposits = _deposits(rings, walls, scaled, mesh)
    return Circles(points, walls, means, blends, arc_ends, arc_height, arc_image, deposits)
