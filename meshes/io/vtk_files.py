"""Reading VTK's files with VTK."""

import math
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array, Floats, Indices
from thinfem.meshes.data import Block, Source, by_label
from thinfem.meshes.io.choosing import chosen_mesh
from thinfem.meshes.io.labelled import MOST_ITEMS
from thinfem.meshes.io.text import needs_recoding, plain_text
from thinfem.meshes.io.vtk_cells import Tagged, gmsh_names, grouped, vtk_block
from thinfem.meshes.shapes import DIMENSION, lattice, rearranged
from thinfem.meshes.topology import components

# VTK's numbers for the cells of each shape: fixed kinds first, and last that of any order.
_TYPES = {
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, None),
}
_EMPTY = 0
_VERTEX = 1
_POLY_VERTEX = 2
_POLY_LINE = 4
_STRIP = 6
_POLYGON = 7
_PIXEL = 8
_VOXEL = 11
_ALONG_AXES = {_PIXEL: ("quadrilateral", 4), _VOXEL: ("hexahedron", 8)}
_HIGHEST_ORDER = 12
_HIDDEN = 32  # The bit of vtkGhostType that blanks a cell.
_POINT_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalPointIds", "GlobalIds")
_SAME_POINT = 1e-12  # Copies of a point differ by no more than this share of the coordinates.
_MOST_PER_BYTE = 1100  # Compressed, a byte of the file holds fewer points or cells than this.


@contextmanager
def _errors_raised() -> Iterator[None]:
    """Take VTK's messages off the screen, and raise the first that tells of a fault."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window = vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    text = messages.GetOutput()
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    # The reader of legacy files only warns when their data ends early.
    if fault := re.search(
        r"(?m)^ERROR.*\n(?:.*?\): )?(.*)|^(Error reading.*|Unexpected EOF.*)", text
    ):
        reason = (fault[1] or fault[2]).strip().rstrip(".")
        raise MeshError(f"it is truncated or damaged. VTK reports: {reason}.")


@contextmanager
def _as_vtk_writes(path: Path) -> Iterator[Path]:
    """The file, or a copy in plain UTF-8 if it is text that an editor has saved otherwise."""
    text = plain_text(path) if needs_recoding(path) else ""
    if not text or re.search(r'(?im)^BINARY|encoding="raw"', text):
        yield path
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_text(re.sub(r"\A<\?xml.*?\?>\s*", "", text), encoding="utf-8")
        yield copy


def _piece_sizes(path: Path) -> list[int]:
    """The number of points in each piece, once no count is too large. VTK allocates at once."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        if path.suffix.lower() == ".vtk":
            words = rb"POINTS|CELLS|CELL_TYPES|POLYGONS|LINES|VERTICES|CELL_DATA|POINT_DATA"
            lines = re.findall(rb"(?im)^(?:%b) ([\d ]{1,60})" % words, text)
            counts = [int(word) for line in lines for word in line.split()]
            grids = [it.split() for it in re.findall(rb"(?im)^DIMENSIONS ([\d ]{1,60})", text)]
            room = len(text)
            sizes = []
        else:
            counts = [int(it) for it in re.findall(rb'NumberOf[PCLSV]\w+="\s*(\d{1,30})', text)]
            sizes = [int(it) for it in re.findall(rb'NumberOfPoints="\s*(\d{1,30})', text)]
            extents = re.findall(rb'Extent="((?:\s*-?\d{1,30}\b){6})', text)
            ends = [list(map(int, extent.split())) for extent in extents]
            grids = [[b - a + 1 for a, b in zip(it[::2], it[1::2], strict=True)] for it in ends]
            room = _MOST_PER_BYTE * len(text)
    if (stated := max(counts, default=0)) > room:
        raise MeshError(
            f"it is truncated or damaged: it states a count of {stated:,}, which it is too short "
            "to hold."
        )
    if (nodes := max((math.prod(map(int, grid)) for grid in grids), default=0)) > MOST_ITEMS:
        raise MeshError(f"its grid of {nodes:,} nodes is over the limit of {MOST_ITEMS:,}.")
    return sizes


