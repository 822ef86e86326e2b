"""Fields as VTK XML files: one for each part and time, with a piece for each rank."""

import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from thinfem.base.types import Array
from thinfem.results.layout import Layout, Snapshot
from thinfem.results.store.archives import as_bytes
from thinfem.results.store.files import Drafts
from thinfem.results.vtk.grids import Grid, point_arrays

_BLOCK = 1 << 20
_HEAD = (
    '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="2.2" '
    'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    "<UnstructuredGrid>\n"
)


class _Packed(NamedTuple):
    """An array as the file holds it: the element that it lies in, its attributes and its bytes."""

    element: str
    attributes: str
    data: bytes


def _packed(element: str, name: str, array: Array, level: int = 0) -> _Packed:
    """Level 0 only frames the bytes, which suits floats: they hardly shrink."""
    raw = as_bytes(array)
    blocks = [zlib.compress(raw[at : at + _BLOCK], level) for at in range(0, len(raw), _BLOCK)]
    sizes = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    data = b"".join([sizes.tobytes(), *blocks])
    return _Packed(element, f'type="{kind}" Name="{name}"{width}', data)


def _header(arrays: list[_Packed], table: Array, active: str) -> bytes:
    """The XML, from each rank's count of points, count of cells, and sizes of its arrays."""
    sizes = table[:, 2:].T
    offsets = (sizes.cumsum().reshape(sizes.shape) - sizes).T
    lines = []
    for rank in np.flatnonzero(table[:, 1]):
        lines.append(f'<Piece NumberOfPoints="{table[rank, 0]}" NumberOfCells="{table[rank, 1]}">')
        for element in dict.fromkeys(array.element for array in arrays):
            lines.append(f"<{element}{f' Scalars="{active}"' * (element == 'PointData')}>")
            lines += [
                f'<DataArray {array.attributes} format="appended" offset="{offset}"/>'
                for array, offset in zip(arrays, offsets[rank], strict=True)
                if array.element == element
            ]
            lines.append(f"</{element}>")
        lines.append("</Piece>")
    lines += ["</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    return (_HEAD + "\n".join(lines)).encode()


class Frames:
    """Writes one part at many times. Its geometry is packed once."""

    def __init__(self, layout: Layout, grid: Grid) -> None:
        self.part = grid.part
        self._layout = layout
        count, width = grid.cells.shape
        ends = np.arange(1, count + 1, dtype=np.int32 if grid.cells.size < 2**31 else np.int64)
        self._counts = [len(grid.points), count]
        self._geometry = [
            *(_packed("CellData", name, values, 1) for name, values in grid.labels.items()),
            _packed("Points", "points", grid.points),
            _packed("Cells", "connectivity", grid.cells.ravel(), 1),
            _packed("Cells", "offsets", width * ends, 1),
            _packed("Cells", "types", np.full(count, grid.cell_type, np.uint8), 1),
        ]
        self._grid = grid

    def write(self, path: Path, snapshot: Snapshot, drafts: Drafts) -> None:
        """Write the file of one time. Collective."""
        comm = self._layout.comm
        fields = point_arrays(self._layout, self._grid, snapshot)
        arrays = [_packed("PointData", *field) for field in fields.items()] + self._geometry
        table = comm.gather([*self._counts, *(len(array.data) for array in arrays)])
        head = tail = b""
        if table is not None:
            head = _header(arrays, np.array(table), next(iter(fields)))
            tail = b"\n</AppendedData>\n</VTKFile>\n"
        drafts.write(path, [head, *(array.data for array in arrays), tail])


def collection(frames: Iterable[tuple[float, Sequence[tuple[str, str]]]]) -> str:
    """The text of a .pvd file, from times and the names and files of their parts."""
    entries = [
        f'<DataSet timestep="{float(time)!r}" part="{number}" name="{part}" file="{file}"/>\n'
        for time, parts in frames
        for number, (part, file) in enumerate(parts)
    ]
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
        f"{''.join(entries)}</Collection>\n</VTKFile>\n"
    )
