"""Abaqus's element types, and the numbers of their faces."""

import re

from thinfem.base.errors import MeshError

_FAMILIES: dict[str, dict[str, tuple[int, ...]]] = {
    r"(?:(?:[AD]?C?C|Q|QEC|EM?C|F|COH|GK)3D|SC|CSS)(\d+)(?!\d*R?H?V)": {
        "tetrahedron": (4, 10),
        "pyramid": (5,),
        "prism": (6, 15),
        "hexahedron": (8, 20),
    },
    r"(?:CPS|CPEG?|(?:DC?|A)?CAX|CGAX|(?:DC?|A|EM)C2D|COH2D|COHAX|D?S|STRI|(?:SF)?M3D|R3D)(\d)": {
        "triangle": (3, 6),
        "quadrilateral": (4, 8, 9),
    },
    r"(?:T[23]D|(?:DC?|A)C1D|R2D|RB[23]D|RAX)(\d)": {"interval": (2, 3)},
}
# The digit of these is their order, not their number of nodes.
_LINES = r"(?:(?:B|PIPE)[23]|D?SAX|MG?AX)([123])"
_ALIASES = {"STRI65": "S6"}  # Six nodes, with five unknowns at each.
_NO_CELLS = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|D?GAP|JOINT|DCOUP|ITS|ITT|PC3D|DRAG|D\Z"

SIDES = {
    "interval": ("1", "2"),
    "triangle": ("12", "23", "31"),
    "quadrilateral": ("12", "23", "34", "41"),
    "tetrahedron": ("123", "142", "243", "341"),
    "pyramid": ("1234", "152", "253", "354", "451"),
    "prism": ("123", "465", "1452", "2563", "3641"),
    "hexahedron": ("1234", "5876", "1562", "2673", "3784", "4851"),
}
"""The vertices of the faces S1, S2 and so on."""


def is_axisymmetric(kind: str) -> bool:
    """Whether an element type stands for a ring."""
    return "AX" in kind


def is_oriented(kind: str) -> bool:
    """Whether an element type is a beam in space, which may list one more node to turn towards."""
    return kind.startswith(("B3", "PIPE3"))


def shape_of(kind: str) -> tuple[str, int] | None:
    """The shape and number of nodes of an element type; None for masses, springs and the like."""
    if re.match(_NO_CELLS, kind):
        return None
    if line := re.match(_LINES, kind):
        return "interval", 3 if line[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        match = re.match(pattern, _ALIASES.get(kind, kind))
        for shape, counts in shapes.items():
            if match and int(match[1][:3]) in counts:
                return shape, int(match[1])
    raise MeshError(f"it has elements of type {kind}, which are not supported.")
