"""The highest values of a field between its nodes, for elements above degree 1.

A polynomial stays below its largest Bernstein coefficient, which rules out most cells at once. In
the others, Newton's method climbs along every edge and face and through the inside.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from thinfem.base.arrays import Columns, dot, starts_of
from thinfem.base.types import Floats, Indices, Mask
from thinfem.fem import elements
from thinfem.meshes.shapes import DIMENSION, entities, lattice

MOST_CLIMBED = 8
"""The cells of each group to climb in: those that are highest on a fine lattice."""

CLIMBS = 4
"""Steps of Newton's method. They start from that lattice, and so are near the top."""

NEGLIGIBLE = 1e-11
"""A rise above the nodes of less than this share of the values is round-off."""


@dataclass(frozen=True)
class Peaks(Columns):
    """Maxima between nodes: the row of each one's cell, its value and its reference point."""

    cell: Indices
    value: Floats
    at: Floats


@cache
def _to_bernstein(shape: str, degree: int) -> Floats:
    """The matrix that turns a cell's nodal values into its Bernstein coefficients."""
    powers = lattice(shape, degree)
    at = elements.nodes(shape, degree)
    factorial = np.array([float(math.factorial(it)) for it in range(degree + 1)])
    if elements.is_simplex(shape):
        powers = np.column_stack([degree - powers.sum(axis=1), powers])
        at = elements.basis(shape, 1, at)
        groups = 1
    else:
        powers = np.hstack([degree - powers, powers])
        at = np.hstack([1 - at, at])
        groups = DIMENSION[shape]
    polynomials = factorial[degree] ** groups * (at[:, None] ** powers / factorial[powers]).prod(2)
    return np.linalg.inv(polynomials)


@cache
def _starts(shape: str, degree: int) -> tuple[Floats, Floats, Mask, Floats]:
    """A fine lattice and the basis on it; and for each edge, face and the inside, which of the
    lattice's points lie on it, and the projection onto its directions.
    """
    size = DIMENSION[shape]
    steps = np.linspace(0, 1, 2 * degree + 1)
    at = np.stack(np.meshgrid(*[steps] * size), axis=-1).reshape(-1, size)
    at = at[elements.outside(shape, at) < 1e-12]
    on, projections = [], []
    for dimension in range(1, size + 1):
        for vertices in entities(shape, dimension):
            corners = elements.nodes(shape, 1)[vertices]
            edges = corners[1:] - corners[0]
            projections.append(np.linalg.pinv(edges, 1e-9) @ edges)
            on.append(np.abs((at - corners[0]) @ (np.eye(size) - projections[-1])).max(1) < 1e-12)
    return at, elements.basis(shape, degree, at), np.array(on), np.array(projections)


def _climb(shape: str, degree: int, local: Floats) -> tuple[Floats, Floats]:
    """The highest value in each of some cells, given their nodal values, and where it lies."""
    points, basis, on, projections = _starts(shape, degree)
    sampled = local @ basis.T
    start = np.where(on, sampled[:, None], -np.inf).argmax(axis=2).ravel()
    at = points[start]
    along = np.tile(projections, (len(local), 1, 1))
    values = np.repeat(local, len(on), axis=0)
    best = np.full(len(at), -np.inf)
    best_at = at.copy()
    for climb in range(CLIMBS + 1):
        table, slopes, bends = elements.derivatives(shape, degree, at)
        reached = dot(table, values)
        higher = reached > best
        best[higher] = reached[higher]
        best_at[higher] = at[higher]
        if climb == CLIMBS:
            break
        hessian = along @ np.einsum("pabn,pn->pab", bends, values) @ along
        # Directions that are level, or that lead off the edge or face, must give no step.
        stiffness = 1e-9 * np.abs(hessian).max(axis=(1, 2)) + 1e-30 * np.abs(values).max(axis=1)
        hessian -= (stiffness + 1e-300)[:, None, None] * np.eye(at.shape[1])
        gradient = along @ np.einsum("pan,pn->pa", slopes, values)[..., None]
        moved = elements.clamp(shape, at - np.linalg.solve(hessian, gradient)[..., 0].clip(-1, 1))
        if np.abs(moved - at).max() < 1e-7:
            break
        at = moved
    which = best.reshape(len(local), -1).argmax(axis=1) + len(on) * np.arange(len(local))
    return best[which], best_at[which]


def peaks_between_nodes(
    shape: str, degree: int, local: Floats, group: Indices, known: Floats
) -> Peaks:
    """Where cells rise above what is known of their group's maximum.

    Args:
        shape: The cell type.
        degree: Of the elements.
        local: The nodal values of each cell, shape (cells, nodes).
        group: The number of each cell's group.
        known: For each group, a value that it reaches.
    """
    bound = (_to_bernstein(shape, degree) @ local.T).max(axis=0)
    floor = known[group] + NEGLIGIBLE * np.abs(known[group])
    rows = np.flatnonzero(bound > floor)
    if not len(rows):
        return Peaks(rows, np.zeros(0), np.zeros((0, DIMENSION[shape])))
    if len(rows) > MOST_CLIMBED:
        sampled = (local[rows] @ _starts(shape, degree)[1].T).max(axis=1)
        rows = rows[np.lexsort([-bound[rows], -sampled, group[rows]])]
        first = starts_of(np.bincount(group[rows]))
        rows = rows[np.arange(len(rows)) - first[group[rows]] < MOST_CLIMBED]
    level = known[group[rows]]
    values, at = _climb(shape, degree, local[rows] - level[:, None])
    peaks = Peaks(rows, level + values, at)
    return peaks[peaks.value > floor[rows]]
