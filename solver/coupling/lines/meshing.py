"""The one-dimensional meshes of wires: where their nodes go, and what lies around each segment."""

from dataclasses import dataclass, replace

import numpy as np

from thinfem.base.arrays import Columns, dot, first_of_each, norm, spread, unit
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.joints import find_joints
from thinfem.coupling.lines.paths import Curves, WirePath, wire_at
from thinfem.coupling.lines.sampler import Sampler, frames_across
from thinfem.fem.tracing import OUTSIDE

FEWEST, MOST = 32, 4096
"""Bounds on the number of segments that a wire gets unless the user sets it."""

SCALED_CIRCLE = 0.4
"""The widest circle of the scaled coupling, in segments.

That coupling prescribes the circles' means. They hardly feel sources that alternate along the wire
within their radius, so with shorter segments it is close to singular.
"""

PER_FIN_LENGTH = 12
"""Segments in open air for each length in which a fin's rise falls by e. They give 0.1 %."""

_THIN = 0.25
"""A wire that crosses a layer of less than so many cell widths feeds it within its plane."""

_PARALLEL = 0.2
"""The sine of an angle below which two faces, or a wire and a face, count as parallel."""

_SAME_PLACE = 1e-4
"""A crossing or a joint within this share of a segment from a node is at that node."""


@dataclass(frozen=True)
class Segments(Columns):
    """Cells of wires.

    Attributes:
        node: The first of its two nodes.
        zone: The one that it exchanges with, or `OUTSIDE` if there is none.
        exposed: Whether it runs through open air.
        layer_normal: That of the thin layer that it crosses, or zero.
    """

    node: Indices
    zone: Indices
    exposed: Mask
    layer_normal: Floats


@dataclass(frozen=True)
class Ends(Columns):
    """The ends of wires.

    Attributes:
        number: 2 w for the start of wire w, and 2 w + 1 for its end.
        node: In the wires' mesh.
        x: Its position.
        behind: The point of the path one radius before it.
    """

    number: Indices
    node: Indices
    x: Floats
    behind: Floats


@dataclass(frozen=True)
class WireMesh:
    """This rank's wires. Each lies whole on one rank, with its nodes in order.

    Attributes:
        wire: The wire of each node.
        x: Its position.
        segments: The cells.
        ends: Those of the wires that have cells.
        joints: For each end of all wires, the wire that it is joined to or -1, and the node there.
    """

    wire: Indices
    x: Floats
    segments: Segments
    ends: Ends
    joints: Indices

    @property
    def points(self) -> Indices:
        """The nodes that are whole wires, which cross a plane model."""
        return np.flatnonzero(np.bincount(self.wire)[self.wire] == 1)


def _segment_count(path: WirePath, length: float, width: float) -> int:
    if path.segments:
        return path.segments
    if path.scaled:
        circle = max(path.circle or 0, 1.25 * width, path.radius)
        return int(min(max(8 * np.floor(length * SCALED_CIRCLE / circle / 8 + 1e-6), 8), MOST))
    return int(min(max(8 * np.ceil(length / max(width, path.radius) / 4 - 1e-6), FEWEST), MOST))


def _divided(knots: Floats, parts: Indices) -> Floats:
    """Parameters with the interval after each divided into so many equal parts."""
    row, number = spread(parts)
    return knots[row] + np.diff(knots, append=0)[row] * number / parts[row]


def _even_nodes(
    paths: list[WirePath], wires: Indices, curves: Curves, sampler: Sampler
) -> tuple[Floats, Floats]:
    """Parameters of nodes half a cell apart and at each corner; and each wire's finest cell."""
    probes = 9
    at = (2 * wires[:, None] + np.linspace(0.01, 0.99, probes)).ravel()
    tangent = unit(curves(at + 0.005) - curves(at - 0.005))
    readings, width = sampler.measure(curves(at), frames_across(tangent))
    finest = np.where(readings.zone == OUTSIDE, np.inf, width).reshape(-1, probes).min(axis=1)
    lengths = curves.lengths(len(paths))
    counts = np.ones(len(paths), int)
    counts[wires] = [
        _segment_count(paths[wire], lengths[wire], width)
        for wire, width in zip(wires, finest, strict=True)
    ]
    smooth = np.array([path.smooth for path in paths])[wire_at(curves.knots)]
    corners = curves.knots[~smooth | (curves.knots % 1 == 0)]
    wire = wire_at(corners)
    parts = np.ceil(np.diff(corners, append=0) * counts[wire] - 1e-6).clip(1).astype(int)
    widths = np.zeros(len(paths))
    widths[wires] = finest
    return _divided(corners, np.where(np.diff(wire, append=-1) == 0, parts, 1)), widths


