"""Running Gmsh in a process of its own, and saying what went wrong there."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thinfem.base.errors import MeshError
from thinfem.meshes.data import Source
from thinfem.meshes.io.gmsh_model import session, source_of
from thinfem.meshes.io.gmsh_worker.arrays import arrays_of
from thinfem.meshes.io.text import decoded

_START = "import sys; sys.path.append(sys.argv[1]); from gmsh_worker.main import main; main()"
_ENTITY = r"(?:curve|surface|volume) \d+"
_MOST_BLAMED = 6


@dataclass
class Outcome:
    """What the worker left behind: its report, Gmsh's log, and its exit status."""

    folder: Path
    report: dict[str, Any]
    log: bytes
    status: int
    patience: float

    @property
    def done(self) -> bool:
        """Whether the job was finished."""
        return bool(self.report.get("done"))

    def _stage_log(self) -> str:
        """Gmsh's messages since the last stage began, up to its first error."""
        text = decoded(self.log[self.report.get("log_start", 0) :])
        error = re.search(r"(?m)^Error *:.*", text)
        return text[: error.end()] if error else text

    def _error(self) -> str:
        logged = re.search(r"(?m)^Error *:(.*)", self._stage_log())
        return str(logged[1].strip() if logged else self.report.get("failure", ""))

    def blamed(self) -> list[str]:
        """The solids that the error names, or that Gmsh was working on."""
        named = re.findall(_ENTITY, self._error().lower())
        if self.report.get("stage") == "meshing the faces":
            named = named or re.findall(rf"Meshing ({_ENTITY})", self._stage_log())[-1:]
        entities = self.report.get("entities", {})
        solids = [solid for entity in named for solid in entities.get(entity, [])]
        return list(self.report.get("blamed") or dict.fromkeys(solids))

    def fault(self) -> str:
        """Why the job was not finished, in words that start with "Gmsh"."""
        stage = self.report.get("stage")
        doing = f" while {stage}" if stage else ""
        if blamed := self.blamed():
            doing += ", at the solid " + " or ".join(f'"{it}"' for it in blamed[:_MOST_BLAMED])
        if self.report.get("stalled"):
            return (
                f"Gmsh made no progress for {self.patience:g} s{doing}, and was stopped. "
                "If the model is only large, allow more seconds with timeout=."
            )
        if error := self._error():
            return f"Gmsh failed{doing}. It reports: {error.rstrip('.')}."
        if "failure" in self.report:
            return f"Gmsh made no cells{doing}."
        last = self._stage_log().strip().rpartition("\n")[2][-300:]
        return f"Gmsh stopped with status {self.status}{doing}. {last}".strip()

    def source(self) -> Source:
        """The mesh that the worker saved, with its groups' whole names."""
        with session() as gmsh:
            gmsh.merge(str(self.folder / "mesh.msh"))
            source = source_of(arrays_of(gmsh.model))
        for dimension, tag, name in self.report["names"]:
            source.names[dimension, tag] = decoded(bytes.fromhex(name))
        return source


def run_worker(folder: Path, request: dict[str, Any], patience: float) -> Outcome:
    """Do a job in an empty folder.

    Args:
        patience: Seconds of processor time after which Gmsh is stopped if it has logged nothing.

    Raises:
        MeshError: The worker refused the job.
    """
    request = request | {"patience": patience, "parent": os.getpid()}
    (folder / "request.json").write_text(json.dumps(request))
    (folder / "report.json").write_text("{}")
    with (folder / "log.txt").open("wb") as log:
        status = subprocess.run(
            [sys.executable, "-P", "-c", _START, Path(__file__).parent, folder],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
            check=False,
        ).returncode
    report = json.loads((folder / "report.json").read_text())
    if "refusal" in report:
        raise MeshError(report["refusal"])
    return Outcome(folder, report, (folder / "log.txt").read_bytes(), status, patience)
