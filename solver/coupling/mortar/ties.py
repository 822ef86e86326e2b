"""Perfect ties: a body's trace becomes the mortar projection of the face across."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from thinfem.algebra.maps import Constraints, Triplets
from thinfem.algebra.numbering import KeyedReduction, Numbering
from thinfem.base.arrays import Columns, distinct, dot
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Array
from thinfem.coupling.mortar.normals import CREASE


@dataclass(frozen=True)
class TiedNodes(Columns):
    """This rank's nodes on the non-mortar sides of ties.

    Attributes:
        own: The body's address.
        face: The address of the projection.
        area: ∫ φ over this rank's covered facets.
        support: The whole area of this rank's facets around the node.
        size: Their largest diameter.
        x: Its position.
        normal: That of its face.
        contact: A name for its tie.
        twin: On a cut, the address of the same node across; else -1.
        blocked: Whether it cannot be eliminated, being fixed or part of another tie.
    """

    own: Array
    face: Array
    area: Array
    support: Array
    size: Array
    x: Array
    normal: Array
    contact: Array
    twin: Array
    blocked: Array


def _identify(comm: MPI.Comm, ends: Array, constraints: Constraints) -> None:
    """Make addresses that pairs connect, shape (2, n), copies of the lowest among them."""
    reduction = KeyedReduction(comm, ends)
    root = ends
    while True:
        lowest = reduction(np.broadcast_to(root.min(axis=0), ends.shape), np.minimum)
        if not global_max(comm, (lowest < root).any()):
            break
        root = lowest
    copy = root != ends
    constraints.add(ends[copy], root[copy], 1 / reduction(np.ones(ends.shape))[copy])


def _hosts(
    comm: MPI.Comm, lost: TiedNodes, able: TiedNodes, reach: Array
) -> tuple[Array, TiedNodes]:
    """Which lost nodes have an able one within reach on the same smooth face; and the nearest."""
    wanting = allgather_rows(comm, np.column_stack([lost.x, reach]))
    if not len(wanting):
        return np.zeros(0, bool), lost
    from scipy.spatial import KDTree

    farthest = wanting[:, 3].max()
    near = KDTree(wanting[:, :3]).query(able.x, distance_upper_bound=farthest)[0] <= farthest
    able = able[near].apply(lambda column: allgather_rows(comm, column))
    if not len(able):
        return np.zeros(len(lost), bool), able
    # A fourth coordinate keeps the ties apart; a slight skew settles equal distances.
    skewed = lost.x + reach[:, None] * [1e-5, 3e-6, 7e-7]
    contact = 2 * farthest * distinct(np.r_[able.contact, lost.contact])[1]
    tree = KDTree(np.c_[able.x, contact[: len(able)]])
    distance, row = tree.query(np.c_[skewed, contact[len(able) :]], k=24)
    row = row.clip(max=len(able) - 1)
    fits = (distance <= reach[:, None]) & (dot(able.normal[row], lost.normal[:, None]) > CREASE)
    found = fits.any(axis=1)
    return found, able[row[found, fits[found].argmax(axis=1)]]


def tie(numbering: Numbering, nodes: TiedNodes) -> tuple[Constraints, Triplets, Array]:
    """Eliminate the non-mortar sides' degrees of freedom. Collective.

    The multiplier of a blocked node is merged into that of the nearest free one, so that a uniform
    flux still passes exactly. The sides of a cut share their unknowns instead, and the merged
    multipliers serve only to report the flux.

    Returns:
        The constraints; the flow from the non-mortar side into each node, as weights of the
        residuals at some addresses; and a mask of the blocked nodes that found no free one near.
    """
    comm = numbering.comm
    reduction = KeyedReduction(numbering.comm, nodes.face)
    nodes = replace(nodes, area=reduction(nodes.area))
    reach = 3 * reduction(nodes.size, np.maximum)
    # Each node is handled by one of the ranks that see it.
    once = reduction(np.full(len(nodes), comm.rank), np.minimum) == comm.rank
    free = once & ~nodes.blocked
    lost = once & nodes.blocked
    able = free & (nodes.area > 0.02 * reduction(nodes.support))
    found, hosts = _hosts(comm, nodes[lost], nodes[able], reach[lost])
    merged = np.flatnonzero(lost)[found]
    ratio = nodes.area[merged] / hosts.area
    alone = np.zeros(len(nodes), int)
    alone[lost] = ~found

    constraints = Constraints()
    cut = nodes.twin >= 0
    _identify(comm, np.stack([nodes.own, nodes.twin])[:, cut & once & (alone == 0)], constraints)
    constraints.add(nodes.own[free & ~cut], nodes.face[free & ~cut], 1.0)
    constraints.add(hosts.own, nodes.face[merged], ratio * ~cut[merged])
    constraints.add(hosts.own, nodes.own[merged], -ratio * ~cut[merged])
    flows = (
        np.r_[np.flatnonzero(free), merged],
        np.r_[nodes.own[free], hosts.own],
        -np.r_[np.ones(free.sum()), ratio],
    )
    return constraints, flows, reduction(alone, np.maximum) > 0
