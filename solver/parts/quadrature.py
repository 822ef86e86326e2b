"""Quadrature on cell blocks: rules, weights and points."""

import numpy as np

from thinfem.base.parallel import global_max
from thinfem.base.types import Array
from thinfem.fem import elements
from thinfem.fem.cells import CHUNK, reciprocal, stretch
from thinfem.parts.parts import CellBlock, Parts, Quadrature


def stiffness_rule(parts: Parts, cell_block: CellBlock, extra: int = 0) -> tuple[Array, Array]:
    """A quadrature for ∇u·∇v times a coefficient of degree `extra`."""
    cells = cell_block.cells
    exact = 2 * cells.degree - 2 * elements.is_simplex(cells.shape)
    return cells.rule(exact + extra + (0 if parts.measure is None else 2))


def mass_rule(parts: Parts, cell_block: CellBlock) -> tuple[Array, Array]:
    """A quadrature for u v."""
    return cell_block.cells.rule(2 * cell_block.cells.degree + (parts.measure is not None))


def factors(parts: Parts, cell_block: CellBlock, at: Array) -> Array | None:
    """The cell block's weight times the measure at reference points, or None if one. Collective."""
    if parts.measure is None:
        return (
            None
            if cell_block.weight is None
            else np.repeat(cell_block.weight[:, None], len(at), axis=1)
        )
    measure = parts.weigh(cell_block.cells.place(at))
    return measure if cell_block.weight is None else measure * cell_block.weight[:, None]


def weights(parts: Parts, cell_block: CellBlock, rule: tuple[Array, Array]) -> Array:
    """Quadrature weights in every cell. Collective."""
    at, reference = rule
    result = np.empty((len(cell_block.cells), len(at)))
    for start in range(0, len(result), CHUNK // 8):
        rows = slice(start, start + CHUNK // 8)
        result[rows] = stretch(cell_block.cells[rows].tangents(at)) * reference
    factor = factors(parts, cell_block, at)
    return result if factor is None else result * factor


def lumps(parts: Parts, cell_block: CellBlock, count: int) -> Array:
    """∫ φ for each of `count` nodes. Collective."""
    cells = cell_block.cells
    rule = cells.rule(1) if cells.affine and cells.degree == 1 else mass_rule(parts, cell_block)
    rule = rule if parts.measure is None else mass_rule(parts, cell_block)
    shares = weights(parts, cell_block, rule) @ cells.basis(rule[0])
    return np.bincount(cells.nodes.ravel(), shares.ravel(), count).astype(float)


def batches(parts: Parts, cell_block: CellBlock, rule: tuple[Array, Array]) -> list[CellBlock]:
    """A cell block in pieces with few quadrature points, equally many on all ranks. Collective."""
    count = global_max(parts.comm, len(cell_block.cells) * len(rule[0]) // (4 * CHUNK) + 1)
    return [cell_block[rows] for rows in np.array_split(np.arange(len(cell_block.cells)), count)]


def samples(parts: Parts, cell_block: CellBlock, rule: tuple[Array, Array]) -> Quadrature:
    """The points of a quadrature on a cell block. Collective."""
    cells = cell_block.cells
    each = len(rule[0])
    return Quadrature(
        np.repeat(cells.nodes, each, axis=0),
        np.tile(cells.basis(rule[0]), (len(cells), 1)),
        weights(parts, cell_block, rule).ravel(),
        np.repeat(cell_block.subdomain, each),
        cells.place(rule[0]).reshape(-1, 3),
    )


def gradients(cell_block: CellBlock, at: Array) -> Array:
    """Gradients of the basis at reference points, shape (cells × points, 3, nodes)."""
    cells = cell_block.cells
    slopes = elements.slopes(cells.shape, cells.degree, at)
    result = reciprocal(cells.tangents(at)).swapaxes(2, 3) @ slopes
    return result.reshape(-1, 3, slopes.shape[2])
