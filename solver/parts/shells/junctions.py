"""Where the edges of shells meet, and how far each is from the middle of its junction.

Every Gauss point of every edge looks for the other *arms* of its junction by itself, so the arms'
meshes need not match. In 2D an edge is one point.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, dot, first_of_each, norm, sum_by, unit
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Floats, Indices, Mask
from thinfem.fem import boxes, elements
from thinfem.parts.shells.edges import Edges
from thinfem.parts.shells.layers import LayerMeshes
from thinfem.parts.shells.part import Shells

_IN_LINE = -0.85
"""Arms run on in each other if the product of their directions is below this: within 32°."""

_SEARCHED = 2.5
"""Other arms are looked for within this many thicknesses of an edge."""

_EVENING = 10.0
"""A layer that conducts this many times better than the one on a face is level along a slot."""


@dataclass(frozen=True)
class Arms(Columns):
    """The edges of all ranks.

    Attributes:
        x: Their ends, halfway through the thickness.
        ends: The same in their cells' reference coordinates.
        outwards: The direction in which the shell would go on.
        normal: The direction in which its layer nodes run.
        shell: Its shell.
        regions: The subdomains of the bodies on its two sides; -1 outside a coating.
        thickness: That shell's there.
        unbroken: How much of that lies before a good conductor, from its first and its last face.
        factors: On the thickness of its layers there.
        key: A name that does not depend on the partition.
    """

    x: Floats
    ends: Floats
    outwards: Floats
    normal: Floats
    shell: Indices
    regions: Indices
    thickness: Floats
    unbroken: Floats
    factors: Floats
    key: Indices

    @property
    def chord(self) -> Floats:
        """From the first end to the last."""
        return self.x[:, -1] - self.x[:, 0]


@dataclass(frozen=True)
class Points(Columns):
    """Gauss points on this rank's edges.

    Attributes:
        edge: The edge of each.
        arm: The same, among those of all ranks.
        share: How far along it the point lies.
        length: The length of edge that it stands for, times the model's measure.
        x: Its position.
    """

    edge: Indices
    arm: Indices
    share: Floats
    length: Floats
    x: Floats


@dataclass(frozen=True)
class Meetings(Columns):
    """The other arms at each point.

    Attributes:
        point: The point.
        arm: The other arm.
        share: How far along that arm they meet.
        near: The way from the point to the middle of the junction.
        far: That from the other arm.
        in_line: Whether the other arm lies straight ahead.
    """

    point: Indices
    arm: Indices
    share: Floats
    near: Floats
    far: Floats
    in_line: Mask


@dataclass(frozen=True)
class Junctions:
    """The junctions as this rank's edges see them."""

    arms: Arms
    points: Points
    meetings: Meetings

    @property
    def others(self) -> Indices:
        """How many other arms each point meets."""
        return np.bincount(self.meetings.point, minlength=len(self.points))


def _beside(arms: Arms, points: Points) -> tuple[Indices, Indices, Floats]:
    """Points with the edges that run past them nearby, and the share of the way along those."""
    margin = _SEARCHED * arms.thickness[:, None]
    around = arms.x.min(axis=1) - margin, arms.x.max(axis=1) + margin
    arm, point = boxes.containing(around, points.x)
    # Thin arms that lie on both sides of a thick one's end are as far apart as that one is thick.
    thickest = arms.thickness[points.arm]
    np.maximum.at(thickest, point, arms.thickness[arm])
    margin = _SEARCHED * thickest[:, None]
    near, far = boxes.overlapping(
        (points.x - margin, points.x + margin), (arms.x.min(axis=1), arms.x.max(axis=1))
    )
    count = max(len(arms), 1)
    point, arm = np.divmod(np.unique(np.r_[point * count + arm, near * count + far]), count)

    mine = arms.chord[points.arm[point]]
    chord = arms.chord[arm]
    along = chord / dot(chord, chord).clip(1e-300)[:, None]
    share = dot(points.x[point] - arms.x[arm, 0], along)
    # The slight shift gives a point between two pieces of an edge to exactly one of them.
    shifted = share + 1e-6 * norm(mine) * (along @ [0.8, 0.53, 0.28])
    keep = (shifted >= 0) & (shifted < 1)
    if arms.x.shape[1] > 1:
        keep &= np.abs(dot(unit(mine), unit(chord))) > 0.8
    return point[keep], arm[keep], share[keep].clip(0, 1)


