"""The block between the edges of a junction. Its arms reach into it, with their layers."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, dot, norm, sum_by
from thinfem.base.types import Floats, Indices, Mask
from thinfem.fem import elements
from thinfem.parts.parts import Links, Quadrature
from thinfem.parts.shells.edges import Edges
from thinfem.parts.shells.junctions import Junctions
from thinfem.parts.shells.part import Shells

_CORNER = 0.559
"""The block in a right-angled corner conducts across like this share of its length.

It is 1 - 2 ln 2 / π, from the conformal map of a bent strip.
"""

_ROUND_OFF = 1e-9
"""A basis function is level along an edge if its slope is below this share of the steepest."""


@dataclass(frozen=True)
class Extensions(Columns):
    """Surface that shells gain at points of their edges, where they reach into a junction.

    Attributes:
        cell: The shell cell of each point.
        at: Its reference coordinates there.
        tangent: How those change with each metre along the edge. In 2D it is zero.
        storing: The area that it adds for storage, sources and conduction along the edge.
        conducting: The area that it adds for conduction across. It may be negative.
        in_line: Whether the shell runs on in another arm, straight ahead.
    """

    cell: Indices
    at: Floats
    tangent: Floats
    storing: Floats
    conducting: Floats
    in_line: Mask

    @classmethod
    def none(cls, dimension: int) -> "Extensions":
        """Those of a model without junctions."""
        at = np.zeros((0, dimension - 1))
        return cls(np.zeros(0, int), at, at, np.zeros(0), np.zeros(0), np.zeros(0, bool))


def _carter(ratio: Floats) -> Floats:
    """The share of a slot's width that still conducts to a face opposite, by Carter's formula.

    Args:
        ratio: Half the slot's width, over the distance to that face.
    """
    ratio = ratio.clip(1e-9)
    return np.asarray(1 - (2 * np.arctan(ratio) - np.log1p(ratio**2) / ratio) / np.pi)


def _fringe(ratio: Floats) -> Floats:
    """What the block of a T adds to the length of its stem, as a share of the stem's thickness.

    With the bodies on either side at opposite temperatures, each half of the T is a bent strip. The
    bar's extension holds some of that corner's conductance already, or more than all of it.

    Args:
        ratio: Half the stem's thickness, over the bar's.
    """
    logarithm = np.log((1 + ratio**2) / (4 * ratio))
    corner = 2 / np.pi * (ratio * np.arctan(1 / ratio) + np.arctan(ratio) / ratio + logarithm)
    return np.asarray(corner - ratio * _carter(ratio)) / 2


def extensions_of(junctions: Junctions, edges: Edges) -> Extensions:
    """The surface that each arm gains in the junction's block, which thereby has its layers.

    Arms in line fill the block between them, and two such pairs fill half of it each. The stem of
    a T gets none. Any other arms share it.
    """
    arms = junctions.arms
    points = junctions.points
    meetings = junctions.meetings
    count = len(points)
    others = junctions.others
    aside = meetings[~meetings.in_line]
    sides = np.bincount(aside.point, minlength=count)
    entering = sum_by(aside.point, arms.outwards[aside.arm], count)
    flanked = (sides > 1) & (norm(entering) < 0.35 * sides)

    way = np.zeros(count)
    way[aside.point] = aside.near
    storing = np.where(flanked, 0, 2 * way / (others + 1))
    stem = arms.thickness[points.arm]
    bar = np.where(
        flanked, sum_by(aside.point, arms.thickness[aside.arm], count) / sides.clip(1), stem
    )
    # Where the bodies touch, there is no block.
    fringe = stem * _fringe(stem / (2 * bar)) * np.minimum(2 * way / bar, 1)
    conducting = np.where(flanked, fringe, _CORNER * storing)
    ahead = meetings[meetings.in_line]
    crossed = flanked[ahead.point]
    storing[ahead.point] = ahead.near * np.where(crossed, 0.5, 1)
    arm = points.arm[ahead.point]
    slotted = dot(entering[ahead.point], arms.normal[arm]) < 0
    # With a slot in both faces, the middle of the shell acts as the face opposite.
    opposite = np.where(crossed, arms.thickness[arm] / 2, arms.unbroken[arm, slotted.astype(int)])
    conducting[ahead.point] = ahead.near * _carter(ahead.near / opposite)

    in_line = np.zeros(count, bool)
    in_line[ahead.point] = True

    used = conducting != 0
    points = points[used]
    pieces = edges[points.edge]
    return Extensions(
        cell=pieces.shell_cell,
        at=pieces.at(points.share[:, None]),
        tangent=(pieces.at(1) - pieces.at(0)) / pieces.length[:, None].clip(1e-300),
        storing=storing[used] * points.length,
        conducting=conducting[used] * points.length,
        in_line=in_line[used],
    )


def spanned_area(shells: Shells, extensions: Extensions) -> Floats:
    """For each shell cell, the area over which it runs on to the next, as across a slot."""
    area = extensions.storing * extensions.in_line
    return sum_by(extensions.cell, area, len(shells.surface))


def add_conduction_along_blocks(shells: Shells, extensions: Extensions) -> None:
    """Let the blocks conduct along their edges, as under a heater strip that spans two turns.

    The slope along an edge is Σ bᵢ Tᵢ with Σ bᵢ = 0. Its square is the sum of -bᵢ bⱼ (Tᵢ - Tⱼ)²
    over all pairs of nodes, so links between the shell cell's own nodes hold it exactly.
    """
    cells = shells.cells
    extensions = extensions[extensions.storing > 0]
    gradients = elements.slopes(cells.shape, cells.degree, extensions.at)
    slopes = np.einsum("pd,pdn->pn", extensions.tangent, gradients)
    is_sloped = np.abs(slopes) > _ROUND_OFF * np.abs(slopes).max(axis=1, keepdims=True)
    point, first, second = np.nonzero(np.triu(is_sloped[:, :, None] & is_sloped[:, None], 1))
    per_thickness = -slopes[point, first] * slopes[point, second] * extensions.storing[point]

    cell = extensions.cell[point]
    row, number, layer_nodes = shells.through(cell)
    near = cells.nodes[cell, first][row] + number
    far = cells.nodes[cell, second][row] + number
    x = (shells.nodes.points(near) + shells.nodes.points(far)) / 2
    weight = per_thickness[row] * layer_nodes.width
    samples = Quadrature.nodal(near, weight, layer_nodes.subdomain, x)
    shells.parts.both.along.append(Links.between(samples, far))
