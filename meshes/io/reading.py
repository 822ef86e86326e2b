"""Opening a mesh file of any supported kind."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import MeshError, suggestion
from thinfem.base.units import metres_per, positive
from thinfem.meshes.building import build, warn_of_strays
from thinfem.meshes.data import MeshData, Source
from thinfem.meshes.groups import Groups
from thinfem.meshes.io import cad
from thinfem.meshes.io.foreign import foreign
from thinfem.meshes.mesh import Mesh


def _existing(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if file.is_dir():
        raise MeshError(f"{file} is a folder, not a mesh file.")
    if not file.exists():
        beside = os.listdir(file.parent) if file.parent.is_dir() else []
        raise MeshError(f"there is no file {file.absolute()}.{suggestion(file.name, beside)}")
    if not file.stat().st_size:
        raise MeshError(f"{file.name} is empty.")
    return file


@dataclass(frozen=True)
class _Options:
    """What the readers need of the arguments of `read_mesh`."""

    scale: float
    parameters: Mapping[str, float]
    tags: list[str]
    name: str | None
    timeout: float | None


@dataclass(frozen=True)
class _Format:
    """A kind of file.

    Attributes:
        name: What messages call it.
        endings: Of its files.
        reader: The module and the function that read it. They are loaded at their first use.
        passes: The `_Options` that the function is given, after the path.
        takes: The arguments of `read_mesh` that apply to it.
    """

    name: str
    endings: tuple[str, ...]
    reader: str | None
    passes: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()

    def read(self, path: Path, options: _Options) -> Source:
        read: Callable[..., Source] = resolve_name(f"thinfem.meshes.io.{self.reader}")
        return read(path, *(getattr(options, name) for name in self.passes))


_MSH = (".msh", ".msh2", ".msh4")
_FORMATS = (
    _Format("a Gmsh mesh", _MSH, "gmsh_files:read_msh"),
    _Format(
        "a .geo file",
        (".geo",),
        "geo:read_geo",
        passes=("parameters", "scale", "timeout"),
        takes=("parameters", "timeout"),
    ),
    _Format(
        "a CAD file",
        tuple(cad.FORMATS),
        None,
        takes=("size", "omit", "order", "overlaps", "timeout"),
    ),
    _Format(
        "an XDMF file",
        (".xdmf", ".xmf"),
        "xdmf:read_xdmf",
        passes=("tags", "name"),
        takes=("tags", "name"),
    ),
    _Format(
        "a VTK file",
        (".vtu", ".vtk", ".pvtu", ".pvd", ".vtp", ".vti", ".vtr", ".vts"),
        "vtk_files:read_vtk",
        passes=("tags", "name"),
        takes=("tags", "name"),
    ),
    _Format(
        "a MED file", (".med", ".rmed", ".mmed"), "med:read_med", passes=("name",), takes=("name",)
    ),
    _Format("an Abaqus file", (".inp",), "abaqus:read_abaqus"),
    _Format("a Nastran file", (".bdf", ".nas", ".dat", ".fem", ".blk"), "nastran:read_nastran"),
    _Format("a universal file", (".unv",), "unv:read_unv"),
    _Format("a Medit file", (".mesh",), "medit:read_medit"),
    _Format("an Exodus file", (".e", ".exo", ".ex2", ".exii", ".g", ".gen"), "exodus:read_exodus"),
)


def _format_of(path: Path) -> _Format:
    ending = path.suffix.lower()
    for form in _FORMATS:
        if ending in form.endings:
            return form
    if advice := foreign(path.name, ending):
        raise MeshError(advice)
    known = ", ".join(ending for form in _FORMATS for ending in form.endings)
    raise MeshError(f'"{ending}" is not the ending of a mesh file. Endings: {known}.')


def _check_arguments(form: _Format, arguments: dict[str, Any]) -> None:
    for name, value in arguments.items():
        is_given = value is not None and not (isinstance(value, list | tuple | dict) and not value)
        if is_given and name not in form.takes:
            takers = " or ".join(other.name for other in _FORMATS if name in other.takes)
            raise MeshError(f"only {takers} takes {name}.")


def _source(path: Path, options: _Options) -> Source:
    form = _format_of(path)
    if form.reader is None:
        raise MeshError("boundaries= takes a mesh file. Pick faces of CAD with with_boundary.")
    source = form.read(path, options)
    # A Gmsh model is full of the lines and faces that it was drawn with.
    if path.suffix.lower() not in (".geo", *_MSH):
        warn_of_strays(source)
    return source


def _add_boundaries(source: Source, other: Source) -> None:
    if not np.array_equal(source.points, other.points):
        raise MeshError("the file of boundaries has other nodes. Write both with the same points.")
    source.blocks += other.blocks
    source.names |= other.names


def list_solids(path: str | os.PathLike[str], unit: Any = None, timeout: Any = None) -> str:
    """The table of solids that `thinfem inspect` prints for a CAD file; "" for any other file."""
    if Path(path).suffix.lower() not in cad.FORMATS:
        return ""
    try:
        scale = None if unit is None else metres_per(unit)
        return cad.describe_solids(_existing(path), scale, _seconds(timeout))
    except MeshError as error:
        raise MeshError(f'read_mesh("{path}"): {error}') from error


def _seconds(timeout: Any) -> float | None:
    return None if timeout is None else positive(timeout, "s", "read_mesh: timeout")


def read_mesh(
    path: str | os.PathLike[str],
    unit: Any = None,
    *,
    size: Any = None,
    omit: str | Sequence[str] = (),
    order: int | None = None,
    overlaps: str | None = None,
    parameters: Mapping[str, float] | None = None,
    name: str | None = None,
    tags: str | Sequence[str] = (),
    boundaries: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    comm: MPI.Comm | None = None,
) -> Mesh:
    """Read and check a mesh, or mesh the solids of a CAD file.

    The regions of a CAD file are its solids, and those that touch are joined. "NAME outer" is the
    free surface of each, and "OMITTED on NAME" the face that an omitted solid covered.

    Args:
        path: A STEP, IGES or BREP file; a Gmsh .msh or .geo file; or an XDMF, VTK, MED, Abaqus,
            Nastran, UNV, Medit or Exodus II mesh. A .geo file is a program: run only those that
            you trust.
        unit: The unit of length in which the file is drawn: "m", "cm", "mm", "um", "nm", "in",
            "mil" or a Pint unit. By default it is the one that a STEP, IGES or UNV file states,
            and else "m". The mesh is in metres.
        size: For CAD, the cells' edge length in metres, or a dict of it by solid or pattern. By
            default it follows each solid's extent and thickness. Curved faces get finer cells.
        omit: For CAD, solids or patterns to leave unmeshed, so that shells can stand in for them.
        order: For CAD, the degree of the cells' geometry: 1 by default, and 2 or 3 for curved ones.
        overlaps: For CAD, "smaller" gives what two solids share to the smaller. By default solids
            that overlap are an error.
        parameters: Numbers for the constants of a .geo file.
        name: The mesh to read, of several in a MED, XDMF or .pvd file.
        tags: The cell arrays of an XDMF or VTK file that hold its groups, if several could.
        boundaries: A second file with the tagged facets, on the same points.
        timeout: Seconds for which Gmsh may compute without progress. By default a minute for CAD,
            more for large files, and half an hour for a .geo file.
        comm: The ranks that share the mesh; all by default.

    Raises:
        MeshError: The file cannot be read, or its cells are flat or tangled.
    """

    def make() -> tuple[MeshData, Groups]:
        scale = None if unit is None else metres_per(unit)
        file = _existing(path)
        form = _format_of(file)
        meshing = cad.Meshing(size, omit, order, overlaps)
        others = {"parameters": parameters, "name": name, "tags": tags, "timeout": timeout}
        _check_arguments(form, vars(meshing) | others)
        if form.reader is None and boundaries is None:
            return cad.mesh_solids(file, scale, meshing, _seconds(timeout))
        arrays = [tags] if isinstance(tags, str) else list(tags)
        options = _Options(scale or 1.0, parameters or {}, arrays, name, _seconds(timeout))
        source = _source(file, options)
        if boundaries is not None:
            _add_boundaries(source, _source(_existing(boundaries), replace(options, name=None)))
        return build(source, scale or source.unit)

    return Mesh._made(f'read_mesh("{path}")', make, comm)
