"""Conduction along a shell that leaves through one periodic face and enters through the other.

The surface fields inside a shell belong to no body, and the far one is a projection, so the bodies'
constraints do not reach them. Stiff links join them instead, whatever else they are tied to.
"""

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.algebra.numbering import KeyedReduction, rank_of
from thinfem.base.arrays import distinct, dot, norm
from thinfem.base.log import Notices
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Floats, Indices
from thinfem.parts.parts import Links
from thinfem.parts.periodic.pairs import PeriodicPair
from thinfem.parts.shells.edges import Edges
from thinfem.parts.shells.part import Shells

_STIFF = 1e6
"""A link conducts this many times as well as a shell cell does along the shell."""

_NEAREST = 16
"""Pieces of the far edge, nearest by their middles, among which a node's own is looked for."""


def _on(edges: Edges, zones: Indices) -> Edges:
    return edges[np.isin(edges.beside, zones).any(axis=1) & edges.aligned]


def _columns(shells: Shells, edges: Edges) -> tuple[Indices, Indices]:
    """The shell cell and local number of each column on some edges, once over all ranks."""
    inside = shells.cells.basis(edges.at(1 / np.pi))  # Of the way along; no node lies there.
    row, corner = np.nonzero(np.abs(inside) > 1e-6)
    cell = edges.shell_cell[row]
    first, _ = distinct(shells.nodes.keys[cell, corner])
    cell, corner = cell[first], corner[first]
    comm = shells.parts.comm
    lowest = KeyedReduction(comm, shells.nodes.keys[cell, corner])
    once = lowest(np.full(len(cell), comm.rank), np.minimum) == comm.rank
    return cell[once], corner[once]


def _locate(ends: Floats, x: Floats) -> tuple[Indices, Floats, Floats]:
    """For each point: the nearest of some pieces (n, ends, 3), how far along it, how far off."""
    from scipy.spatial import KDTree

    near = KDTree(ends.mean(axis=1)).query(x, k=list(range(1, min(_NEAREST, len(ends)) + 1)))[1]
    start = ends[near, 0]
    along = ends[near, -1] - ends[near, 0]
    share = (dot(x[:, None] - start, along) / dot(along, along).clip(1e-300)).clip(0, 1)
    distance = norm(start + share[..., None] * along - x[:, None])
    best = np.arange(len(x)), distance.argmin(axis=1)
    return near[best], share[best], distance[best]


def _link_shell(
    shells: Shells, index: int, near: Edges, far: Edges, pair: PeriodicPair, salt: int
) -> tuple[Links, int]:
    """The links of one shell, and how many of its columns find no edge across. Collective."""
    parts = shells.parts
    nodes = shells.nodes
    surface = shells.surface
    layers = np.arange(shells.layer_meshes.count[index])
    far_nodes = shells.cells.nodes[far.shell_cell][:, None] + layers[:, None]
    keys, x, ends, masters = (
        allgather_rows(parts.comm, it) for it in (far.key, far.x, far.ends, nodes.dofs(far_nodes))
    )
    order = np.argsort(keys, kind="stable")
    cell, corner = _columns(shells, near)
    column = nodes.column[cell, corner]
    middle = (nodes.points(nodes.near[column]) + nodes.points(nodes.far[column])) / 2
    piece: Indices = np.zeros(len(cell), int)
    share: Floats = np.zeros(len(cell))
    distance: Floats = np.full(len(cell), np.inf)
    if len(order) and len(cell):
        piece, share, distance = _locate(pair.motion(x[order]), middle)
        piece = order[piece]
    size = surface.faces.size[cell]
    found = distance <= size / 4
    cell = cell[found]
    corner = corner[found]
    column = column[found]
    size = size[found]
    piece = piece[found]
    share = share[found, None]
    basis = shells.cells.basis((1 - share) * ends[piece, 0] + share * ends[piece, -1])

    row, number, layer_nodes = shells.through(cell)
    own = nodes.first[column[row]] + number
    # The bodies' own values are periodic already: on the near side, and on both sides of a cut.
    of_body = own == nodes.near[column[row]]
    of_body |= (own == nodes.far[column[row]]) & surface.lies("cut")[cell[row]]
    row, number, own = (it[~of_body] for it in (row, number, own))
    layer_nodes = layer_nodes[~of_body]
    names = hash_key(nodes.keys[cell, corner][row], number, salt, Salt.PERIODIC_EDGE)
    across = parts.numbering.share(names, rank_of(nodes.dofs(own)))
    parts.both.constraints.add(across[:, None], masters[piece[row], number], basis[row].round(12))
    x = nodes.points(own)
    width = layer_nodes.width * size[row] ** (shells.setup.dimension - 3.0)
    dofs = np.stack([nodes.dofs(own), across])
    links = parts.link(dofs, _STIFF * width * parts.weigh(x), layer_nodes.subdomain, x)
    parts.both.along.append(links)
    return links, int(np.count_nonzero(~found))


def link_edges(
    shells: Shells, edges: Edges, pair: PeriodicPair, salt: int, notices: Notices
) -> list[Links]:
    """Join each shell's edge on the near face to its edge on the far one. Collective."""
    comm, shell = shells.parts.comm, shells.surface.shell
    near, far = (_on(edges, zones) for zones in pair.zones)
    reached = [
        np.unique(allgather_rows(comm, np.unique(shell[it.shell_cell]))) for it in (near, far)
    ]
    links, loose = [], []
    for index in np.union1d(*reached).tolist():
        own = [it[shell[it.shell_cell] == index] for it in (near, far)]
        joined, missed = _link_shell(shells, index, own[0], own[1], pair, salt)
        links.append(joined)
        if comm.allreduce(missed) or index not in reached[0]:
            loose.append(
                f"{shells.setup.interfaces[index]._label} reaches one face of "
                f"{pair.statement._label}, but not the same place on the other, so nothing flows "
                "along it there. State the whole layer as one Shell."
            )
    notices.warn_merged(loose)
    return links