def _grid(path: Path) -> Any:
    """The contents of one file, as an unstructured grid."""
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    kinds = {".vtp": "PolyData", ".vti": "ImageData", ".vtr": "RectilinearGrid"}
    kind = (kinds | {".vts": "StructuredGrid"}).get(path.suffix.lower(), "UnstructuredGrid")
    is_legacy = path.suffix.lower() == ".vtk"
    reader = vtkDataSetReader() if is_legacy else getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    if is_legacy:
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    with _errors_raised():
        reader.SetFileName(str(path))
        reader.Update()
    data = reader.GetOutput()
    if data is None:
        raise MeshError("it holds no mesh that VTK reads.")
    if data.IsA("vtkUnstructuredGrid"):
        return data
    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()


def _arrays(holder: Any) -> dict[str, Array]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    found = (holder.GetArray(number) for number in range(holder.GetNumberOfArrays()))
    return {
        str(it.GetName()): np.array(vtk_to_numpy(it))
        for it in found
        if it is not None and not it.IsA("vtkBitArray")
    }


def _lagrange(shape: str, nodes: Indices, size: int, example: Any) -> Block:
    """Cells of any order, whose nodes VTK places for the cell that `example()` gives."""
    count = nodes.shape[1]
    orders = [it for it in range(1, _HIGHEST_ORDER + 1) if len(lattice(shape, it)) == count]
    if not orders:
        raise MeshError(f"it has a Lagrange {shape} with {count} nodes, which is not supported.")
    vtk_block("point", nodes.reshape(-1, 1), size)  # Refuses nodes that the file does not have.
    reference = np.reshape(example().GetParametricCoords(), (-1, 3))[:, : DIMENSION[shape]]
    if not np.allclose(reference * orders[0], np.rint(reference * orders[0])):
        raise MeshError(f"it has a Lagrange {shape} of unequal orders, which is not supported.")
    return Block(shape, orders[0], rearranged(shape, orders[0], reference, nodes))


def _block(kind: int, nodes: Indices, size: int, example: Any) -> Block:
    """The elements that cells of one type and length are. A chain gives several for each cell."""
    count = nodes.shape[1]
    chains = {_VERTEX: ("point", 1), _POLY_VERTEX: ("point", 1), _POLY_LINE: ("interval", 2)}
    shape, width = (chains | {_STRIP: ("triangle", 3)}).get(kind, ("", count + 1))
    if count >= width:
        links = np.lib.stride_tricks.sliding_window_view(nodes, width, axis=1)
        return vtk_block(shape, links.reshape(-1, width), size)
    if kind == _POLYGON and count in (3, 4):
        return vtk_block("triangle" if count == 3 else "quadrilateral", nodes, size)
    if kind in _ALONG_AXES and count == _ALONG_AXES[kind][1]:
        return vtk_block(_ALONG_AXES[kind][0], nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:count]], size)
    for shape, (*fixed, any_order) in _TYPES.items():
        if kind == any_order:
            return _lagrange(shape, nodes, size, example)
        if kind in fixed:
            return vtk_block(shape, nodes, size)

    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities

    raise MeshError(
        f"it has cells of the kind {vtkCellTypeUtilities.GetClassNameFromTypeId(kind)} with "
        f"{count} nodes, which are not supported. Split them with ParaView's Tetrahedralize."
    )


