"""Reading Gmsh's .msh files."""

import mmap
import pickle
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from thinfem.base.errors import MeshError
from thinfem.meshes.data import Source
from thinfem.meshes.io.gmsh_model import source_of
from thinfem.meshes.io.gmsh_process import run_worker
from thinfem.meshes.io.plain_msh import read_plain
from thinfem.meshes.io.text import decoded, needs_recoding, plain_text

_PATIENCE = 10.0  # Seconds for which Gmsh may be silent,
_PATIENCE_PER_BYTE = 2e-6  # and more for a large file.


def _header(path: Path) -> tuple[float, dict[tuple[int, int], str]]:
    """The format version and the group names of a whole .msh file.

    Gmsh itself runs a file without this header as a script, reads some truncated files without
    complaint, and does not list empty groups.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        version = re.search(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)", text[:65536])
        if re.match(rb"\s*\(\d", text[:64]):
            raise MeshError("it is a Fluent mesh, not Gmsh's. Save it as .vtu from ParaView.")
        if version is None or not text[:16].startswith((b"$MeshFormat", b"$Comments")):
            raise MeshError("it is not a Gmsh mesh: it does not start with $MeshFormat.")
        last = re.search(rb"\$End(\w+)[\s\x1a]*\Z", text[-4096:])
        if last is None or not re.search(rb"\$%b\s" % last[1], text):
            raise MeshError(
                f"it is truncated: it ends inside a section, after {len(text)} bytes. "
                "Save or copy it again."
            )
        if text.rfind(b"$EndElements") < 0:
            raise MeshError("it has no $Elements section: it is truncated, or was saved unmeshed.")
        start = text.find(b"$PhysicalNames")
        end = -1
        if start >= 0:
            end = text.find(b"$EndPhysicalNames", start)
        listed = re.findall(r'(\d)\s+(\d+)\s+"(.*)"', decoded(text[start:end]))
    return float(version[1]), {(int(dim), int(number)): name for dim, number, name in listed}


def _edited(path: Path) -> bool:
    """Whether a file is text that Gmsh may misread, as it does with mixed line ends."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        binary = b"\0" in text[:1024]
        return needs_recoding(path) or (
            not binary and (text[:1].isspace() or text.find(b"\r") >= 0)
        )


def _through_gmsh(alias: Path, version: float, name: str) -> Source:
    """The file as Gmsh reads it, in a process of its own. Messages call it by `name`."""
    request = {"kind": "msh", "path": str(alias), "version": version, "name": name}
    patience = _PATIENCE + _PATIENCE_PER_BYTE * alias.stat().st_size
    with TemporaryDirectory() as folder:
        outcome = run_worker(Path(folder), request, patience)
        if not outcome.done and "stage" not in outcome.report:
            raise MeshError(outcome.fault())
        if not outcome.done:
            raise MeshError(
                "it is damaged, or too large for the memory: Gmsh crashed or stalled on it. "
                "Save or copy it again."
            )
        with Path(folder, "arrays.pickle").open("rb") as file:
            return source_of(pickle.load(file))


def read_msh(path: Path) -> Source:
    """The contents of a .msh file."""
    with TemporaryDirectory() as folder:
        # Under its own name, Gmsh would also run any script NAME.opt that lies beside the file.
        alias = Path(folder, "mesh.msh")
        if _edited(path):
            if not (text := plain_text(path).lstrip()):
                raise MeshError(f"{path.name} is empty but for blanks.")
            alias.write_text(text, encoding="utf-8")
        else:
            try:
                alias.symlink_to(path.resolve())
            except OSError:
                shutil.copyfile(path, alias)
        version, names = _header(alias)
        source = read_plain(alias) or _through_gmsh(alias, version, path.name)
    source.names = names
    return source
