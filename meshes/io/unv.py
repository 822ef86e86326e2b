"""Reading I-deas universal files, as NX and Salome write them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Floats, Indices
from thinfem.meshes.data import Source, by_label
from thinfem.meshes.io.labelled import Elements, Labels, integers, reals, warn_of_skipped
from thinfem.meshes.io.text import plain_text
from thinfem.meshes.io.vtk_cells import vtk_block
from thinfem.meshes.shapes import vertex_count

_UNITS = "164"
_NODES = ("2411", "781")
_ELEMENTS = "2412"
_OLD_MESH = ("15", "71", "780")
# For each dataset of groups: the numbers in a group's header, and those for each member.
_GROUPS = {
    **dict.fromkeys(("2435", "2452", "2467", "2477"), (8, 4)),
    **dict.fromkeys(("2417", "2429", "2430", "2432"), (8, 2)),
    "752": (6, 2),
}
_NODE, _ELEMENT = 7, 8  # The kinds of a group's members.
_FIRST_PLATE = 41  # The types below this are rods, beams and pipes, which have a further record.
_RINGS = range(81, 86)
_SHAPES = {
    **dict.fromkeys((11, 21, 22, 23, 24, 25, 31, 32), "interval"),
    **dict.fromkeys((41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92), "triangle"),
    **dict.fromkeys((44, 45, 54, 55, 64, 65, 71, 75, 84, 85, 94, 95), "quadrilateral"),
    **dict.fromkeys((111, 118), "tetrahedron"),
    **dict.fromkeys((101, 102, 112, 113), "prism"),
    **dict.fromkeys((104, 105, 115, 116), "hexahedron"),
    312: "pyramid",
}
_CUBIC_WEDGE = 114  # Salome writes its pyramids of 13 nodes under this type.
_NO_CELLS = {121, 122, 136, 137, 138, 139, 141, 142, 151, 152, 161}
# A second-order element lists each edge's middle between its ends.
_LAYOUTS = {
    "interval": "0 01 1",
    "triangle": "0 01 1 12 2 20",
    "quadrilateral": "0 01 1 12 2 23 3 30",
    "tetrahedron": "0 01 1 12 2 20 03 13 23 3",
    "pyramid": "0 01 1 12 2 23 3 30 04 14 24 34 4",
    "prism": "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53",
    "hexahedron": "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74",
}


def _datasets(path: Path) -> Iterator[tuple[str, str]]:
    """The number and the text of each dataset. A line with only -1 opens one, and closes it."""
    pieces = re.split(r"(?m)^[ \t]{0,4}-1[ \t]*$", plain_text(path))
    if len(pieces) == 1:
        raise MeshError("it is not a universal file: it has no line with -1.")
    if len(pieces) % 2 == 0:
        raise MeshError("it is truncated: it ends inside a dataset.")
    for piece in pieces[1::2]:
        head, _, body = piece.lstrip().partition("\n")
        yield "".join(head.split()[:1]), body


def _unit(body: str) -> float:
    """The metres in the file's unit of length. It states the inverse."""
    factor = reals(body.partition("\n")[2].split()[:1], "the units")
    if not (len(factor) and factor[0] > 0):
        raise MeshError("its units state no factor for lengths.")
    return 1 / float(factor[0])


def _nodes(body: str) -> tuple[Indices, Floats]:
    words = body.split()
    if len(words) % 7:
        raise MeshError("its nodes do not each have four whole numbers and three coordinates.")
    coordinates = [reals(words[column::7], "the nodes") for column in (4, 5, 6)]
    return integers(words[::7], "the nodes"), np.column_stack(coordinates)


