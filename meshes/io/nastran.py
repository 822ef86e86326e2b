"""Reading the mesh of a Nastran bulk data file. Each property's number is a group."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Floats, Indices
from thinfem.meshes.data import Block, Source, by_label
from thinfem.meshes.io.frames import Frame, from_cylindrical, from_spherical
from thinfem.meshes.io.includes import Includes
from thinfem.meshes.io.labelled import (
    Elements,
    Labels,
    integers,
    reals,
    warn_of_skipped,
    warn_of_thicknesses,
)
from thinfem.meshes.io.vtk_cells import UPRIGHT_FIRST, vtk_block
from thinfem.meshes.shapes import vertex_count

type _Cards = dict[str, list[list[str]]]

# The shape of each element, and the most nodes that it has. They follow its label and property.
_ELEMENTS = {
    "CTETRA": ("tetrahedron", 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CPENTA": ("prism", 15),
    "CHEXA": ("hexahedron", 20),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3)),
    "CTRIA6": ("triangle", 6),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quadrilateral", 4)),
    "CQUAD8": ("quadrilateral", 8),
    "CQUAD": ("quadrilateral", 9),
    **dict.fromkeys(("CROD", "CTUBE", "CBAR", "CBEAM"), ("interval", 2)),
}
_UNREAD_CELLS = r"CTRIAX|CQUADX|CTRAX|CPLST|CTPST|CQPST|CTAXI|CQAXI|CIHEX|CHEX.|CWEDGE|CIF|CRAC"
_NO_CELLS = r"C(?!ORD|ONV|END|AERO|SET|ONTACT)[A-Z]|RBE|RBAR|RROD|MPC$|PLOTEL"
_REFUSED = r"EGRID|GRIDB|CORD3|CORD4|RELOC|INSTNCE|SELOC|SEBULK|MOD(?:INST|ULE)|SYSSETTING"
_SYSTEMS: dict[str, Callable[[Floats], Floats]] = {
    "R": np.asarray,
    "C": from_cylindrical,
    "S": from_spherical,
}
_FIELD = 8  # Columns of a small field, and small fields in a line between its name and its end.
_DEEPEST_SYSTEM = 100


def _bulk(path: Path) -> str:
    """The bulk data, with the files that it includes and without comments."""
    statement = r"(?im)^[ \t]*INCLUDE[ \t]+('[^']*'|\"[^\"]*\"|\S+)"

    def name_in(quoted: str) -> str:
        return re.sub(r"\s*\n\s*", "", quoted.strip("'\""))

    text = Includes(path, statement, name_in, lambda text: re.sub(r"\$.*", "", text)).text().upper()
    _, *sections = re.split(r"(?m)^[ \t]*BEGIN\b(.*)", text)
    if len(sections) > 2 or (sections and sections[0].strip() != "BULK"):
        raise MeshError("it has superelements or modules. Export the model as one bulk section.")
    bulk, *ending = re.split(r"(?m)^[ \t]*ENDDATA", sections[1] if sections else text)
    if sections and not ending:
        raise MeshError("it is truncated: its bulk data has no ENDDATA.")
    return bulk


def _split(line: str) -> tuple[str, list[str]]:
    """The first field of a line and its data fields, in free, small or large format."""
    if "," in line:
        name, *data = (field.strip() for field in line.split(","))
        width = _FIELD // 2 if "*" in name else _FIELD
        if len(data) == width + 1 and data[-1][:1] in ("", "+", "*"):
            data.pop()
        return name, data + [""] * (width - len(data))
    line = line.expandtabs(_FIELD)
    name = line[:_FIELD].strip()
    step = 2 * _FIELD if "*" in name else _FIELD
    return name, [line[at : at + step].strip() for at in range(_FIELD, 9 * _FIELD, step)]


def _cards(path: Path) -> _Cards:
    """The data fields of each entry, with its continuation lines, by the entry's name."""
    cards: _Cards = defaultdict(list)
    entry: list[str] = []
    for line in _bulk(path).split("\n"):
        if not line.strip():
            continue
        name, data = _split(line)
        if name[:1] in ("", "+", "*"):
            entry += data
            continue
        name = name.rstrip("* ")
        word = name.split()[0]
        if name[0] == "=" or re.match(_REFUSED, name):
            raise MeshError(
                f'the entry "{name}" is not supported. Export it with every node listed.'
            )
        if word != name and (word in _ELEMENTS or word == "GRID"):
            raise MeshError(f'"{line.strip()}" has neither commas nor fields of eight columns.')
        entry = data
        cards[name].append(entry)
    return cards


def _table(entries: list[list[str]], start: int, count: int) -> list[str]:
    """Some fields of each entry, one after another; "0" for a blank."""
    blanks = [""] * count
    return [
        it or "0" for entry in entries for it in (entry[start : start + count] + blanks)[:count]
    ]