@dataclass(frozen=True)
class _Passages(Columns):
    """The stretches of wires within one zone each.

    Attributes:
        start: The first parameter.
        stop: The last.
        zone: Or `OUTSIDE`.
        normal: Of the face at which it begins, or zero.
    """

    start: Floats
    stop: Floats
    zone: Indices
    normal: Floats

    def joined_up(self) -> "_Passages":
        """The same, with neighbours in one zone as one."""
        begins = (np.diff(wire_at(self.start), prepend=-1) != 0) | (
            self.zone != np.roll(self.zone, 1)
        )
        return replace(self[begins], stop=self.stop[np.roll(begins, -1)])


def _passages(chords: Curves, sampler: Sampler) -> _Passages:
    """What the wires pass through, however thin it is. Collective."""
    first = chords.pieces
    found = sampler.trace((chords.points[first], chords.points[first + 1]))
    low = chords.knots[first][found.ray]
    step = np.diff(chords.knots)[first][found.ray]
    passages = _Passages(
        low + step * found.start, low + step * found.stop, found.label, found.normal
    )
    outside = np.flatnonzero(passages.zone == OUTSIDE)
    if global_max(sampler.comm, len(outside)):
        # A curved cell bulges beyond the planes that rays go by.
        passages.zone[outside] = sampler.zones(
            chords((passages.start + passages.stop)[outside] / 2)
        )
    return passages.joined_up()