def _meeting(arms: Arms, points: Points) -> tuple[Indices, Indices, Floats, Mask]:
    """Of those, the edges that meet the point's own; and which of them lie in line with it."""
    point, arm, share = _beside(arms, points)
    mine = arms[points.arm[point]]
    other = arms[arm]
    offset = other.x[:, 0] + share[:, None] * other.chord - points.x[point]
    ahead = dot(offset, mine.outwards)
    distance = norm(offset)
    turn = dot(mine.outwards, other.outwards)
    both = mine.thickness + other.thickness
    # Coarse facets of a curved edge lie off it by a share of their length.
    slack = 0.05 * both + 0.1 * norm(np.cross(mine.chord, unit(other.chord)))
    # In a concave corner, two coatings reach into each other.
    angled = np.where(turn > -0.9, 0.6 * both, 0) + slack
    keep = (turn < 0.9) & (ahead > -angled) & (dot(offset, other.outwards) < angled)
    touching = keep & (distance <= angled)
    # Edges that face each other across a gap meet if other shells end in that gap.
    ending = sum_by(point[touching], other.thickness[touching], len(points))[point]
    keep &= touching | ((ending > 0) & (distance <= 1.25 * np.maximum(ending, mine.thickness)))

    # Of several in line, the nearest ends the gap. What lies behind is the arm's own other end.
    aside = norm(offset - ahead[:, None] * mine.outwards)
    in_line = keep & (turn < _IN_LINE) & (aside <= 0.4 * both + slack)
    rows = np.flatnonzero(in_line)
    behind = ahead[rows] < -1e-6 * both[rows]
    nearest = np.zeros(len(point), bool)
    order = behind, (distance / both)[rows].round(9), other.key[rows]
    nearest[rows[first_of_each(point[rows], *order)]] = True
    keep &= nearest | ~in_line
    return point[keep], arm[keep], share[keep], in_line[keep]


def _to_middle(group: Indices, x: Floats, outwards: Floats, count: int) -> Floats:
    """From each edge to the point that lies nearest to the continuations of all in its group."""
    x = x - (sum_by(group, x, count) / np.bincount(group, None, count)[:, None])[group]
    across = np.eye(3) - outwards[:, :, None] * outwards[:, None]
    matrix = sum_by(group, across, count) + 1e-3 * np.eye(3)
    middle = np.linalg.solve(matrix, sum_by(group, across @ x[:, :, None], count))[..., 0]
    return dot(middle[group] - x, outwards).clip(0)


def _unbroken(layer_meshes: LayerMeshes, conductivity: Floats) -> Floats:
    """For both faces of each shell, the share of the way to a layer that evens out the field."""
    shares = np.ones((len(layer_meshes.count), 2))
    for index, row in enumerate(shares):
        nodes = layer_meshes.of_shell(index)
        k = conductivity[nodes.subdomain]
        row[0] = nodes.depth[k > _EVENING * k[0]].min(initial=1)
        row[1] = 1 - nodes.depth[k > _EVENING * k[-1]].max(initial=0)
    return shares


def find_junctions(shells: Shells, edges: Edges, conductivity: Floats) -> Junctions:
    """The arms that meet at each point of this rank's edges. Collective.

    Args:
        shells: The part.
        edges: This rank's edges.
        conductivity: A typical thermal one of each subdomain.
    """
    surface = shells.surface
    comm = shells.parts.comm
    cell = edges.shell_cell
    pairing = shells.pairing
    other = pairing.overlap.pairs.other[pairing.shell_cell_pair[cell]]
    beyond = np.where(surface.lies("coating")[cell], -1, pairing.others.region[other])
    arms = Arms(
        x=edges.x,
        ends=edges.ends,
        outwards=edges.outwards,
        normal=surface.forwards[cell, None] * surface.faces.normal[cell],
        shell=surface.shell[cell],
        regions=np.column_stack([surface.faces.region[cell], beyond]),
        thickness=shells.cell_thickness[cell],
        unbroken=shells.cell_thickness[cell, None]
        * _unbroken(shells.layer_meshes, conductivity)[surface.shell[cell]],
        factors=shells.thickness.in_cells[cell],
        key=edges.key,
    ).apply(lambda column: allgather_rows(comm, column))
    first = sum(comm.allgather(len(edges))[: comm.rank])

    is_line = edges.x.shape[1] > 1
    gauss, weights = elements.quadrature("interval", 2 * shells.cells.degree - 1 if is_line else 1)
    edge = np.repeat(np.arange(len(edges)), len(weights))
    share = np.tile(gauss[:, 0], len(edges))
    x = edges.x[edge, 0] + share[:, None] * arms.chord[first + edge]
    length = edges.length[edge] * np.tile(weights, len(edges)) * shells.parts.weigh(x)
    points = Points(edge, first + edge, share, length, x)

    point, arm, share, in_line = _meeting(arms, points)
    there = arms.x[arm, 0] + share[:, None] * arms.chord[arm]
    group = np.r_[np.arange(len(points)), point]
    outwards = arms.outwards[np.r_[points.arm, arm]]
    way = _to_middle(group, np.vstack([x, there]), outwards, len(points))
    near = way[point]
    far = way[len(points) :]
    # Arms in line share the gap between them equally, wherever a third one ends.
    halfway = dot(there - x[point], unit(outwards[point] - arms.outwards[arm])).clip(0) / 2
    near[in_line] = far[in_line] = halfway[in_line]
    return Junctions(arms, points, Meetings(point, arm, share, near, far, in_line))
