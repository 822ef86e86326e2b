"""Stores a result's layout and states, and reads them back on any number of ranks."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.base.arrays import spread
from thinfem.base.errors import Error
from thinfem.base.parallel import collective_errors, on_root
from thinfem.base.types import Array
from thinfem.fem.cells import Cells
from thinfem.meshes.groups import Groups
from thinfem.results.layout import Catalogue, Layout, Piece, Record, Snapshot
from thinfem.results.result import Result
from thinfem.results.store.archives import (
    Archive,
    Damaged,
    as_bytes,
    read_archive,
    share_of,
    write_archive,
)
from thinfem.results.store.files import Drafts
from thinfem.results.store.folders import HISTORY, LAYOUT, RESULT, data_in, state_name

# The fields of `Layout` that have a row for each node, with their names in the file.
_NODAL = {
    "x": "x",
    "subdomain": "medium",
    "is_physical": "shown",
    "volume": "volume",
    "key": "key",
    "name": "name",
}
_PIECES = ("body", "faces", "shells", "wires")

EXTRAS = [field.name for field in fields(Record) if field.metadata.get("stored")]
"""The fields of `Record` that are stored as they are. A file that lacks one gives its default."""


def _in_all(comm: MPI.Comm, rows: Array, count: int) -> Array:
    """Rows of this rank's `count`, as rows of all ranks' together. Collective."""
    counts = comm.allgather(count)
    kind = np.int32 if sum(counts) < 2**31 else np.int64
    return np.add(rows, sum(counts[: comm.rank]), dtype=kind)


def write_layout(path: Path, layout: Layout, drafts: Drafts) -> int:
    """Store what is the same at all times; gives the file's seal. Collective."""
    comm = layout.comm
    catalogue = {field.name: getattr(layout.catalogue, field.name) for field in fields(Catalogue)}
    catalogue["groups"] = layout.catalogue.groups.to_json()
    catalogue["media"] = catalogue.pop("subdomains")
    about: dict[str, Any] = {"catalogue": catalogue}
    arrays = {stored: getattr(layout, name) for name, stored in _NODAL.items()}
    arrays["normals"] = layout.normals
    if layout.depth is not None:
        about["has_depth"] = True
        arrays["depth"] = layout.depth
    arrays["medium"] = layout.subdomain.astype(np.int32)
    for name in _PIECES:
        piece, cells = (piece := getattr(layout, name)), piece.cells
        about[name] = cells.shape, cells.order, cells.degree
        arrays |= {
            f"{name}/points": cells.points,
            f"{name}/geometry": _in_all(comm, cells.geometry, len(cells.points)),
            f"{name}/nodes": _in_all(comm, cells.nodes, len(layout.x)),
            f"{name}/owner": piece.owner.astype(np.int32),
            f"{name}/key": piece.key.astype(np.int64),
            f"{name}/sag": piece.sag.astype(float),
        }
    return write_archive(comm, path, about, arrays, drafts)


def write_state(comm: MPI.Comm, path: Path, snapshot: Snapshot, layout: str, drafts: Drafts) -> int:
    """Store one time; gives the file's seal. Collective.

    The ranks' fields must add up to the nodes in the file named by `layout`.
    """
    arrays = {f"fields/{name}": values for name, values in snapshot.fields.items()}
    for name, values in snapshot.totals.items():
        arrays[f"totals/{name}"] = np.asarray(values, float)[: None if comm.rank == 0 else 0]
    return write_archive(comm, path, {"time": snapshot.time, "layout": layout}, arrays, drafts)


def _renumbered(table: Array) -> tuple[Array, Array]:
    """The distinct entries of a table, and the table as rows of those."""
    used, rows = np.unique(table, return_inverse=True)
    return used, rows.reshape(table.shape)


