"""What the files of finite element programs share: labels, Fortran numbers, sides and sets."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Floats, Indices, Mask
from thinfem.base.units import brief
from thinfem.meshes.collapsing import uncollapsed
from thinfem.meshes.data import Block, Source, by_label
from thinfem.meshes.io.vtk_cells import basix_vertices
from thinfem.meshes.notices import warn
from thinfem.meshes.shapes import DIMENSION, entities, vertex_count
from thinfem.meshes.topology import set_keys

MOST_ITEMS = 200_000_000
"""The most nodes, or elements, that a file may describe."""

_FACET_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


def _unreadable(words: Sequence[str], kind: type, what: str) -> MeshError:
    for word in words:
        try:
            np.array([word], kind)
        except (ValueError, OverflowError):
            wanted = "number" if kind is float else "whole number"
            return MeshError(f"it has {brief(word)} in {what}, where a {wanted} belongs.")
    return MeshError(f"{what} cannot be read.")


def integers(words: Sequence[str], what: str) -> Indices:
    """Whole numbers from text. `what` says where they stand, for the error."""
    try:
        return np.array(words, np.int64)
    except (ValueError, OverflowError):
        raise _unreadable(words, np.int64, what) from None


def reals(words: Sequence[str], what: str) -> Floats:
    """Numbers from text, also as Fortran writes them: 1.5D3, 1.5+3, and nothing for 0."""
    try:
        numbers = np.array(words, float)
    except ValueError:
        text = re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]\d))", "e", "\n".join(words))
        spelled = [word.strip() or "0" for word in text.split("\n")]
        try:
            numbers = np.array(spelled, float)
        except ValueError:
            raise _unreadable(spelled, float, what) from None
    if not np.isfinite(numbers).all():
        raise MeshError(f"it has {numbers[~np.isfinite(numbers)][0]} in {what}.")
    return numbers


def warn_of_skipped(kinds: Counter[str]) -> None:
    """Say which elements of a file are left out."""
    if kinds:
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        warn(
            f"These elements are no cells, and are left out with whatever heat they hold or pass: "
            f"{listed}."
        )


def warn_of_thicknesses(stated: Sequence[float], dimension: int) -> None:
    """Warn if a file gives the cells of a 1D or 2D mesh several cross-sections or thicknesses."""
    if len(set(stated)) > 1:
        noun = "thicknesses" if dimension == 2 else "cross-sections"
        remedy = "scale each material by its thickness" if dimension == 2 else "give Model(area=)"
        warn(
            f"The file gives its cells {noun} from {min(stated):g} to {max(stated):g}. Those are "
            f"not read, and all cells count alike. To allow for them, {remedy}."
        )


class Labels:
    """The numbers by which a file calls its nodes or its elements."""

    def __init__(self, labels: Indices, noun: str) -> None:
        self._noun = noun
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def repeated(self) -> Indices:
        """The labels that occur more than once."""
        return self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]

    def check_distinct(self) -> None:
        """Refuse a label that is used twice."""
        if len(twice := self.repeated()):
            raise MeshError(f"it defines {self._noun} {twice[0]} twice.")

    def find(self, wanted: Indices) -> Indices:
        """The last row with each label, or -1."""
        if not len(self._sorted):
            return np.full(wanted.shape, -1)
        at = np.searchsorted(self._sorted, wanted, side="right") - 1
        return np.where(self._sorted[at] == wanted, self._order[at], -1)

    def rows(self, wanted: Indices, user: str) -> Indices:
        """The row of each label. Label 0 stands for none, unless it is defined, and gives -1."""
        rows = self.find(wanted)
        if len(missing := wanted[(rows < 0) & (wanted != 0)]):
            raise MeshError(
                f"{user} uses {self._noun} {missing[0]}, which the file does not define. "
                "It may be truncated."
            )
        return rows

    def between(self, first: int, last: int, step: int) -> Indices:
        """The rows whose labels are in a range, which may be far longer than the file."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[span][(self._sorted[span] - first) % step == 0]


def _side(block: Block, facet: int) -> list[Block]:
    """One facet of each element, by its Basix number. Those collapsed to less are left out."""
    vertices = entities(block.shape, DIMENSION[block.shape] - 1)[facet]
    nodes = block.nodes[:, vertices]
    distinct = 1 + np.count_nonzero(np.diff(np.sort(nodes, axis=1), axis=1), axis=1)
    whole = nodes[distinct >= DIMENSION[block.shape]]
    return uncollapsed(Block(_FACET_SHAPES[len(vertices)], 1, whole))


