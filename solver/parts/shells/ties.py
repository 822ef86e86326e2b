"""Contacts that tie their faces, for heat or for current."""

import numpy as np

from thinfem.algebra.maps import Constraints, Triplets
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import distinct, sum_by
from thinfem.base.types import Array, Floats, Indices, Mask
from thinfem.coupling.mortar.ties import TiedNodes, tie
from thinfem.parts.parts import Field, Links, Quadrature
from thinfem.parts.shells.nodes import takes_current
from thinfem.parts.shells.part import Shells

STIFF = 1e8
"""A node that cannot be tied gets this many times the conductance of its cell instead."""

_OVERHANG = 0.3
"""A node whose facets are covered by less than this share cannot be eliminated."""


def _largest(shells: Shells, chosen: Mask, values: Floats) -> Floats:
    """For each column, the largest value of the chosen pairs around it."""
    result = np.zeros(len(shells.nodes.first))
    np.maximum.at(result, shells.nodes.column[shells.pairing.shell_cell[chosen]], values[:, None])
    return result


def _tied_nodes(shells: Shells, chosen: Mask, is_fixed: Mask) -> tuple[Indices, TiedNodes]:
    """The columns of some pairs, and what a tie needs to know of them. Collective."""
    parts = shells.parts
    pairing = shells.pairing
    surface = shells.surface
    nodes = shells.nodes
    cell = pairing.shell_cell[chosen]
    example, _ = distinct(nodes.column[cell])
    used = nodes.column[cell].ravel()[example]

    def summed(cells: Indices, values: Floats) -> Floats:
        columns = nodes.column[cells]
        values = np.broadcast_to(values, columns.shape)
        return sum_by(columns.ravel(), values.ravel(), len(nodes.first))[used]

    own = nodes.dofs(nodes.near[used])
    face = nodes.dofs(nodes.far[used])
    cells = np.unique(cell)
    covered = surface.area[cells].sum(axis=1, keepdims=True)
    support = summed(cells, covered / pairing.cover[cells, None])
    reduction = KeyedReduction(parts.comm, face)
    blocked = reduction(summed(cells, covered)) < _OVERHANG * reduction(support)
    masters = parts.numbering.marked(pairing.others.dofs[pairing.overlap.pairs.other[chosen]])
    blocked |= parts.numbering.fetch(is_fixed | masters, own)
    rivals = KeyedReduction(parts.comm, own)
    blocked |= rivals(face, np.minimum) != rivals(face, np.maximum)

    around = cell[example // nodes.column.shape[1]]
    return used, TiedNodes(
        own=own,
        face=face,
        area=summed(cell, surface.pair_area[chosen]),
        support=support,
        size=_largest(shells, chosen, surface.faces.size[cell])[used],
        x=nodes.points(nodes.near[used]),
        normal=surface.faces.normal[around],
        contact=pairing.sheet[around],
        twin=np.where(surface.lies("cut")[around], nodes.twin[used], -1),
        blocked=blocked,
    )


def add_ties(
    shells: Shells, name: Field, is_fixed: Array, conductivity: Array
) -> tuple[Constraints, Triplets]:
    """Tie the faces of the perfect contacts of a field. Collective.

    Args:
        shells: The part that holds the contacts.
        name: The field.
        is_fixed: A mask of the owned degrees of freedom that are fixed, or in an equipotential.
        conductivity: A typical value for each subdomain; zero for insulators, `inf` if perfect.

    Returns:
        The constraints, and the flows through the ties as (column, address, its residual's weight).
    """
    parts = shells.parts
    pairing = shells.pairing
    nodes = shells.nodes
    faces = shells.bodies.faces
    pairs = pairing.overlap.pairs
    chosen = shells.tied(name)[pairs.shell]
    if name == "current":
        chosen &= takes_current(shells.setup, pairing.others)[pairs.other]
        chosen &= takes_current(shells.setup, faces)[pairs.non_mortar]
    used, tied = _tied_nodes(shells, chosen, is_fixed)
    constraints, (row, address, weight), alone = tie(parts.numbering, tied)

    # The poorer conductor sets the scale of the flux, and so of the jump that remains.
    poorer = np.minimum(
        conductivity[faces.region[pairs.non_mortar[chosen]]],
        conductivity[pairing.others.region[pairs.other[chosen]]],
    )
    finite = conductivity[np.isfinite(conductivity)].max(initial=0) or 1.0
    poorer = np.where((poorer > 0) & (poorer < np.inf), poorer, finite)
    reduction = KeyedReduction(parts.comm, tied.face)
    poorer = reduction(_largest(shells, chosen, poorer)[used], np.maximum)
    is_point = shells.cells.shape == "point"
    length = shells.bodies.spacing if is_point else reduction(tied.size, np.maximum)
    conductance = STIFF * poorer * tied.support / nodes.column.shape[1] / length
    first = nodes.first[used]
    subdomain = nodes.subdomain[first - nodes.offset]
    stiff = Quadrature.nodal(first, conductance, subdomain, tied.x)[alone]
    parts.only[name].links.append(Links.between(stiff, stiff.nodes + 1))
    return constraints, (used[row], address, weight)
