"""One job of the worker: what it was asked, and what it reports."""

import json
import os
import threading
import time
from pathlib import Path
from typing import Any

import gmsh

_WATCH_INTERVAL = 0.2  # Seconds between two looks at Gmsh's log.
_IDLE_FACTOR = 10  # A worker that uses no processor time gets this many times its patience.


class Refusal(Exception):
    """The job cannot be done, and the message tells the user why."""


class GmshFailure(Exception):
    """Gmsh has logged an error."""


def _name_bytes(group: tuple[int, int]) -> bytes:
    """A group's name as the script spelled it, which need not be UTF-8."""
    try:
        return str(gmsh.model.getPhysicalName(*group)).encode()
    except UnicodeDecodeError as error:
        return bytes(error.object)


class Job:
    """The request in a folder, and a report that is kept on disk in case Gmsh ends the process."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.request: dict[str, Any] = json.loads((folder / "request.json").read_text())
        self._report: dict[str, Any] = {"warnings": []}
        self._lock = threading.Lock()

    def report(self, **facts: Any) -> None:
        """Add to the report."""
        with self._lock:
            self._report |= facts
            draft = self.folder / "report.draft"
            draft.write_text(json.dumps(self._report))
            draft.replace(self.folder / "report.json")

    def warn(self, message: str) -> None:
        """Have the package issue a warning."""
        self.report(warnings=[*self._report["warnings"], message])

    def begin(self, stage: str) -> None:
        """Say what Gmsh does next, in words that follow "while"."""
        self.report(stage=stage, log_start=self._log_size())

    def check(self) -> None:
        """Stop if Gmsh has logged an error."""
        if gmsh.logger.getLastError():
            raise GmshFailure

    def watch(self) -> None:
        """End the process if Gmsh stalls, or if the package's process is gone. For a thread."""
        patience = self.request["patience"]
        size = -1
        busy_since = 0.0
        idle_since = 0.0
        while os.getppid() == self.request["parent"]:
            if (grown := self._log_size()) != size:
                size = grown
                busy_since = time.process_time()
                idle_since = time.monotonic()
            busy = time.process_time() - busy_since
            idle = time.monotonic() - idle_since
            if busy > patience or idle > _IDLE_FACTOR * patience:
                self.report(stalled=True)
                break
            time.sleep(min(_WATCH_INTERVAL, patience / 2))
        os._exit(1)

    def save_mesh(self) -> None:
        """Write the current model's mesh. Names go in the report, since the file cuts long ones."""
        options = {"SaveAll": 1, "Binary": 1, "MshFileVersion": 4.1, "PartitionSplitMeshFiles": 0}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(self.folder / "mesh.msh"))
        groups = gmsh.model.getPhysicalGroups()
        self.report(names=[[*group, _name_bytes(group).hex()] for group in groups])

    def _log_size(self) -> int:
        return (self.folder / "log.txt").stat().st_size