def side(block: Block, vertices: str) -> list[Block]:
    """One facet of each element, given by vertices that count from 1 in VTK's order: "1265"."""
    wanted = {basix_vertices(block.shape)[int(vertex) - 1] for vertex in vertices}
    facets = entities(block.shape, DIMENSION[block.shape] - 1)
    return _side(block, [set(facet) for facet in facets].index(wanted))


def all_sides(blocks: list[Block]) -> list[Block]:
    """Every facet of every element, in one block for each shape."""
    return _by_shape(
        [
            piece
            for block in blocks
            for facet in range(len(entities(block.shape, DIMENSION[block.shape] - 1)))
            for piece in _side(block, facet)
        ]
    )


def _by_shape(blocks: list[Block]) -> list[Block]:
    """The elements' vertices, in one block for each shape."""
    return [
        Block(
            shape,
            1,
            np.concatenate([b.nodes[:, : vertex_count(shape)] for b in blocks if b.shape == shape]),
        )
        for shape in dict.fromkeys(block.shape for block in blocks)
    ]


def skin(cells: list[Block]) -> list[Block]:
    """The facets that only one of these cells has."""
    found = []
    for facets in all_sides(cells):
        _, first, count = np.unique(set_keys(facets.nodes), return_index=True, return_counts=True)
        found.append(replace(facets, nodes=facets.nodes[first[count == 1]]))
    return found


def among(blocks: list[Block], others: list[Block], invert: bool = False) -> list[Block]:
    """The elements of `blocks` that are also in `others` or, with `invert`, that are not."""
    known = {block.shape: block.nodes for block in _by_shape(others)}
    found = []
    for block in _by_shape(blocks):
        keys = set_keys(np.vstack([block.nodes, known.get(block.shape, block.nodes[:0])]))
        own, theirs = np.split(keys, [len(block.nodes)])
        found.append(replace(block, nodes=block.nodes[np.isin(own, theirs, invert=invert)]))
    return found


class Elements:
    """A file's elements, whose rows count on through the blocks, and groups made of them.

    Attributes:
        source: The points, the elements, and every group added so far.
        dimension: That of the cells.
    """

    def __init__(self, points: Floats, blocks: list[Block]) -> None:
        if not any(len(block.nodes) for block in blocks):
            raise MeshError("it has no cells: it is truncated, or holds no mesh.")
        self._blocks = list(blocks)
        self._starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
        self.source = Source(points, list(blocks))
        self.dimension = max(DIMENSION[block.shape] for block in blocks if len(block.nodes))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def pick(self, rows: Indices) -> Iterator[tuple[int, Block]]:
        """The number of each block that holds some of these rows, and those elements."""
        rows = np.unique(rows[(rows >= 0) & (rows < len(self))])
        for number, held in by_label(np.searchsorted(self._starts, rows, side="right") - 1):
            block = self._blocks[number]
            yield number, replace(block, nodes=block.nodes[rows[held] - self._starts[number]])

    def blocks(self, rows: Indices) -> list[Block]:
        """The elements in these rows."""
        return [block for _, block in self.pick(rows)]

    def nodes(self, rows: Indices) -> Indices:
        """The nodes of the elements in these rows."""
        used = [block.nodes[block.nodes >= 0] for block in self.blocks(rows)]
        return np.unique(np.concatenate([np.empty(0, np.int64), *used]))

    @cached_property
    def outer(self) -> list[Block]:
        """The outer facets of the cells."""
        return skin([block for block in self._blocks if DIMENSION[block.shape] == self.dimension])

    def covered(self, nodes: Indices) -> list[Block]:
        """The outer facets whose vertices are all among these nodes."""
        inside: Mask = np.zeros(len(self.source.points), bool)
        inside[nodes[nodes >= 0]] = True
        return [replace(it, nodes=it.nodes[inside[it.nodes].all(axis=1)]) for it in self.outer]

    def face_of(self, nodes: Indices, rows: Indices) -> list[Block]:
        """The boundary that a set of nodes stands for, beside a set of elements of its name.

        There is none if the elements are facets themselves, or if the nodes are just theirs.
        """
        blocks = self.blocks(rows)
        if any(DIMENSION[block.shape] == self.dimension - 1 for block in blocks):
            return []
        return [] if blocks and np.isin(self.nodes(rows), nodes).all() else self.covered(nodes)

    def add(self, number: int, name: str, blocks: list[Block]) -> None:
        """Put elements in a group. Without a name, it is known by its number."""
        for block in blocks:
            if len(block.nodes):
                if name:
                    self.source.names.setdefault((DIMENSION[block.shape], number), name)
                self.source.blocks.append(replace(block, groups=(number,)))
