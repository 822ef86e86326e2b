"""Quadrature on the exact intersections of the facets of two separately meshed faces.

Each non-mortar side is carried along its vertex normals onto the plane of the other facet. Those
normals are continuous, so on curved faces a gap apart the images still tile the far side.
"""

from dataclasses import replace

import numpy as np

from thinfem.base.arrays import dot, sum_by, unit
from thinfem.base.types import Array
from thinfem.coupling.mortar.clipping import cross, intersect, meeting
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.overlap import (
    Overlap,
    Pairs,
    Points,
    Rims,
    growth_of,
    matching,
    ridge_at,
    spans_of,
)
from thinfem.fem import elements
from thinfem.fem.cells import Cells, pull_back, reciprocal, stretch

_CYCLE = {"interval": [0, 1], "triangle": [0, 1, 2], "quadrilateral": [0, 1, 3, 2]}
_SLIVER = 1e-10
_BATCH = 16_000
"""Pairs handled at once: few enough for their arrays to stay in the cache."""


def _reference(shape: str, outline: Array, pair: Array, at: Array) -> tuple[Array, Array]:
    """Reference coordinates and stretch of plane points, shape (n, k, d), in their outlines."""
    if shape == "quadrilateral":
        corners = np.pad(outline, ((0, 0), (0, 0), (0, 1)))[np.repeat(pair, at.shape[1])]
        found = pull_back(shape, 1, corners, np.pad(at.reshape(-1, 2), ((0, 0), (0, 1))))
        area = stretch(elements.slopes(shape, 1, found) @ corners)
        return found.reshape(at.shape), area.reshape(at.shape[:2])
    edges = outline[:, 1:] - outline[:, :1]
    area = _signed_size(edges)
    inverse = np.ones_like(edges)
    if shape == "triangle":
        inverse = edges[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
    inverse = (inverse / area[:, None, None]).take(pair, axis=0)
    return (at - outline[:, :1].take(pair, axis=0)) @ inverse, np.abs(area)[pair, None]


def _signed_size(edges: Array) -> Array:
    """The determinants of one or two plane vectors."""
    return edges[:, 0, 0] if edges.shape[1] == 1 else cross(edges[:, 0], edges[:, 1])


def _by_column(array: Array) -> Array:
    """Rows last, so that arithmetic runs along long contiguous arrays."""
    return np.ascontiguousarray(array.T)


class _Intersection:
    def __init__(self, facets: Cells, faces: Faces, others: Faces, least_degree: int) -> None:
        self.facets = facets
        self.faces = faces
        self.others = others
        self.shape = facets.shape
        self.least_degree = least_degree
        self.vertices = _by_column(faces.vertices)
        self.normals = _by_column(faces.vertex_normals)
        # In its own frame a simplex is the reference cell, and a quadrilateral of about that size.
        target = others.vertices
        origin = others.vertices[:, 0]
        if self.shape == "quadrilateral":
            origin = target.mean(axis=1)
        frame = reciprocal(spans_of(target))
        self.window = _by_column((target - origin[:, None]) @ frame.swapaxes(1, 2))
        self.origin = _by_column(origin)
        self.plane = _by_column(others.normal)
        self.frame = _by_column(frame)
        self.ending = [
            table.crease.any(axis=1)
            | (table.beside != table.zone[:, None]).any(axis=1)
            | (table.region_beside != table.region[:, None]).any(axis=1)
            for table in (faces, others)
        ]

    def _images(self, non_mortar: Array, other: Array) -> tuple[Array, Array]:
        """The non-mortar sides' vertices in the other facets' frames, and how far they went."""
        vertices = self.vertices.take(non_mortar, axis=2) - self.origin.take(other, axis=1)[:, None]
        normals = self.normals.take(non_mortar, axis=2)
        plane = self.plane.take(other, axis=1)
        gaps = -np.einsum("xvp,xp->vp", vertices, plane) / np.einsum("xvp,xp->vp", normals, plane)
        vertices += gaps * normals
        return np.einsum("xvp,xdp->dvp", vertices, self.frame.take(other, axis=2)), gaps

    def _points(self, subject: Array, window: Array, pair: Array, pieces: Array) -> Points:
        """A quadrature on the pieces, with weights in the non-mortar sides' reference cell."""
        shape = self.shape
        size = pieces.shape[2]
        exact = 2 * self.facets.degree + (self.facets.order - 1) * size
        if shape == "quadrilateral":
            # Only on parallelograms are the integrands polynomials.
            twist = max(np.abs([1, -1, -1, 1] @ it).max(initial=0) for it in (subject, window))
            exact = 2 * exact + (0 if twist < 1e-9 else 12)
        simplex = "interval" if size == 1 else "triangle"
        at, weights = elements.quadrature(simplex, max(exact + (size == 1), self.least_degree))
        there = elements.basis(simplex, 1, at) @ pieces
        here, density = _reference(shape, subject, pair, there)
        if shape == "quadrilateral":
            there, _ = _reference(shape, window, pair, there)
        area = np.abs(_signed_size(pieces[:, 1:] - pieces[:, :1]))
        weight = (area[:, None] / density * weights).ravel()
        return Points(
            pair=np.repeat(pair, len(at)),
            here=here.reshape(-1, size),
            there=there.reshape(-1, size),
            weight=weight,
            gap=np.zeros(len(weight)),
        )

    def _rims(self, subject: Array, window: Array, pair: Array, rim: Array) -> Rims:
        middle = rim.mean(axis=1, keepdims=True)
        used, row = np.unique(pair, return_inverse=True)
        ridges = [
            ridge_at(self.shape, _reference(self.shape, outline[used], row, middle)[0][:, 0])
            for outline in (subject, window)
        ]
        return Rims(
            pair, _reference(self.shape, subject[used], row, rim)[0], np.column_stack(ridges)
        )

    def _curved_gaps(self, non_mortar: Array, other: Array, points: Points) -> Array:
        """The distance of curved facets at the points. Their chords' is off by both sags."""
        non_mortar_facets = self.facets[non_mortar[points.pair]]
        others = self.others
        across = Cells.loose(self.shape, non_mortar_facets.order, 1, others.corners, others.dofs)
        apart = across[other[points.pair]].place_each(points.there) - non_mortar_facets.place_each(
            points.here
        )
        hats = elements.basis(self.shape, 1, points.here)
        normals = np.einsum("pn,pnx->px", hats, self.faces.vertex_normals[non_mortar[points.pair]])
        return dot(apart, unit(normals))

    def __call__(self, shell: Array, non_mortar: Array, other: Array) -> Overlap:
        subject, gaps = self._images(non_mortar, other)
        window = self.window.take(other, axis=2)
        cycle = _CYCLE[self.shape]
        near = meeting(subject[:, cycle], window[:, cycle])
        shell = shell[near]
        non_mortar = non_mortar[near]
        other = other[near]
        subject, window, gaps = (
            _by_column(it.take(near, axis=-1)) for it in (subject, window, gaps)
        )
        # Only outlines along a ridge where one of the faces may end are of any use.
        outlined = self.ending[0][non_mortar] | self.ending[1][other]
        pair, pieces, rim_pair, rim = intersect(subject[:, cycle], window[:, cycle], outlined)
        points = self._points(subject, window, pair, pieces)
        count = len(near)

        share = sum_by(points.pair, points.weight, count)
        weight = points.weight / share.clip(_SLIVER)[points.pair]
        if self.facets.order > 1:
            local_gap = self._curved_gaps(non_mortar, other, points)
        else:
            local_gap = dot(elements.basis(self.shape, 1, points.here), gaps[points.pair])
        gap = sum_by(points.pair, weight * local_gap, count)
        if self.facets.order > 1:
            gaps = gap[:, None]
        vertices = self.facets[non_mortar].vertices
        growth = np.ones((count, 2))
        # Between flat faces that are parallel to round-off, nothing grows.
        tilt = 1 + dot(
            self.faces.normal.take(non_mortar, axis=0), self.others.normal.take(other, axis=0)
        )
        bent = np.flatnonzero((self.faces.sag[non_mortar] > 0) | (tilt > 1e-14))
        image = vertices[bent] + gaps[bent, :, None] * self.faces.vertex_normals[non_mortar[bent]]
        growth[bent] = growth_of(vertices[bent], image)
        if self.facets.affine:
            area = stretch(spans_of(vertices))[points.pair]
        else:
            area = stretch(self.facets[non_mortar[points.pair]].tangents_each(points.here))
        return Overlap(
            Pairs(shell, non_mortar, other, gap, growth),
            replace(points, weight=points.weight * area, gap=local_gap),
            self._rims(subject, window, rim_pair, rim),
        ).only(share > _SLIVER)


def intersecting(
    facets: Cells,
    faces: Faces,
    others: Faces,
    shell: Array,
    non_mortar: Array,
    other: Array,
    least_degree: int = 0,
) -> Overlap:
    """The overlap of candidate pairs of rows of `faces` and `others`, if they have any.

    Its quadrature is exact for products of basis functions, and for polynomials of `least_degree`.
    """
    if facets.shape == "point":
        gap = dot(others.corners[other, 0] - faces.corners[non_mortar, 0], faces.normal[non_mortar])
        return matching(
            facets, faces, others, Pairs(shell, non_mortar, other, gap, np.ones((len(gap), 2)))
        )
    overlap = _Intersection(facets, faces, others, least_degree)
    size = _BATCH // (1 + least_degree)
    batches = [slice(start, start + size) for start in range(0, max(len(shell), 1), size)]
    return Overlap.joined([overlap(shell[rows], non_mortar[rows], other[rows]) for rows in batches])
