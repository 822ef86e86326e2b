"""A short cut for the commonest large mesh file: MSH 4.1 in ASCII, of first order.

NumPy parses it several times as fast as Gmsh, and in less memory. Anything else, and any file that
is not exactly as Gmsh writes it, is left to Gmsh, which also words the errors.
"""

import mmap
import re
from pathlib import Path

import numpy as np

from thinfem.base.types import Array
from thinfem.meshes.data import Block, Source

# For each of Gmsh's element types, the shape and where its nodes go in Basix's order.
_TYPES = {
    15: ("point", [0]),
    1: ("interval", [0, 1]),
    2: ("triangle", [0, 1, 2]),
    3: ("quadrilateral", [0, 1, 3, 2]),
    4: ("tetrahedron", [0, 1, 2, 3]),
    5: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
_SECTIONS = [b"MeshFormat", b"PhysicalNames", b"Entities", b"Nodes", b"Elements"]


def _sections(text: mmap.mmap) -> dict[bytes, slice]:
    found = {}
    at = 0
    for name in _SECTIONS:
        opening, closing = b"$%b\n" % name, b"\n$End%b\n" % name
        if text[at : at + len(opening)] == opening and (end := text.find(closing, at)) > 0:
            found[name] = slice(at + len(opening), end)
            at = end + len(closing)
    if at != len(text) or not re.fullmatch(rb"4\.1 0 \d", text[found[b"MeshFormat"]]):
        raise ValueError
    return found


def _groups(text: bytes) -> dict[tuple[int, int], tuple[int, ...]]:
    """The physical groups of each entity."""
    counts, *lines = (line.split() for line in text.splitlines())
    per_dimension = list(map(int, counts))
    if sum(map(abs, per_dimension)) != len(lines):
        raise ValueError
    groups = {}
    for dimension, words in zip(np.repeat(range(4), per_dimension), lines, strict=True):
        start = 8 if dimension else 5
        numbers = words[start : start + int(words[start - 1])]
        groups[dimension, int(words[0])] = tuple(abs(int(n)) for n in numbers if int(n))
    return groups


def _nodes(numbers: Array) -> tuple[Array, Array]:
    """The points, and the row of each node's tag or -1."""
    tags = []
    points = []
    at = 4
    for _ in range(int(numbers[0])):
        parametric, count = numbers[at + 2 : at + 4].astype(int)
        if parametric or count < 0:
            raise ValueError
        tags.append(numbers[at + 4 : at + 4 + count])
        points.append(numbers[at + 4 + count : at + 4 + 4 * count].reshape(count, 3))
        at += 4 + 4 * count
    tag = np.concatenate(tags).astype(np.int64)
    if at != len(numbers) or tag.min() < 1 or tag.max() > 16 * len(tag):
        raise ValueError
    rows = np.full(tag.max() + 1, -1, np.int32)
    rows[tag] = np.arange(len(tag))
    if np.count_nonzero(rows >= 0) != numbers[1] or len(tag) != numbers[1]:
        raise ValueError
    return np.concatenate(points), rows


def _read(text: mmap.mmap) -> Source:
    sections = _sections(text)
    groups = _groups(text[sections[b"Entities"]])
    points, rows = _nodes(np.fromstring(text[sections[b"Nodes"]], sep=" "))
    numbers = np.fromstring(text[sections[b"Elements"]], np.int64, sep=" ")
    blocks = []
    at = 4
    for _ in range(numbers[0]):
        dimension, entity, kind, count = numbers[at : at + 4].tolist()
        shape, order = _TYPES[kind]
        if count < 0:
            raise ValueError
        end = at + 4 + count * (1 + len(order))
        tags = numbers[at + 4 : end].reshape(count, -1)[:, 1:]
        nodes = rows[tags].take(order, axis=1)
        if tags.min() < 1 or nodes.min() < 0:
            raise ValueError
        blocks.append(Block(shape, 1, nodes, groups[dimension, entity]))
        at = end
    if at != len(numbers) or sum(len(block.nodes) for block in blocks) != numbers[1]:
        raise ValueError
    return Source(points, blocks)


def read_plain(path: Path) -> Source | None:
    """The nodes and elements of such a file, or None if it is of any other kind."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        try:
            return _read(text)
        except (ValueError, LookupError, OverflowError):
            return None
