"""Keeps an output folder in step with a growing result."""

import time
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from thinfem.algebra.transfer import Transfer
from thinfem.base.errors import Error, ModelError
from thinfem.base.parallel import on_root
from thinfem.base.types import Array
from thinfem.results.history import History
from thinfem.results.layout import Layout, Record, Snapshot
from thinfem.results.store.archives import Archive, as_bytes, write_archive
from thinfem.results.store.files import Drafts, duplicate, write_at
from thinfem.results.store.folders import (
    HISTORY,
    LAYOUT,
    MODEL,
    PREVIOUS,
    RESULT,
    Folder,
    state_name,
)
from thinfem.results.store.storage import EXTRAS, Stored, write_layout, write_state
from thinfem.results.vtk.grids import grids
from thinfem.results.vtk.series import Frames, collection

_SHORT, _RATE = 20_000, 200_000
"""The .pvd and .csv are rewritten whole: beyond _SHORT bytes, at _RATE bytes a second or less."""

SOON = 1.0
"""A save within so many seconds of the last is committed by the next, while the disk works on it.

Waiting for the disk would slow such a run, and losing one save costs it little.
"""

_QUICKLY_FLUSHED = 10**6
"""Fewer bytes than this are always committed at once."""


def _moved(snapshot: Snapshot, move: Callable[[Array], Array]) -> Snapshot:
    return replace(snapshot, fields={name: move(it) for name, it in snapshot.fields.items()})


def _files_of(about: Mapping[str, Any]) -> set[str]:
    """The files that a stored result consists of, given the header that lists them."""
    if "seals" not in about:  # format 1
        return {LAYOUT, HISTORY, MODEL, *map(state_name, about["steps"])}
    return {about["history"], *about["seals"]}