class _Grids:
    """The nodes, each of which is given in a coordinate system that may rest on others."""

    def __init__(self, cards: _Cards) -> None:
        grids = cards["GRID"]
        self._numbers = integers(_table(grids, 0, 1), "a GRID")
        self.labels = Labels(self._numbers, "GRID")
        self._local = reals(_table(grids, 2, 3), "a GRID").reshape(-1, 3)
        default = _table(cards["GRDSET"] or [[]], 1, 1)[0]
        self._system = integers([entry[1] or default for entry in grids], "a GRID")
        self._frames = {0: ("R", Frame(np.zeros(3), np.eye(3)))}
        self._entries: dict[int, tuple[str, list[str]]] = {}
        for name in [it for it in cards if re.fullmatch(r"CORD[12][RCS]", it)]:
            for entry in cards[name]:
                # One CORD1 entry may define two systems.
                for fields in [entry[:4], entry[4:8]] if name[4] == "1" else [entry]:
                    if any(fields):
                        self._entries[int(integers(fields[:1], name)[0])] = name, fields

    def _frame(self, number: int, depth: int) -> tuple[str, Frame]:
        if number in self._frames:
            return self._frames[number]
        if number not in self._entries or depth > _DEEPEST_SYSTEM:
            raise MeshError(f"the coordinate system {number} is not defined, or rests on itself.")
        name, fields = self._entries[number]
        if name[4] == "1":
            rows = self.labels.rows(integers(_table([fields], 1, 3), name), name)
            if rows.min() < 0:
                raise MeshError(f"{name} {number} needs three GRIDs.")
            local, systems = self._local[rows], self._system[rows]
        else:
            local = reals(_table([fields], 2, 9), name).reshape(3, 3)
            systems = integers(_table([fields], 1, 1) * 3, name)
        origin, on_z, in_xz = self._placed(local, systems, depth + 1)
        zxy = Frame.spanned(origin, on_z - origin, in_xz - origin, f"{name} {number}")
        self._frames[number] = name[5], Frame(origin, zxy.axes[[1, 2, 0]])
        return self._frames[number]

    def _placed(self, local: Floats, systems: Indices, depth: int = 0) -> Floats:
        points = np.empty_like(local)
        for number, rows in by_label(systems):
            kind, frame = self._frame(number, depth)
            points[rows] = frame.place(_SYSTEMS[kind](local[rows]))
        return points

    def points(self) -> Floats:
        """The coordinates in the basic system. A label may be repeated only for the same point."""
        points = self._placed(self._local, self._system)
        if len(moved := self._numbers[(points != points[self.labels.find(self._numbers)]).any(1)]):
            raise MeshError(f"it defines GRID {moved[0]} twice, at different places.")
        return points


def _blocks(name: str, entries: list[list[str]], grids: _Grids, size: int) -> list[Block]:
    """The elements of one kind, in a block for each property and order."""
    shape, most = _ELEMENTS[name]
    properties = integers([entry[1] or entry[0] for entry in entries], f"a {name}")
    labels = integers(_table(entries, 2, most), f"a {name}").reshape(-1, most)
    nodes = grids.labels.rows(labels, f"a {name}")
    corners = vertex_count(shape)
    curved = (nodes[:, corners:] >= 0).any(axis=1)
    blocks = []
    for number, rows in by_label(properties):
        for picked in nodes[rows[~curved[rows]], :corners], nodes[rows[curved[rows]]]:
            if len(picked):
                block = vtk_block(shape, picked, size, UPRIGHT_FIRST.get(shape))
                blocks.append(Block(shape, block.order, block.nodes, (number,)))
    return blocks


def _thicknesses(shells: list[list[str]], blocks: list[Block]) -> list[float]:
    """Those that the PSHELL entries of some elements state."""
    used = {str(number) for block in blocks for number in block.groups}
    stated = reals(_table([it for it in shells if it[0] in used], 2, 1), "a PSHELL")
    return [float(thickness) for thickness in stated if thickness]


def read_nastran(path: Path) -> Source:
    """The contents of a bulk data file."""
    cards = _cards(path)
    grids = _Grids(cards)
    points = grids.points()
    blocks = []
    skipped: Counter[str] = Counter()
    for name, entries in cards.items():
        if name in _ELEMENTS:
            blocks += _blocks(name, entries, grids, len(points))
        elif re.match(_UNREAD_CELLS, name):
            raise MeshError(f"it has elements of type {name}, which are not supported.")
        elif re.match(_NO_CELLS, name):
            skipped[name] = len(entries)
    elements = Elements(points, blocks)
    warn_of_skipped(skipped)
    if elements.dimension == 2:
        warn_of_thicknesses(_thicknesses(cards["PSHELL"], blocks), 2)
    return elements.source
