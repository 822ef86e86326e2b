"""The mortar projection from one face onto the surface mesh of a shell.

With a dual basis for the multiplier, the constraint D u = M v has a diagonal D. Its solution is
each facet's own L2 projection, averaged at the nodes with the weights ∫ φ. It is written that way
here, because it then also holds on facets that are covered in part.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thinfem.algebra.keys import Salt, hash_key
from thinfem.algebra.maps import Constraints
from thinfem.algebra.numbering import KeyedReduction, Numbering, rank_of
from thinfem.base.arrays import Columns, sum_by
from thinfem.base.types import Array
from thinfem.coupling.mortar.overlap import Points
from thinfem.fem import elements
from thinfem.fem.cells import Cells, reciprocal

ANCHOR = 0.01
"""How strongly the fit on a sliver is drawn to the linear continuation of the face across."""


@dataclass(frozen=True)
class Moments(Columns):
    """Integrals over each overlapping pair, of the non-mortar basis φ and the other facet's χ.

    Attributes:
        own: ∫ φᵢ φⱼ.
        mixed: ∫ φᵢ χⱼ.
    """

    own: Array
    mixed: Array


def moments(facets: Cells, points: Points, weight: Array, pairs: int) -> Moments:
    """Integrate over the overlaps, with `weight` at each point."""
    here = facets.basis(points.here)
    there = facets.basis(points.there)
    starts = np.searchsorted(points.pair, np.arange(pairs + 1))
    own, across = np.empty((2, pairs, here.shape[1], here.shape[1]))
    for row, function in enumerate(here.T):
        entries = weight * function, np.arange(len(points)), starts
        integrate = sparse.csr_array(entries, (pairs, len(points)))
        own[:, row] = integrate @ here
        across[:, row] = integrate @ there
    return Moments(own, across)


@dataclass(frozen=True)
class Mortar:
    """What a projection is made from.

    Attributes:
        shell_cells: The non-mortar sides. Their nodes are the addresses that the projection sets.
        keys: Names for those that do not depend on the partition.
        cover: The share of each shell cell that the pairs cover.
        averaged: Which shell cells take the means ∫ φ v / ∫ φ in place of a fit. Those stay within
            the values across, but do not keep linear fields.
        shell_cell: The shell cell of each pair.
        across: The other facet of each pair. Its nodes are addresses.
        integrals: For each pair.
    """

    shell_cells: Cells
    keys: Array
    cover: Array
    averaged: Array
    shell_cell: Array
    across: Cells
    integrals: Moments


def _continuation(shell_cells: Cells, across: Cells, integrals: Moments) -> Array:
    """Each pair's area times the linear map from the other facet's values to the shell cell's."""
    centre = elements.centre(across.shape)
    area = integrals.own.sum(axis=2)
    slopes = elements.slopes(across.shape, across.degree, centre)[0]
    gradients = reciprocal(across.tangents(centre))[:, 0].swapaxes(1, 2) @ slopes
    x = shell_cells.node_points()
    x = x - x[:, :1]
    levers = area.sum(axis=1)[:, None, None] * x - area[:, None] @ x
    return integrals.mixed.sum(axis=1, keepdims=True) + levers @ gradients


def _fits(
    shell_cells: Cells, shell_cell: Array, gram: Array, cover: Array, mortar: Mortar
) -> Array:
    """Each pair's part of its shell cell's L2 projection, as weights of the other facet's values.

    A sliver says next to nothing of the values at its shell cell's far nodes, so a plain fit would
    throw them anywhere. The anchor keeps linear fields, and a shift restores the mean.
    """
    area = gram.sum(axis=2)
    loads = mortar.integrals.mixed.copy()
    size = area.sum(axis=1)
    anchor = np.where(cover < 0.98, ANCHOR * (1 - cover) ** 2, 0)
    rows = np.flatnonzero(anchor[shell_cell])
    some = shell_cell[rows]
    if len(rows):
        continued = _continuation(shell_cells[some], mortar.across[rows], mortar.integrals[rows])
        loads[rows] += anchor[some, None, None] * continued
    stiffened = gram + (anchor * size)[:, None, None] * np.eye(gram.shape[1])
    fits = np.linalg.inv(stiffened).take(shell_cell, axis=0) @ loads
    lacking = (
        mortar.integrals.mixed[rows].sum(axis=1, keepdims=True) - area[some, None] @ fits[rows]
    )
    fits[rows] += lacking / size[some, None, None]
    return fits