def _records(body: str) -> Iterator[tuple[int, Indices, Indices]]:
    """For each type and length: the type, the elements' labels and properties, and the nodes."""
    numbers = integers(body.split(), "the elements")
    listed = numbers.tolist()
    starts = defaultdict(list)
    at = 0
    # Where a record starts depends on the length of the one before, so this takes a loop.
    while at + 6 <= len(listed) and listed[at + 5] > 0:
        kind, count = listed[at + 1], listed[at + 5]
        starts[kind, count].append(at)
        at += 6 + 3 * (kind < _FIRST_PLATE) + count
    if at != len(listed):
        raise MeshError("its elements do not have the numbers of nodes that they state.")
    for (kind, count), found in starts.items():
        first = np.array(found)[:, None]
        columns = 6 + 3 * (kind < _FIRST_PLATE) + np.arange(count)
        yield kind, numbers[first + np.array([0, 2])], numbers[first + columns]


def _groups(body: str, header: int, width: int) -> Iterator[tuple[str, Indices]]:
    """Each group's name, and rows of the kind and the label of its members."""
    lines = iter(body.rstrip().split("\n") if body.strip() else [])
    for line in lines:
        if not line.strip():
            continue
        head = integers(line.split(), "the groups")
        name = next(lines, "").strip()
        words: list[str] = []
        wanted = int(head[-1]) * width
        while len(words) < wanted and (more := next(lines, None)) is not None:
            words += more.split()
        if len(head) != header or len(words) != wanted:
            raise MeshError(f'the group "{name}" does not have the members that it states.')
        yield name or str(head[0]), integers(words, f'the group "{name}"').reshape(-1, width)


def read_unv(path: Path) -> Source:
    """Groups of elements are kept, and groups of nodes become the outer facets that they cover."""
    datasets = list(_datasets(path))
    if old := [number for number, _ in datasets if number in _OLD_MESH]:
        raise MeshError(f"its dataset {old[0]} is of an old kind. Export datasets 2411 and 2412.")
    units = {_unit(body) for number, body in datasets if number == _UNITS}
    if len(units) > 1:
        raise MeshError("it states several units of length. Export it in one.")
    node_labels, points = _nodes("".join(body for number, body in datasets if number in _NODES))
    nodes = Labels(node_labels, "node")
    nodes.check_distinct()

    blocks = []
    kinds = set()
    cells: list[Indices] = [np.empty((0, 2), np.int64)]
    others = []
    skipped: Counter[str] = Counter()
    records = _records("".join(body for number, body in datasets if number == _ELEMENTS))
    for kind, heads, labels in records:
        count = labels.shape[1]
        shape = "pyramid" if (kind, count) == (_CUBIC_WEDGE, 13) else _SHAPES.get(kind)
        if kind in _NO_CELLS:
            skipped[f"of type {kind}"] += len(heads)
            others.append(heads)
            continue
        if shape is None or count not in (vertex_count(shape), len(_LAYOUTS[shape].split())):
            raise MeshError(f"its elements of type {kind} with {count} nodes are not supported.")
        layout = _LAYOUTS[shape] if count > vertex_count(shape) else None
        blocks.append(vtk_block(shape, nodes.rows(labels, "an element"), len(points), layout))
        cells.append(heads)
        kinds.add(kind)
    elements = Elements(points, blocks)
    element_labels, properties = np.concatenate(cells + others).T
    labelled = Labels(element_labels, "element")
    labelled.check_distinct()

    groups: dict[str, list[Indices]] = defaultdict(list)
    for number, body in datasets:
        for name, members in _groups(body, *_GROUPS[number]) if number in _GROUPS else ():
            groups[name].append(members[:, :2])
    for group, (name, pieces) in enumerate(groups.items(), 1):
        what, label = np.concatenate(pieces).T
        rows = labelled.rows(label[what == _ELEMENT], f'the group "{name}"')
        elements.add(group, name, elements.blocks(rows))
        if (what == _NODE).any():
            elements.add(group, name, elements.face_of(nodes.find(label[what == _NODE]), rows))
    if not groups and np.ptp(properties[: len(elements)]):
        for group, rows in by_label(properties):
            elements.add(group, "", elements.blocks(rows))
    warn_of_skipped(skipped)
    elements.source.unit = units.pop() if units else 1.0
    elements.source.axisymmetric = elements.dimension == 2 and any(it in _RINGS for it in kinds)
    return elements.source