class Stored:
    """The result in a folder, shared out over the ranks. Collective.

    Args:
        name: The file that lists the others.

    Attributes:
        data: The subfolder with its files.
        name: As given.
        listing: That file.
        about: Its header, with the entries that format 1 lacks.
    """

    def __init__(self, comm: MPI.Comm, data: Path, name: str = RESULT) -> None:
        self._comm = comm
        self.data = data
        self.name = name
        self.listing = read_archive(comm, data / name)
        # A run that is under way may replace the file between one rank's reading and another's.
        about = comm.bcast(self.listing.about)
        self.about: dict[str, Any] = {"layout": LAYOUT, "history": HISTORY, "seals": {}, **about}

    def open(self, name: str) -> Archive:
        """One of the result's files, checked."""
        return read_archive(self._comm, self.data / name, self.about["seals"].get(name))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn any rank's failure to read into an error on all. The block must not communicate."""
        with collective_errors(self._comm, Error, f"The result in {self.data.parent} is damaged"):
            yield

    def _piece(self, file: Archive, name: str) -> Piece:
        """This rank's share of some cells, with their nodes still numbered as in the file."""
        owner = file[f"{name}/owner"]
        if name == "wires":
            rows = np.flatnonzero(owner % self._comm.size == self._comm.rank)
        else:
            rows = np.r_[share_of(self._comm, len(owner))].astype(int)
        used, geometry = _renumbered(file[f"{name}/geometry"][rows])
        shape, order, degree = file.about[name]
        points = file[f"{name}/points"][used]
        nodes = file[f"{name}/nodes"][rows]
        cells = Cells(shape, order, degree, points, geometry, nodes)
        return Piece(cells, *(file[f"{name}/{it}"][rows] for it in ("owner", "key", "sag")))

    def _layout(self, file: Archive) -> tuple[Layout, Array, Array]:
        """The layout, the file's row for each of its nodes, and the nodes that this rank owns."""
        about = file.about["catalogue"]
        share = share_of(self._comm, len(file["x"]))
        about = {**about, "groups": Groups.from_json(about["groups"])}
        about["subdomains"] = about["media"]
        known = {field.name for field in fields(Catalogue)}
        catalogue = Catalogue(**{name: it for name, it in about.items() if name in known})
        pieces = {name: self._piece(file, name) for name in _PIECES}
        count = np.array([len(shell["depths"]) for shell in catalogue.shells], int)
        facet, layer_node = spread(count[pieces["shells"].owner])
        tables = [piece.cells.nodes for piece in pieces.values()]
        tables += [
            pieces["shells"].cells.nodes[facet] + layer_node[:, None],
            np.r_[share].astype(int),
        ]
        rows = np.unique(np.concatenate([table.ravel() for table in tables]))
        for name, piece in pieces.items():
            nodes = np.searchsorted(rows, piece.cells.nodes)
            pieces[name] = replace(piece, cells=replace(piece.cells, nodes=nodes))
        nodal = {name: file[stored][rows] for name, stored in _NODAL.items()}
        if file.about.get("has_depth"):
            nodal["depth"] = file["depth"][rows]
        owned = (rows >= share.start) & (rows < share.stop)
        nodal["volume"] = nodal["volume"] * owned
        normals = file["normals"][share_of(self._comm, len(file["normals"]))].copy()
        parts: dict[str, Any] = nodal | pieces
        return Layout(self._comm, catalogue, normals=normals, **parts), rows, owned

    def _history(self, width: int) -> Array:
        path = self.data / self.about["history"]
        count = self.about["rows"] * width
        values = np.fromfile(path, "<f8", count) if path.exists() else np.zeros(0)
        checksum = self.about.get("history_checksum")
        if len(values) < count or checksum not in (None, zlib.crc32(as_bytes(values))):
            raise Damaged(f"{path} is damaged: its rows are not as they were written.")
        return values.reshape(-1, width)

    def read(self) -> tuple[Record, Array, dict[str, int]]:
        """Read and check all files.

        Returns:
            The record; a mask of its nodes, such that the masked ones, rank after rank, are the
            file's; and the seals of the layouts and states, by their files' names.
        """
        about = self.about
        seals = {}
        layouts = {}

        def layout_in(name: str) -> tuple[Layout, Array, Array]:
            if name not in layouts:
                file = self.open(name)
                seals[name] = file.seal
                with self.reading():
                    layouts[name] = self._layout(file)
            return layouts[name]

        layout, _, owned = layout_in(about["layout"])
        snapshots = []
        for name in map(state_name, about["steps"]):
            file = self.open(name)
            seals[name] = file.seal
            own, rows, _ = layout_in(file.about.get("layout", LAYOUT))
            with self.reading():
                snapshots.append(_snapshot(file, rows, None if own is layout else own))
        with self.reading():
            listed = about.get("columns") or Archive(self.data / LAYOUT).about["columns"]
            record = Record(
                layout,
                snapshots,
                [(name, unit) for name, unit in listed],
                self._history(len(listed)),
                about["warnings"],
                about["statistics"],
                about["stopped"],
                **{name: about[name] for name in EXTRAS if name in about},
            )
        return record, owned, seals


def _snapshot(file: Archive, rows: Array, layout: Layout | None) -> Snapshot:
    snapshot = Snapshot(file.about["time"], {}, {}, layout=layout)
    for key, array in file.items():
        kind, _, name = key.partition("/")
        if kind == "fields":
            snapshot.fields[name] = array[rows]
        else:
            snapshot.totals[name] = array.copy()
    return snapshot


def stored_in(comm: MPI.Comm, folder: Path, name: str = RESULT) -> Stored | None:
    """The result that the named file lists in a folder, if it is there. Collective."""

    def find() -> Path | None:
        data = data_in(folder)
        return data if data is not None and (data / name).exists() else None

    data = comm.bcast(on_root(comm, find, Error, f"{folder} cannot be read"))
    return None if data is None else Stored(comm, data, name)


def load(folder: str | PathLike[str], *, comm: MPI.Comm | None = None) -> Result:
    """The result that a solve has stored with `output=folder`, on any number of ranks.

    Of a run that is under way or was killed, it holds what the last checkpoint does.

    Args:
        folder: The solve's `output`.
        comm: The ranks that load it together; by default all.

    Raises:
        Error: The folder holds no result, a damaged one, or one of a later format.
    """
    if not isinstance(folder, str | PathLike):
        raise Error(f"load: {folder!r} is not a path. Give the folder that was a solve's output=.")
    stored = stored_in(MPI.COMM_WORLD if comm is None else comm, Path(folder))
    if stored is None:
        raise Error(
            f"load: there is no stored result in {Path(folder).absolute()}. Give the folder that "
            "was a solve's output=."
        )
    return Result(stored.read()[0])
