"""Cells that repeat nodes, as which many programs write wedges, pyramids and triangles."""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from thinfem.base.types import Indices
from thinfem.meshes.data import Block, by_label
from thinfem.meshes.shapes import DIMENSION, SIMPLEX, element, entities, lattice, vertex_count

# The shape that has a dimension and a number of vertices.
_LESSER = {(2, 3): "triangle", (3, 4): "tetrahedron", (3, 5): "pyramid", (3, 6): "prism"}


@cache
def _true_shape(shape: str, order: int, first: tuple[int, ...]) -> tuple[str, Indices] | None:
    """What a cell is whose vertex i is its vertex `first[i]`, and the columns of that cell's nodes.

    The columns are -1 for centre nodes. None means that it is no proper cell.
    """
    distinct = sorted(set(first))
    lesser = _LESSER.get((DIMENSION[shape], len(distinct)))
    if lesser is None:
        return None
    edges = {
        frozenset((first[a], first[b])): edge
        for edge, (a, b) in enumerate(entities(shape, 1))
        if first[a] != first[b]
    }
    for vertices in permutations(distinct):
        wanted = [frozenset((vertices[a], vertices[b])) for a, b in entities(lesser, 1)]
        if set(wanted) == edges.keys():
            columns = np.full(len(lattice(lesser, order)), -1)
            columns[: len(vertices)] = vertices
            on_edges = element(shape, order).entity_dofs[1]
            for new, ends in zip(element(lesser, order).entity_dofs[1], wanted, strict=True):
                columns[new] = on_edges[edges[ends]]
            return lesser, columns
    return None


def uncollapsed(block: Block) -> list[Block]:
    """The elements in their true shapes. Those that have none stay, for the checks to refuse."""
    if block.shape in SIMPLEX or block.order > 2:
        return [block]
    vertices = block.nodes[:, : vertex_count(block.shape)]
    collapsed = np.zeros(len(vertices), bool)
    for start, end in entities(block.shape, 1):
        collapsed |= vertices[:, start] == vertices[:, end]
    if not collapsed.any():
        return [block]
    nodes = block.nodes[collapsed]
    vertices = vertices[collapsed]
    first = (vertices[:, :, None] == vertices[:, None]).argmax(axis=2)
    patterns, pattern = np.unique(first, axis=0, return_inverse=True)
    blocks = [replace(block, nodes=block.nodes[~collapsed])]
    for number, rows in by_label(pattern.ravel()):
        found = _true_shape(block.shape, block.order, tuple(patterns[number].tolist()))
        shape, columns = found or (block.shape, np.arange(nodes.shape[1]))
        picked = np.where(columns < 0, -1, nodes[rows][:, columns])
        blocks.append(replace(block, shape=shape, nodes=picked))
    return [block for block in blocks if len(block.nodes)]