def _with_nodes(nodes: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Nodes with more at given parameters, and those parameters after moving onto close nodes."""
    right = np.searchsorted(nodes, at).clip(1, max(len(nodes) - 1, 1))
    below = at - nodes[right - 1]
    above = nodes[right] - at
    nearest = nodes[right - (below < above)]
    at = np.where(np.abs(at - nearest) < _SAME_PLACE * (below + above), nearest, at.round(10))
    return np.union1d(nodes, at), at


def _refuse_outside(paths: list[WirePath], wire: Indices, x: Floats, sampler: Sampler) -> None:
    """Raise on all ranks if any has a place where a wire is outside the mesh without leave."""
    for index, *place in allgather_rows(sampler.comm, np.column_stack([wire, x])[:1])[:1]:
        path = paths[int(index)]
        in_air = " For a wire in open air, add a Convection or a Radiation that names it."
        raise ModelError(
            f"{path.label}: it leaves the mesh at "
            f"({', '.join(f'{value:.4g}' for value in place)}) m. Keep its path inside the bodies, "
            f"and give it in metres.{in_air * (len(path.points) > 1)}"
        )


def _surroundings(
    paths: list[WirePath],
    chords: Curves,
    passages: _Passages,
    foot: Floats,
    shell_gap: float,
    sampler: Sampler,
) -> tuple[Indices, Mask]:
    """The zone that each passage exchanges with, and whether it is in open air. Collective."""
    even = chords.knots
    lengths = chords.lengths(len(paths))
    in_air = np.array([path.fin_length is not None for path in paths])
    wire = wire_at(passages.start)
    arc_length = chords.arc_length
    origin = arc_length[np.searchsorted(even, 2 * wire)]
    start, stop = (
        np.interp(at, even, arc_length) - origin if len(even) else at
        for at in (passages.start, passages.stop)
    )
    in_foot = (stop <= foot[wire]) | (start >= (lengths - foot)[wire])
    outside = (passages.zone == OUTSIDE) & ~in_foot
    # Faceted surfaces leave slits between bodies that touch.
    slit = np.maximum(foot[wire], shell_gap)
    lost = outside & ~in_air[wire] & ((stop - start > slit) | (stop - start > lengths[wire] / 2))
    exits = chords(passages.start[lost])
    points = np.flatnonzero(lengths[wire_at(even)] == 0)
    astray = points[sampler.zones(chords.points[points]) == OUTSIDE]
    _refuse_outside(
        paths,
        np.r_[wire[lost], wire_at(even[astray])],
        np.vstack([exits, chords.points[astray]]),
        sampler,
    )
    return np.where(in_foot, OUTSIDE, passages.zone), outside & in_air[wire]


def _thin_layers(passages: _Passages, chords: Curves, width: Floats, kind: Indices) -> Floats:
    """For each passage right through a layer much thinner than the cells, its normal; else zero."""
    wire = wire_at(passages.start)
    kind = kind[passages.zone]
    inner = (passages.start % 1 > 0) & (passages.stop % 1 > 0)
    inner &= (kind != np.roll(kind, 1)) & (kind != np.roll(kind, -1))
    near = passages.normal
    far = np.roll(passages.normal, -1, axis=0)
    # A face that passes exactly through a node has no normal, and the other face's serves.
    normal = unit(near + far)
    parallel = norm(np.cross(near, far)) < _PARALLEL
    chord = chords(passages.stop) - chords(passages.start)
    thickness = np.abs(dot(chord, normal))
    thin = (thickness < _THIN * width[wire]) & (thickness > _PARALLEL * norm(chord))
    return normal * (inner & parallel & thin)[:, None]


def mesh_wires(paths: list[WirePath], sampler: Sampler, shell_gap: float) -> WireMesh:
    """Share the wires out among the ranks and mesh them. Collective.

    Args:
        paths: Of all wires.
        sampler: Reads the bodies.
        shell_gap: The widest gap in the mesh that a shell fills. Any wire may cross one.

    Raises:
        ModelError: A wire leaves the mesh, and nothing cools it there.
    """
    comm = sampler.comm
    wires = np.array_split(np.arange(len(paths)), comm.size)[comm.rank]
    curves = Curves.of(paths, wires)
    even, width = _even_nodes(paths, wires, curves, sampler)
    chords = Curves(even, curves(even))
    lengths = chords.lengths(len(paths))
    # What an end enters within its last radius is its bond, and the foot stands for that stretch.
    foot = np.minimum([path.radius for path in paths], lengths / 3)
    passages = _passages(chords, sampler)
    zone, exposed = _surroundings(paths, chords, passages, foot, shell_gap, sampler)
    layer_normal = _thin_layers(passages, chords, width, sampler.kind)

    def passage_after(nodes: Floats, first: Indices) -> Indices:
        return np.searchsorted(passages.start, (nodes[first] + nodes[first + 1]) / 2) - 1

    nodes, _ = _with_nodes(even, passages.start)
    joints = find_joints(paths, curves, sampler)
    nodes, joint_at = _with_nodes(nodes, joints.at)
    first = np.flatnonzero(np.diff(wire_at(nodes)) == 0)
    first = first[exposed[passage_after(nodes, first)]]
    fin = np.array([np.inf if it.segments else it.fin_length or np.inf for it in paths])
    longest = np.maximum(fin / PER_FIN_LENGTH, lengths / MOST)[wire_at(nodes[first])]
    parts = np.ones(len(nodes), int)
    parts[first] = np.ceil(norm(chords(nodes[first + 1]) - chords(nodes[first])) / longest).clip(1)
    nodes = _divided(nodes, parts)

    node_wire = wire_at(nodes)
    first = np.flatnonzero(np.diff(node_wire) == 0)
    passage = passage_after(nodes, first)
    segments = Segments(first, zone[passage], exposed[passage], layer_normal[passage])
    hosts = np.column_stack([joints.end, wire_at(joint_at), np.searchsorted(nodes, joint_at)])
    hosts = allgather_rows(comm, hosts)
    hosts = hosts[first_of_each(hosts[:, 0], hosts[:, 1])]
    joined = np.full((2 * len(paths), 2), -1)
    joined[hosts[:, 0]] = hosts[:, 1:]
    ends = _ends(wires[lengths[wires] > 0], nodes, chords, foot)
    return WireMesh(node_wire, chords(nodes), segments, ends, joined)


def _ends(wires: Indices, nodes: Floats, chords: Curves, foot: Floats) -> Ends:
    """The ends of some wires, given the length of each wire's feet."""
    number = (2 * wires[:, None] + np.arange(2)).ravel()
    x = chords(number.astype(float))
    if not len(number):
        return Ends(number, number, x, x)
    arc_length = chords.arc_length
    inwards = np.where(number % 2, -1, 1) * foot[number // 2]
    behind = np.interp(
        np.interp(number, chords.knots, arc_length) + inwards, arc_length, chords.knots
    )
    return Ends(number, np.searchsorted(nodes, number), x, chords(behind))
