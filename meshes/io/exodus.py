"""Reading Exodus II files: element blocks are regions; side sets and node sets are boundaries."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array, Floats, Indices
from thinfem.meshes.data import Block, Source, by_label
from thinfem.meshes.io.hdf5 import opened, whole_array
from thinfem.meshes.io.labelled import Elements, side, warn_of_skipped
from thinfem.meshes.io.text import decoded
from thinfem.meshes.io.vtk_cells import UPRIGHT_FIRST, spatial, vtk_block
from thinfem.meshes.shapes import DIMENSION

_SHAPES = {
    "BAR|BEAM|TRUSS|EDGE|ROD|LINE": "interval",
    "TRI": "triangle",
    "QUAD|SHELL": "quadrilateral",
    "TET": "tetrahedron",
    "PYR": "pyramid",
    "WEDGE": "prism",
    "HEX": "hexahedron",
}
_LAYOUTS = UPRIGHT_FIRST | {"hexahedron": UPRIGHT_FIRST["hexahedron"] + " 06 02 46 07 16 05 27"}
# Elements with bubble nodes, and the nodes of those that give their shape.
_SHAPING = {
    "triangle": {4: 3, 7: 6},
    "quadrilateral": {5: 4},
    "tetrahedron": {5: 4, 8: 4, 11: 10, 14: 10, 15: 10},
    "pyramid": {18: 14, 19: 14},
    "prism": {16: 15},
    "hexahedron": {9: 8},
}
# The vertices of sides 1, 2 and so on.
_SIDES = {
    "interval": ("1", "2"),
    "triangle": ("12", "23", "31"),
    "quadrilateral": ("12", "23", "34", "41"),
    "tetrahedron": ("124", "234", "143", "132"),
    "pyramid": ("125", "235", "345", "154", "1432"),
    "prism": ("1254", "2365", "1463", "132", "456"),
    "hexahedron": ("1265", "2376", "3487", "1584", "1432", "5678"),
}
_SHELL_FACES = 2  # A shell's first sides are its two faces, and its edges come after them.
_MESH_ARRAYS = r"coord[xyz]?|connect\d+|(?:eb|ss|ns)_(?:prop1|names)|(?:elem_ss|side_ss|node_ns)\d+"


@dataclass
class _File:
    """The arrays that describe the mesh, and the element type of each block's array."""

    arrays: dict[str, Array]
    kinds: dict[str, str]

    def whole(self, name: str) -> Indices:
        values = self.arrays.get(name, np.empty(0, int))
        if values.dtype.kind not in "iu" or not values.ndim:
            raise MeshError(f"it is damaged: its array {name} does not hold whole numbers.")
        return values.astype(np.int64)

    def groups(self, prefix: str) -> list[tuple[int, int, str]]:
        """The place from 1, the number and the name of each block or set of one kind."""
        numbers = self.whole(f"{prefix}_prop1").ravel().tolist()
        letters = np.atleast_2d(self.arrays.get(f"{prefix}_names", np.empty((0, 0))))
        names = [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in letters]
        names += [""] * len(numbers)
        return [(place, number, names[place - 1]) for place, number in enumerate(numbers, 1)]

    def points(self) -> tuple[Floats, int]:
        """The coordinates (n, 3), and how many the file gives."""
        axes = [self.arrays[it] for it in ("coordx", "coordy", "coordz") if it in self.arrays]
        axes = axes or list(np.atleast_2d(self.arrays.get("coord", np.empty((0, 0)))))
        sound = all(it.dtype.kind == "f" and it.shape == (axes[0].size,) for it in axes)
        if not (sound and 1 <= len(axes) <= 3):
            raise MeshError("it is not an Exodus mesh: it has no coordinates.")
        return spatial(np.column_stack(axes)), len(axes)


def _kind(value: object) -> str:
    return (decoded(value) if isinstance(value, bytes) else str(value)).strip("\0 ").upper()