def _cells(grid: Any) -> list[Tagged]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    total = grid.GetNumberOfCells()
    if not total:
        return []
    kinds = vtk_to_numpy(grid.GetCellTypes()).astype(np.int64)
    starts = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    arrays = _arrays(grid.GetCellData())
    lengths = np.diff(starts)
    short = any(len(values) != total for values in (kinds, lengths, *arrays.values()))
    if short or starts[0] or lengths.min() < 0 or starts[-1] > len(nodes):
        raise MeshError("it is truncated or damaged: its arrays do not fit its cells.")
    hidden = arrays.get("vtkGhostType", np.zeros(total, int)).astype(int) & _HIDDEN
    shown = np.flatnonzero((kinds != _EMPTY) & (hidden == 0))
    parts = []
    for _, alike in sorted(by_label((lengths * 256 + kinds)[shown]), key=lambda it: it[1][0]):
        rows = shown[alike]
        first = int(rows[0])
        table = nodes[starts[rows, None] + np.arange(lengths[first])].astype(np.int64)
        size = grid.GetNumberOfPoints()
        block = _block(int(kinds[first]), table, size, lambda cell=first: grid.GetCell(cell))
        rows = rows.repeat(len(block.nodes) // len(rows))
        parts.append(Tagged(block, {name: values[rows] for name, values in arrays.items()}))
    return parts


@dataclass
class _Points:
    """Points, the piece that each is in, and their arrays."""

    x: Floats
    piece: Indices
    arrays: dict[str, Array]


def _originals(points: _Points, is_our_output: bool) -> Indices:
    """For each point, the first that it is a copy of. Pieces each have their own copies.

    Points that coincide within one piece are the two sides of a crack, and stay apart. Our own
    output has copies in each region too, which have the same temperature.
    """
    from scipy.spatial import KDTree

    count = len(points.x)
    if not (points.piece.any() or is_our_output) or not np.isfinite(points.x).all():
        return np.arange(count)
    reach = _SAME_POINT * np.abs(points.x).max(initial=0)
    first, second = KDTree(points.x).query_pairs(reach, output_type="ndarray").T
    numbers = next((points.arrays[it] for it in _POINT_NUMBERS if it in points.arrays), None)
    if is_our_output:
        temperature = points.arrays["temperature"]
        same = np.isclose(temperature[first], temperature[second], rtol=_SAME_POINT, atol=0)
    elif numbers is not None:
        same = numbers[first] == numbers[second]
    else:
        same = points.piece[first] != points.piece[second]
    label = components(count, first[same], second[same])
    return np.unique(label, return_index=True)[1][label]


def _listed(path: Path, element: str) -> list[dict[str, str]]:
    try:
        return [it.attrib for it in ElementTree.parse(path).iter(element)]
    except ElementTree.ParseError as error:
        raise MeshError(f"it is truncated or is not VTK's XML ({error}).") from None


def _files(path: Path, name: str | None) -> list[Path]:
    """The files that hold the pieces of the mesh; for a series, at its last time."""
    if path.suffix.lower() == ".pvd":
        entries = _listed(path, "DataSet")
        last = [it for it in entries if it.get("timestep") == entries[-1].get("timestep")]
        parts = list(dict.fromkeys(it.get("name") or path.stem for it in last))
        part = chosen_mesh(parts, "bodies" if name is None and "bodies" in parts else name)
        files = [it.get("file", "") for it in last if (it.get("name") or path.stem) == part]
    elif name is not None:
        raise MeshError("it holds one mesh, so leave out name=.")
    elif path.suffix.lower() == ".pvtu":
        files = [piece.get("Source", "") for piece in _listed(path, "Piece")]
    else:
        return [path]
    found = []
    for file in (path.parent / it for it in files):
        if not file.is_file() or not file.stat().st_size or file.suffix.lower() == ".pvd":
            raise MeshError(f"its cells are in {file}, which is missing. Copy all its files.")
        found += [file] if path.suffix.lower() == ".pvtu" else _files(file, None)
    return found


def read_vtk(path: Path, tags: list[str], name: str | None) -> Source:
    """All pieces of a VTK file as one mesh, whose groups are the values of a cell array."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    parts: list[Tagged] = []
    coordinates: list[Floats] = []
    sizes: list[int] = []
    arrays: list[dict[str, Array]] = []
    names: dict[tuple[int, int], str] = {}
    for file in _files(path, name):
        with _as_vtk_writes(file) as readable:
            stated = _piece_sizes(readable)
            grid = _grid(readable)
        if not (count := grid.GetNumberOfPoints()):
            continue
        for part in _cells(grid):
            nodes = np.where(part.block.nodes < 0, -1, part.block.nodes + sum(sizes))
            parts.append(replace(part, block=replace(part.block, nodes=nodes)))
        coordinates.append(np.array(vtk_to_numpy(grid.GetPoints().GetData()), float))
        sizes += stated if sum(stated) == count else [count]
        found = _arrays(grid.GetPointData())
        arrays.append({key: it for key, it in found.items() if it.shape == (count,)})
        names |= gmsh_names(_arrays(grid.GetFieldData()))
    if not parts:
        raise MeshError("it has no cells: it is truncated, or holds no mesh.")
    common = set.intersection(*map(set, arrays))
    points = _Points(
        np.concatenate(coordinates),
        np.repeat(np.arange(len(sizes)), sizes),
        {key: np.concatenate([found[key] for found in arrays]) for key in common},
    )
    is_our_output = "temperature" in common and all(list(it.arrays) == ["region"] for it in parts)
    original = np.append(_originals(points, is_our_output), -1)
    blocks = [replace(block, nodes=original[block.nodes]) for block in grouped(parts, tags)]
    return Source(points.x, blocks, names)
