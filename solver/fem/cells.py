"""A rank's share of a mesh with a Lagrange space on it, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thinfem.base.arrays import dot, norm
from thinfem.base.types import Array
from thinfem.fem import elements

CHUNK = 50_000
"""Rows handled at once where temporaries would otherwise outgrow the cache and the memory."""


def stretch(tangents: Array) -> Array:
    """Length, area or volume spanned by tangents of shape (..., directions, 3)."""
    count = tangents.shape[-2]
    if count == 0:
        return np.ones(tangents.shape[:-2])
    if count == 1:
        return norm(tangents[..., 0, :])
    a, b, *c = np.moveaxis(tangents, (-2, -1), (0, 1))
    normal = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    if count == 2:
        return np.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
    return np.abs(normal[0] * c[0][0] + normal[1] * c[0][1] + normal[2] * c[0][2])


def reciprocal(tangents: Array) -> Array:
    """Gradients of the reference coordinates: the basis dual to the tangents, in their span."""
    count = tangents.shape[-2]
    if count < 2:
        return tangents / dot(tangents, tangents)[..., None]
    a, b = tangents[..., 0, :], tangents[..., 1, :]
    normal = np.cross(a, b)
    c = normal if count == 2 else tangents[..., 2, :]
    rows = [np.cross(b, c), np.cross(c, a), normal][:count]
    return np.stack(rows, axis=-2) / dot(normal, c)[..., None, None]


def pull_back(shape: str, order: int, corners: Array, x: Array) -> Array:
    """Reference coordinates of each point in its cell, projecting onto cells of lower dimension.

    Args:
        shape: The cell type.
        order: The degree of the geometry.
        corners: Geometry nodes of one cell for each point, shape (points, nodes, 3).
        x: The points.
    """
    corners, x = corners - corners[:, :1], x - corners[:, 0]
    if order == 1 and elements.is_simplex(shape):
        return dot(reciprocal(corners[:, 1:]), x[:, None])
    at = np.repeat(elements.centre(shape), len(x), axis=0)
    moving = np.arange(len(x))
    with np.errstate(all="ignore"):
        for _ in range(20):
            here, nodes = at[moving], corners[moving]
            reached = np.einsum("pn,pnx->px", elements.basis(shape, order, here, True), nodes)
            tangents = elements.slopes(shape, order, here, True) @ nodes
            step = np.nan_to_num(dot(reciprocal(tangents), (x[moving] - reached)[:, None]))
            at[moving] = (here + step).clip(-1, 2)
            moving = moving[np.abs(at[moving] - here).max(axis=1, initial=0) > 1e-8]
            if not len(moving):
                break
    at[moving] = 2  # no convergence: far from this cell
    return at


@dataclass(frozen=True)
class Cells:
    """Cells of one type in space.

    Attributes:
        shape: The cell type.
        order: The degree of the geometry.
        degree: The degree of the space.
        points: Coordinates, always with three columns.
        geometry: Each cell's rows of `points`.
        nodes: Each cell's entries in an array of values.
    """

    shape: str
    order: int
    degree: int
    points: Array
    geometry: Array
    nodes: Array

    def __len__(self) -> int:
        return len(self.geometry)

    def __getitem__(self, which: Array | slice) -> Self:
        if isinstance(which, np.ndarray) and which.dtype != bool:  # `take` is several times faster
            geometry = self.geometry.take(which, axis=0)
            nodes = self.nodes.take(which, axis=0)
            return replace(self, geometry=geometry, nodes=nodes)
        return replace(self, geometry=self.geometry[which], nodes=self.nodes[which])

    @property
    def affine(self) -> bool:
        """Whether every cell is an affine image of the reference cell."""
        return self.order == 1 and elements.is_simplex(self.shape)

    @property
    def corners(self) -> Array:
        """Coordinates of the geometry nodes, shape (cells, nodes, 3)."""
        return self.points.take(self.geometry, axis=0)

    @property
    def vertices(self) -> Array:
        """Coordinates of the vertices, shape (cells, vertices, 3)."""
        return self.points.take(self.geometry[:, : len(elements.nodes(self.shape, 1))], axis=0)

    def boxes(self) -> tuple[Array, Array]:
        """Lower and upper corners of boxes that hold the cells."""
        low = self.points.take(self.geometry[:, 0], axis=0)
        high = low.copy()
        for column in self.geometry.T[1:]:
            corner = self.points.take(column, axis=0)
            np.minimum(low, corner, out=low)
            np.maximum(high, corner, out=high)
        if self.order == 1:
            return low, high
        bulge = 0.15 * (high - low)
        return low - bulge, high + bulge

    def place(self, at: Array) -> Array:
        """Images of the same reference points in every cell, shape (cells, points, 3)."""
        return elements.basis(self.shape, self.order, at, True) @ self.corners

    def tangents(self, at: Array) -> Array:
        """Jacobians at the same reference points, shape (cells, points or 1, directions, 3)."""
        corners = self.corners
        edges = corners[:, 1:] - corners[:, :1]
        if self.affine:
            return edges[:, None]
        # One large product is many times faster than a small one for each cell.
        slopes = elements.slopes(self.shape, self.order, at, True)[:, :, 1:]
        return np.moveaxis(np.tensordot(slopes, edges.T, (2, 1)), 3, 0)

    def place_each(self, at: Array) -> Array:
        """The image of one reference point in each cell."""
        return np.einsum(
            "cn,cnx->cx", elements.basis(self.shape, self.order, at, True), self.corners
        )

    def tangents_each(self, at: Array) -> Array:
        """The Jacobian at one reference point in each cell."""
        return elements.slopes(self.shape, self.order, at, True) @ self.corners

    def basis(self, at: Array) -> Array:
        """The space's basis functions at reference points."""
        return elements.basis(self.shape, self.degree, at)

    def evaluate(self, values: Array, at: Array) -> Array:
        """A field at one reference point in each cell."""
        return dot(self.basis(at), values[self.nodes])

    def node_points(self) -> Array:
        """Coordinates of the space's nodes, shape (cells, nodes, 3)."""
        if self.degree == 1:
            return self.vertices
        return self.place(elements.nodes(self.shape, self.degree))

    def rule(self, exact: int) -> tuple[Array, Array]:
        """A reference quadrature for polynomials of degree `exact`, raised for the geometry."""
        size = elements.DIMENSION[self.shape]
        distortion = (self.order - 1) * size if elements.is_simplex(self.shape) else self.order
        return elements.quadrature(self.shape, exact + distortion)

    def facets(self, cell: Array, local: Array) -> Self:
        """The facet submesh given by cells and their local facet numbers, with the trace space."""
        corners = elements.facet_nodes(self.shape, self.order, True)[local]
        nodes = elements.facet_nodes(self.shape, self.degree)[local]
        return replace(
            self,
            shape=elements.FACET[self.shape],
            geometry=self.geometry[cell[:, None], corners],
            nodes=self.nodes[cell[:, None], nodes],
        )

    @classmethod
    def loose(cls, shape: str, order: int, degree: int, corners: Array, nodes: Array) -> Self:
        """Cells that share no geometry, from coordinates of shape (cells, nodes, 3)."""
        geometry = np.arange(corners.shape[0] * corners.shape[1]).reshape(corners.shape[:2])
        return cls(shape, order, degree, corners.reshape(-1, 3), geometry, nodes)