def _load(path: Path) -> _File:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\5":
        raise MeshError("it is in the CDF-5 form of NetCDF. Convert it: nccopy -k nc4 old.e new.e")
    if not magic.startswith(b"CDF"):
        with opened(path, "an Exodus") as file:
            arrays = {it: whole_array(file[it]) for it in file if re.fullmatch(_MESH_ARRAYS, it)}
            return _File(arrays, {it: _kind(file[it].attrs.get("elem_type", "")) for it in arrays})

    from scipy.io import netcdf_file

    try:
        # From memory, a wrong count cannot make SciPy allocate more than the file holds.
        variables = netcdf_file(io.BytesIO(path.read_bytes()), mmap=False).variables
    except Exception as error:
        raise MeshError(f"it is truncated or damaged ({type(error).__name__}: {error}).") from None
    arrays = {it: variables[it].data for it in variables if re.fullmatch(_MESH_ARRAYS, it)}
    return _File(arrays, {it: _kind(getattr(variables[it], "elem_type", "")) for it in arrays})


def _block(kind: str, nodes: Indices, size: int) -> Block:
    shape = next((shape for names, shape in _SHAPES.items() if re.match(names, kind)), None)
    if shape is None or nodes.ndim != 2:
        raise MeshError(f"it has elements of type {kind}, which are not supported.")
    count = nodes.shape[1]
    if shape == "quadrilateral" and kind.startswith("SHELL") and count in (2, 3, 6):
        shape = "interval" if count == 2 else "triangle"
    return vtk_block(
        shape, nodes[:, : _SHAPING.get(shape, {}).get(count)] - 1, size, _LAYOUTS.get(shape)
    )


def _side_set(elements: Elements, rows: Indices, sides: Indices, shells: list[bool]) -> list[Block]:
    if rows.shape != sides.shape or ((rows < 0) | (rows >= len(elements))).any():
        raise MeshError("it is damaged: a side set names elements that it does not have.")
    facets = []
    for number, chosen in by_label(sides):
        for place, block in elements.pick(rows[chosen]):
            own = number - _SHELL_FACES * shells[place]
            if own <= 0 < number or DIMENSION[block.shape] == 0:
                # The face of a shell that is a cell itself is no boundary.
                facets += [block] * (DIMENSION[block.shape] < elements.dimension)
            elif 1 <= own <= len(_SIDES[block.shape]):
                facets += side(block, _SIDES[block.shape][own - 1])
            else:
                raise MeshError(f"it is damaged: a {block.shape} has no side {number}.")
    return facets


def read_exodus(path: Path) -> Source:
    """The mesh of an Exodus II file, in classic NetCDF or in HDF5."""
    file = _load(path)
    points, axes = file.points()
    blocks = []
    shells = []
    named = []
    skipped: Counter[str] = Counter()
    for place, number, name in file.groups("eb"):
        nodes = file.whole(f"connect{place}")
        kind = file.kinds.get(f"connect{place}", "")
        if not nodes.size:
            continue
        if re.match("SPHERE|CIRCLE|PARTICLE", kind):
            skipped[kind] += len(nodes)
            blocks.append(vtk_block("point", nodes.reshape(-1, 1) - 1, len(points)))
        else:
            blocks.append(_block(kind, nodes, len(points)))
        shells.append("SHELL" in kind or (blocks[-1].shape == "triangle" and axes == 3))
        named.append((number, name))
    if len(blocks) != sum(bool(file.arrays[it].size) for it in file.arrays if "connect" in it):
        raise MeshError("it is damaged: its list of blocks leaves some out.")
    elements = Elements(points, blocks)
    side_sets = file.groups("ss")
    # Blocks of facets, side sets and node sets each count from 1, and all may become boundaries.
    taken = {number for _, number, _ in side_sets}
    spare = max([0, *taken, *(number for number, _ in named)]) + 1
    for (number, name), block in zip(named, blocks, strict=True):
        if DIMENSION[block.shape] < elements.dimension and number in taken:
            number, name, spare = spare, name or f"block {number}", spare + 1
        elements.add(number, name, [block] * (block.shape != "point"))
    for place, number, name in side_sets:
        rows, sides = (file.whole(f"{it}_ss{place}").ravel() for it in ("elem", "side"))
        elements.add(number, name, _side_set(elements, rows - 1, sides, shells))
    for place, number, name in file.groups("ns"):
        nodes = file.whole(f"node_ns{place}").ravel() - 1
        if ((nodes < 0) | (nodes >= len(points))).any():
            raise MeshError("it is damaged: a node set names nodes that it does not have.")
        if not name or name not in [other for _, _, other in side_sets]:
            elements.add(spare + place, name or f"nodeset {number}", elements.covered(nodes))
    warn_of_skipped(skipped)
    return elements.source
