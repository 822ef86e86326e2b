"""Where two faces overlap: pairs of facets, with a quadrature on what they share."""

from dataclasses import dataclass, replace

import numpy as np

from thinfem.base.arrays import Columns, norm, spread, sum_by
from thinfem.base.types import Array
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.normals import ridges_of
from thinfem.fem import elements
from thinfem.fem.cells import Cells, stretch


@dataclass(frozen=True)
class Pairs(Columns):
    """Overlapping facets. The *non-mortar side* is the one that the shell takes its mesh from.

    Attributes:
        shell: The shell that joins them.
        non_mortar: A row of this rank's faces.
        other: A row of the faces across, which may come from another rank.
        gap: Their distance.
        growth: The area of its image halfway across and on the far side, over its own.
    """

    shell: Array
    non_mortar: Array
    other: Array
    gap: Array
    growth: Array


@dataclass(frozen=True)
class Points(Columns):
    """Quadrature points, in the order of their pairs.

    Attributes:
        pair: The overlap.
        here: Reference coordinates on the non-mortar facet.
        there: Those on the other facet.
        weight: The area that each stands for, on the non-mortar facet.
        gap: The facets' distance there.
    """

    pair: Array
    here: Array
    there: Array
    weight: Array
    gap: Array


@dataclass(frozen=True)
class Rims(Columns):
    """Pieces of the outline of each overlap.

    Attributes:
        pair: The overlap.
        ends: Reference coordinates on the non-mortar side.
        ridges: The non-mortar side's and the other facet's ridge that the piece lies on, or -1.
    """

    pair: Array
    ends: Array
    ridges: Array


@dataclass(frozen=True)
class Overlap:
    """Pairs of facets with their quadrature points and outlines."""

    pairs: Pairs
    points: Points
    rims: Rims

    @property
    def area(self) -> Array:
        """Of each pair, on the non-mortar side."""
        return sum_by(self.points.pair, self.points.weight, len(self.pairs))

    def only(self, keep: Array) -> "Overlap":
        """The overlap of the masked pairs."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1
        points = self.points[keep[self.points.pair]]
        rims = self.rims[keep[self.rims.pair]]
        return Overlap(
            self.pairs[keep],
            replace(points, pair=number[points.pair]),
            replace(rims, pair=number[rims.pair]),
        )

    @staticmethod
    def joined(parts: list["Overlap"]) -> "Overlap":
        """Several overlaps as one."""
        parts = [part for part in parts if len(part.pairs)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        shifts = np.cumsum([0, *(len(part.pairs) for part in parts)])
        shifted = list(zip(parts, shifts, strict=False))
        return Overlap(
            Pairs.joined([part.pairs for part in parts]),
            Points.joined([replace(p.points, pair=p.points.pair + n) for p, n in shifted]),
            Rims.joined([replace(p.rims, pair=p.rims.pair + n) for p, n in shifted]),
        )


def spans_of(vertices: Array) -> Array:
    """Vectors that span first-order facets: edges, or a quadrilateral's diagonals."""
    if vertices.shape[1] == 4:
        return vertices[:, [3, 2]] - vertices[:, [0, 1]]
    return vertices[:, 1:] - vertices[:, :1]


def growth_of(vertices: Array, image: Array) -> Array:
    """The `growth` of facets with these vertices and images."""
    own, far = spans_of(vertices), spans_of(image)
    return np.column_stack([stretch((own + far) / 2), stretch(far)]) / stretch(own)[:, None]


def ridge_at(shape: str, at: Array) -> Array:
    """The ridge on which each reference point lies, or -1."""
    share = elements.basis(shape, 1, at)[:, ridges_of(shape)].sum(axis=2)
    return np.where(share.max(axis=1) > 1 - 1e-7, share.argmax(axis=1), -1)


def matching(facets: Cells, faces: Faces, others: Faces, pairs: Pairs) -> Overlap:
    """The overlap of facets that coincide, or lie `pairs.gap` apart vertex by vertex."""
    shape = facets.shape
    count = len(pairs)
    vertices = faces.vertices[pairs.non_mortar]
    apart = vertices[:, :, None] - others.vertices[pairs.other][:, None]
    twin = elements.nodes(shape, 1)[norm(apart).argmin(axis=2)]
    at, weights = facets.rule(2 * facets.degree + 1)
    points = Points(
        np.repeat(np.arange(count), len(at)),
        np.tile(at, (count, 1)),
        (elements.basis(shape, 1, at) @ twin).reshape(count * len(at), at.shape[1]),
        (stretch(facets[pairs.non_mortar].tangents(at)) * weights).ravel(),
        np.repeat(pairs.gap, len(at)),
    )
    ridges = ridges_of(shape)
    pair, ridge = spread(np.full(count, len(ridges)))
    across = ridge
    if len(ridges):
        across = ridge_at(shape, twin[pair[:, None], ridges[ridge]].mean(axis=1))
    rims = Rims(pair, elements.nodes(shape, 1)[ridges[ridge]], np.column_stack([ridge, across]))
    image = vertices + pairs.gap[:, None, None] * faces.vertex_normals[pairs.non_mortar]
    return Overlap(replace(pairs, growth=growth_of(vertices, image)), points, rims)
