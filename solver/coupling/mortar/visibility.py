"""Which parts of overlapping facets see each other, with no nearer face in between."""

from dataclasses import replace

import numpy as np

from thinfem.base.arrays import dot, sum_by
from thinfem.base.types import Floats, Mask
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.intersection import intersecting
from thinfem.coupling.mortar.overlap import Overlap
from thinfem.fem import boxes, elements
from thinfem.fem.cells import Cells, pull_back

_SAME_DEPTH = 1.3
"""Facets within this factor of the nearest one's distance are taken to lie side by side."""

_FEW_PAIRS = 8
"""A facet with up to so many pairs has large pieces, which need a denser quadrature."""

_COARSE = 0.2
"""One that also spans this share of its region needs the densest, and there are few such."""

_DEGREES = {"interval": (31, 127, 127), "triangle": (6, 25, 61), "quadrilateral": (6, 25, 61)}
"""Of the quadratures whose points tell how much of a pair is hidden, to 1 or 2 % of the facet."""


def _hidden_points(
    overlap: Overlap, facets: Cells, faces: Faces, others: Faces, noise: float
) -> Mask:
    """Which points have the far facet of another pair in front of their own."""
    pairs = overlap.pairs
    points = overlap.points
    shape = facets.shape
    # Candidates come from boxes in reference coordinates, with the facet's number as a third.
    where = np.zeros((len(points), 3))
    where[:, : points.here.shape[1]] = points.here
    where[:, 2] = np.unique(pairs.non_mortar, return_inverse=True)[1][points.pair]
    starts = np.searchsorted(points.pair, np.arange(len(pairs)))
    low = np.minimum.reduceat(where, starts)
    high = np.maximum.reduceat(where, starts)
    margin = 0.3 * (high - low) + 1e-6
    screen, point = boxes.containing((low - margin, high + margin), where)
    other = screen != points.pair[point]
    screen, point = screen[other], point[other]

    near, far = pairs.non_mortar[screen], pairs.other[screen]
    hats = elements.basis(shape, 1, points.here[point])
    start = np.einsum("pn,pnx->px", hats, faces.vertices[near])
    ray = np.einsum("pn,pnx->px", hats, faces.vertex_normals[near])
    distance = dot(others.vertices[far, 0] - start, others.normal[far])
    distance /= dot(ray, others.normal[far])
    slack = noise + faces.sag[near] + others.sag[far] + others.sag[pairs.other[points.pair[point]]]
    nearer = np.flatnonzero(distance < points.gap[point] - slack)
    hit = start[nearer] + distance[nearer, None] * ray[nearer]
    inside = elements.outside(shape, pull_back(shape, 1, others.vertices[far[nearer]], hit)) <= 0
    hidden = np.zeros(len(points), bool)
    hidden[point[nearer[inside]]] = True
    return hidden


def visible(
    overlap: Overlap,
    facets: Cells,
    faces: Faces,
    others: Faces,
    area: Floats,
    noise: float,
    least_degree: int,
) -> Overlap:
    """An overlap without what nearer pairs hide.

    Whole pairs are dropped where the nearest ones cover their facet. On the few facets under the
    outline of a nearer face, the points of a dense quadrature are tested one by one.

    Args:
        overlap: Pairs, which may lie behind each other.
        facets: This rank's faces, as cells.
        faces: The same.
        others: The faces across.
        area: Of each of `faces`.
        noise: Gaps that differ by less are equal.
        least_degree: Of the quadrature.
    """
    pairs = overlap.pairs
    count = len(faces)
    facet = pairs.non_mortar
    nearest = np.full(count, np.inf)
    np.minimum.at(nearest, facet, pairs.gap)
    if facets.shape == "point":
        return overlap.only(pairs.gap <= nearest[facet] + noise)

    slack = noise + 2 * (faces.sag[facet] + others.sag[pairs.other])
    front = pairs.gap <= nearest[facet] + (_SAME_DEPTH - 1) * np.abs(nearest[facet]) + slack
    cover = sum_by(facet, overlap.area * front, count) / area
    full = cover > np.where(faces.sag > 0, 0.98, 1 - 1e-6)
    doubtful = (cover > 1.02) | (~full & (np.bincount(facet[~front], minlength=count) > 0))
    doubtful &= np.bincount(facet[pairs.shell >= 0], minlength=count) > 0

    found = [overlap.only(front & ~doubtful[facet])]
    few = np.bincount(facet, minlength=count) <= _FEW_PAIRS
    density = few * (1 + (faces.size > _COARSE * faces.span))
    for number, degree in enumerate(_DEGREES[facets.shape]):
        some = pairs[(doubtful & (density == number))[facet]]
        if len(some):
            candidates = some.shell, some.non_mortar, some.other
            dense = intersecting(facets, faces, others, *candidates, max(degree, least_degree))
            seen = ~_hidden_points(dense, facets, faces, others, noise)
            dense = replace(dense, points=dense.points[seen])
            found.append(dense.only(dense.area > 0))
    return Overlap.joined(found)