def project(numbering: Numbering, mortar: Mortar) -> Constraints:
    """Constraints that make the shell cells' values the projection of those across. Collective."""
    used, shell_cell = np.unique(mortar.shell_cell, return_inverse=True)
    facets = mortar.shell_cells[used]
    keys = mortar.keys[used]
    integrals = mortar.integrals
    slaves = facets.nodes
    masters = mortar.across.nodes
    gram = sum_by(shell_cell, integrals.own, len(used))
    local = _fits(facets, shell_cell, gram, mortar.cover[used], mortar)
    rows = np.flatnonzero(mortar.averaged[mortar.shell_cell])
    local[rows] = integrals.mixed[rows] / gram.sum(axis=2)[shell_cell[rows], :, None].clip(1e-300)

    reduction = KeyedReduction(numbering.comm, slaves)
    weight = (gram.sum(axis=2) if facets.degree == 1 else np.einsum("pii->pi", gram)).clip(1e-300)
    local *= (weight / reduction(weight)).take(shell_cell, axis=0)[..., None]
    constraints = Constraints()
    if facets.degree == 1:
        constraints.add(slaves[shell_cell, :, None], masters[:, None], local)
        return constraints

    # Above degree 1, ∫ φ can vanish, and the dual basis of triangles holds no linear functions,
    # which costs half an order. So average with positive weights first, and then restore the
    # moments against the vertices' hat functions.
    rough = numbering.share(hash_key(keys, Salt.MORTAR_ROUGH), rank_of(slaves))
    constraints.add(rough[shell_cell, :, None], masters[:, None], local)
    hats, bumps = _hats_and_bumps(facets.shape, facets.degree)
    corners = hats.shape[1]
    area = gram.sum(axis=2)
    at_vertices = KeyedReduction(numbering.comm, slaves[:, :corners])
    # Bumps are orthogonal to the other vertices' hats on whole facets only.
    moment = np.abs(np.einsum("ia,pij,jb->pab", bumps, gram, hats) * (1 - np.eye(corners)))
    skew = at_vertices(moment.sum(axis=2)) > 0.5 * at_vertices(area @ bumps)
    lift = np.where(skew[:, None], hats, bumps)
    size = at_vertices(np.einsum("pi,pia->pa", area, lift)).clip(1e-300)[..., None]
    defect = numbering.share(
        hash_key(keys[:, :corners], Salt.MORTAR_DEFECT), rank_of(slaves[:, :corners])
    )
    constraints.add(
        defect[shell_cell, :, None], masters[:, None], hats.T @ integrals.mixed / size[shell_cell]
    )
    constraints.add(defect[:, :, None], rough[:, None], -hats.T @ gram / size)
    share = 1 / reduction(np.ones(slaves.shape))
    constraints.add(slaves, rough, share)
    constraints.add(slaves[:, :, None], defect[:, None], share[:, :, None] * lift)
    return constraints


def _hats_and_bumps(shape: str, degree: int) -> tuple[Array, Array]:
    """Nodal values of the vertices' hat functions, and of quadratics biorthogonal to them."""
    nodes = elements.nodes(shape, degree)
    hats = elements.basis(shape, 1, nodes)
    second = elements.basis(shape, 2, nodes)
    bumps = second[:, : hats.shape[1]].copy()
    if shape == "triangle":
        # Edge i lies opposite vertex i; a twelfth of the two others' functions is what it takes.
        bumps += second[:, 3:] @ (1 - np.eye(3)) / 12
    return hats.round(14), bumps.round(14)