class Output:
    """A folder that one run writes to, locked while the context lasts. All methods are collective.

    Each `save` writes new files first, and then replaces the one file that lists them. So the
    folder holds a whole result whenever the run dies. An older one stays until the first `save`.
    The list before the last is kept with its files, for a resumed run to fall back on.

    Attributes:
        path: The folder.
        data: Its subfolder for our files.
    """

    def __init__(self, comm: MPI.Comm, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike):
            raise ModelError(f"output: {path!r} is not a path. Give the name of a folder.")
        self._comm = comm
        self.path = Path(path)
        self._folder = on_root(
            comm, lambda: Folder(self.path.absolute()), Error, f"output: cannot write to {path}"
        )
        self.data: Path = comm.bcast(self._folder and self._folder.data)
        self._frames: list[Frames] = []
        self._steps: list[int] = []
        self._publish_at = 0.0
        self._to_stored: Transfer | None = None
        # The files that new states and rows go with, and the seals of all layouts and states.
        self._layout: str | None = None
        self._history = HISTORY
        self._seals: dict[str, int] = {}
        # How much of the history its file holds, and the checksum of that.
        self._rows = 0
        self._checksum = 0
        # The headers of the last whole list, if that is in `RESULT`, and of the one before.
        self._latest: Mapping[str, Any] | None = None
        self._previous: Mapping[str, Any] | None = None
        self._kept_files: set[str] = set()
        self._unframed: set[int] = set()
        self._drafts = Drafts(comm)
        self._uncommitted: tuple[Record, Mapping[str, Any]] | None = None
        self._saved_at = -np.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder is not None:
            self._folder.close()

    def _on_root(self, work: Callable[[Folder], object]) -> Any:
        folder = self._folder
        doing = f"{self.path} could not be written to"
        return self._comm.bcast(on_root(self._comm, lambda: folder and work(folder), Error, doing))

    def set_aside(self) -> Path:
        """Move a damaged result out of the way; gives the folder that holds it then."""
        return Path(self._on_root(Folder.set_aside))

    def take_up(self, stored: Stored, earlier: Record, seals: Mapping[str, int]) -> None:
        """Go on from a stored result, as `Stored.read` gave it. Nothing is written yet.

        Later states get a layout file of their own, unless `share_layout` is called.
        """
        self._steps = stored.about["steps"]
        self._seals = dict(seals)
        self._history = stored.about["history"]
        self._rows = len(earlier.history)
        self._checksum = zlib.crc32(as_bytes(earlier.history))
        if stored.name == RESULT:
            self._latest = stored.listing.about
            self._previous = self._on_root(_previous_in)
        else:
            self._previous = stored.listing.about
            self._unframed = {self._steps[-1]}  # it is removed unless its time is kept

    def share_layout(self, stored: Stored, earlier: Record, owned: Array, record: Record) -> None:
        """Write on with the stored layout, which has the same nodes as the record's.

        The files keep the order of nodes in which they were begun, whatever the ranks are now.
        The earlier snapshots are brought into the record's order.
        """
        to_ours = Transfer(self._comm, earlier.layout.name, record.layout.name)
        self._to_stored = Transfer(self._comm, record.layout.name, earlier.layout.name[owned])
        self._layout = stored.about["layout"]
        for index, snapshot in enumerate(earlier.snapshots):
            if snapshot.layout is None:
                earlier.snapshots[index] = _moved(snapshot, to_ours)

    def restart_history(self) -> None:
        """Write the whole history to a new file at the next `save`, as its columns have changed."""
        self._history = self._on_root(lambda folder: folder.unused(HISTORY))
        self._rows = self._checksum = 0

    def begin(self, record: Record) -> None:
        """Put the layout of a new result in the place of any older one."""
        self._on_root(Folder.clear)
        self._write_layout(record)

    def _write_layout(self, record: Record) -> str:
        name = str(self._on_root(lambda folder: folder.unused(LAYOUT)))
        self._seals[name] = write_layout(self.data / name, record.layout, self._drafts)
        self._layout = name
        return name

    def _write_states(self, record: Record, layout: str) -> list[int]:
        """Write the kept times that are new; gives the steps of all."""
        times = [snapshot.time for snapshot in record.snapshots]
        steps: list[int] = np.searchsorted(record.history[:, 0], times).tolist()
        move = self._to_stored
        stored = set(self._steps)
        for step, snapshot in zip(steps, record.snapshots, strict=True):
            if step not in stored:
                ordered = snapshot if move is None else _moved(snapshot, move)
                name = state_name(step)
                self._seals[name] = write_state(
                    self._comm, self.data / name, ordered, layout, self._drafts
                )
            if step not in stored or step in self._unframed:
                for frames in self._frames if snapshot.layout is None else _frames(snapshot.layout):
                    frames.write(self.data / _frame_name(frames.part, step), snapshot, self._drafts)
        self._unframed = set()
        for step in stored.difference(steps):
            del self._seals[state_name(step)]
        self._steps = steps
        return steps

    def _write_history(self, history: Array) -> None:
        place = history[: self._rows].nbytes
        rows = as_bytes(history[self._rows :])
        path = self.data / self._history
        self._on_root(lambda _: write_at(path, [place], [rows], place + len(rows)))
        self._rows = len(history)
        self._checksum = zlib.crc32(rows, self._checksum)

    @property
    def is_committed(self) -> bool:
        """Whether the last `save` has taken effect. If not, the next should come `SOON`."""
        return self._uncommitted is None

    def _commit(self, last: bool) -> None:
        """Put the drafts in place, and remove what neither of the last two lists names."""
        if self._uncommitted is None:
            return
        (record, about) = self._uncommitted
        self._uncommitted = None
        if self._latest is not None and self._latest["rows"] < about["rows"]:
            self._on_root(lambda _: duplicate(self.data / RESULT, self.data / PREVIOUS))
            self._previous = self._latest
        self._drafts.commit()
        self._latest = about
        files = {_frame_name(it.part, step) for it in self._frames for step in self._steps}
        files |= {RESULT, *_files_of(about)}
        if self._previous is not None:
            files |= {PREVIOUS, *_files_of(self._previous)}
        sweep = not self._kept_files or not self._kept_files.issubset(files)
        self._kept_files = files
        self._on_root(lambda folder: self._publish(folder, record, last, sweep))

    def save(
        self,
        record: Record,
        checkpoint: Mapping[str, Any] | None = None,
        arrays: Mapping[str, Array] | None = None,
        last: bool = True,
    ) -> None:
        """Bring the folder up to date, after `begin` or `take_up`.

        Args:
            record: The result so far. Stored times that it no longer has are removed.
            checkpoint: What a transient needs in order to go on.
            arrays: More of that, with rows from each rank.
            last: Whether this may be the run's last call.

        Raises:
            Error: A file could not be written.
        """
        is_soon = time.monotonic() < self._saved_at + SOON
        self._commit(last=False)
        self._frames = self._frames or _frames(record.layout)
        layout = self._layout or self._write_layout(record)
        steps = self._write_states(record, layout)
        self._write_history(record.history)
        about = {
            "steps": steps,
            "rows": self._rows,
            "columns": record.columns,
            "layout": layout,
            "history": self._history,
            "history_checksum": self._checksum,
            "seals": dict(self._seals),
            "warnings": record.warnings,
            "statistics": record.statistics,
            "stopped": record.stopped,
            **{name: getattr(record, name) for name in EXTRAS},
            "checkpoint": checkpoint,
        }
        write_archive(self._comm, self.data / RESULT, about, arrays or {}, self._drafts)
        self._uncommitted = replace(record, snapshots=list(record.snapshots)), about
        if last or self._drafts.size < _QUICKLY_FLUSHED or not self._comm.bcast(is_soon):
            self._commit(last)
        self._saved_at = time.monotonic()
        self._last_checkpoint = (checkpoint, arrays) if last else (None, None)

    def amend(self, record: Record) -> None:
        """Store a record again after the last `save`, with the same checkpoint."""
        self.save(record, *self._last_checkpoint)

    def _publish(self, folder: Folder, record: Record, last: bool, sweep: bool) -> None:
        """Rewrite the files that users open, and only then remove what they pointed to."""
        if not (last or sweep or time.monotonic() >= self._publish_at):
            return
        parts = [frames.part for frames in self._frames]
        series = collection(
            (it.time, [(part, f"{self.data.name}/{_frame_name(part, step)}") for part in parts])
            for it, step in zip(record.snapshots, self._steps, strict=True)
        )
        table = History(record.columns, record.history, self._comm)._text()
        folder.publish({"fields.pvd": series, "history.csv": table})
        size = len(series) + len(table)
        self._publish_at = time.monotonic() + (size > _SHORT) * size / _RATE
        if sweep:
            folder.sweep(self._kept_files)


def _previous_in(folder: Folder) -> Mapping[str, Any] | None:
    with suppress(Error):
        return Archive(folder.data / PREVIOUS).about
    return None


def _frames(layout: Layout) -> list[Frames]:
    return [Frames(layout, grid) for grid in grids(layout)]


def _frame_name(part: str, step: int) -> str:
    return f"{part}-{step:06d}.vtu"
