"""The solids of a CAD file: importing, measuring and joining them.

In a flat drawing the faces take the place of solids, and their edges that of faces. Lengths are in
the model's unit.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import gmsh

from .job import Job, Refusal
from .names import StepParts, solid_names

_FLAT = 1e-6  # A drawing whose height is below this share of its extent lies in a plane.
_OCC_MARGIN = 2e-7  # OpenCASCADE pads each bounding box by this much in all.
# Loose faces are sewn with the first of these shares of the extent that closes them.
_SEWING_TOLERANCES = (1e-7, 1e-5, 1e-4)
# Faces closer than this share of the extent touch: CAD programs round their coordinates.
_TOUCHING = 1e-7
_OFF_GRID = 0.1234  # Keeps round coordinates away from where they would round either way.
_SLENDER = 8  # A shell can stand in for a solid that is this many times as wide as thick.
_INSEPARABLE = "its solids are loose faces that touch, and cannot be told apart. Export it as STEP."


@dataclass
class Solid:
    """One solid of the file.

    Attributes:
        entity: Gmsh's dimension and tag for it as imported.
        measure: Its volume.
        surface: The area of its faces.
        extent: The diagonal of its bounding box.
        thickness: That of a sheet with its volume and its broad faces.
        is_sheet: Whether those faces are most of its surface, and far wider than it is thick.
        is_curved: Whether any of its faces is.
        pieces: Gmsh's tags of what it has become by joining.
    """

    name: str
    entity: tuple[int, int]
    measure: float
    surface: float
    extent: float
    thickness: float
    is_sheet: bool
    is_curved: bool
    pieces: list[int] = field(default_factory=list)


def mass(dimension: int, tag: int) -> float:
    """The volume, area or length of an entity."""
    return abs(float(gmsh.model.occ.getMass(dimension, tag)))


def sides(dimension: int, tag: int) -> list[int]:
    """The entities of the next lower dimension that bound this one."""
    return [int(it) for it in gmsh.model.getAdjacencies(dimension, tag)[1]]


def extent(dimension: int = -1, tag: int = -1) -> float:
    """The diagonal of an entity's bounding box, or of the model's."""
    box = gmsh.model.getBoundingBox(dimension, tag)
    return math.dist(box[:3], box[3:])


def is_broad(dimension: int, face: int, thickness: float) -> bool:
    """Whether a face of a sheet is too wide to be part of its rim."""
    width = mass(dimension - 1, face)
    if dimension == 3:
        width *= 2 / (sum(mass(1, edge) for edge in sides(2, face)) or math.inf)
    return not 0 < width < 2 * thickness


def _measured(name: str, dimension: int, tag: int) -> Solid:
    areas = {face: mass(dimension - 1, face) for face in sides(dimension, tag)}
    measure = mass(dimension, tag)
    surface = sum(areas.values())
    if not (measure > 0 and surface > 0):
        raise Refusal(f'the solid "{name}" is empty or open. Repair it in the CAD program.')

    # 2 V / A underrates a sheet's thickness by its rim, whose faces are no wider than that.
    thickness = 2 * measure / surface
    broad = sum(area for face, area in areas.items() if is_broad(dimension, face, thickness))
    is_sheet = False
    if broad > 2 * surface / 3:
        thickness = 2 * measure / broad
        is_sheet = (broad / 2) ** (1 / (dimension - 1)) >= _SLENDER * thickness
    curved = any(gmsh.model.getType(dimension - 1, it) not in ("Plane", "Line") for it in areas)
    diagonal = extent(dimension, tag)
    return Solid(name, (dimension, tag), measure, surface, diagonal, thickness, is_sheet, curved)


def _open_edges() -> list[int]:
    """The edges that only one face has. Seams and poles close a face on itself."""
    uses = Counter(
        abs(int(edge))
        for _, face in gmsh.model.getEntities(2)
        for _, edge in gmsh.model.getBoundary([(2, face)], combined=False, oriented=True)
    )
    least = _TOUCHING * extent()
    return [edge for edge, count in uses.items() if count == 1 and mass(1, edge) > least]


def _shells() -> list[list[int]]:
    """The sets of faces that hang together by their edges."""
    unseen = dict.fromkeys(tag for _, tag in gmsh.model.getEntities(2))
    shells = []
    while unseen:
        shell = [next(iter(unseen))]
        del unseen[shell[0]]
        for face in shell:
            for edge in sides(2, face):
                for other in map(int, gmsh.model.getAdjacencies(1, edge)[0]):
                    if other in unseen:
                        del unseen[other]
                        shell.append(other)
        shells.append(shell)
    return shells


def _touching_shells() -> list[list[int]]:
    """The faces of each solid, if solids touch; else nothing.

    Sewing all at once would mix up the faces that meet along a common edge. A file lists one
    solid's faces after another's, so a solid ends where every edge so far has met its twin.
    """
    grid = _SEWING_TOLERANCES[1] * extent()

    def place(edge: int) -> tuple[int, ...]:
        middle = gmsh.model.occ.getCenterOfMass(1, edge)
        return tuple(round(it / grid + _OFF_GRID) for it in (*middle, mass(1, edge)))

    loose = set(_open_edges())
    uses: Counter[tuple[int, ...]] = Counter()
    unmatched: set[tuple[int, ...]] = set()
    shells: list[list[int]] = [[]]
    for _, face in gmsh.model.getEntities(2):
        shells[-1].append(face)
        for key in (place(edge) for edge in sides(2, face) if edge in loose):
            uses[key] += 1
            unmatched ^= {key}
        if not unmatched:
            shells.append([])
    return shells[:-1] if loose and not shells[-1] and max(uses.values()) > 2 else []


def _sew(job: Job) -> None:
    """Make solids of loose faces, which is all that most IGES files hold."""
    job.begin("sewing the faces into solids")
    occ = gmsh.model.occ
    for shell in _touching_shells():
        occ.addVolume([occ.addSurfaceLoop(shell, sewing=True)])
    occ.synchronize()
    if gmsh.model.getEntities(3):
        occ.remove(_unused(2), recursive=True)
        occ.synchronize()
        if _open_edges():
            raise Refusal(_INSEPARABLE)
        return
    repairs = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces"), False)
    for share in _SEWING_TOLERANCES:
        if not _open_edges():
            break
        occ.healShapes(tolerance=share * extent(), sewFaces=True, makeSolids=False, **repairs)
        occ.synchronize()
    if loose := _open_edges():
        where = gmsh.model.occ.getCenterOfMass(1, loose[0])
        place = ", ".join(f"{x * job.request['scale']:.6g}" for x in where)
        raise Refusal(
            f"it holds no solids, and its faces enclose none: {len(loose)} edges are open, the "
            f"first at ({place}) m. Export solids, or draw a 2D model in the xy plane."
        )
    for shell in _shells():
        volume = occ.addVolume([occ.addSurfaceLoop(shell, sewing=True)])
        if mass(3, volume) < _TOUCHING * sum(mass(2, face) for face in shell) ** 1.5:
            raise Refusal(_INSEPARABLE)
    occ.synchronize()
    occ.remove(_unused(2), recursive=True)
    occ.synchronize()


def _unused(dimension: int) -> list[tuple[int, int]]:
    """The entities of a dimension that bound nothing."""
    entities = gmsh.model.getEntities(dimension)
    return [entity for entity in entities if not len(gmsh.model.getAdjacencies(*entity)[0])]


def _label(entity: tuple[int, int]) -> str:
    try:
        return str(gmsh.model.getEntityName(*entity))
    except UnicodeDecodeError as error:
        return bytes(error.object).decode("cp1252", "replace")


def import_solids(job: Job) -> list[Solid]:
    """Read the file into Gmsh's model. Gives its solids in the file's order."""
    path, form = job.request["path"], job.request["format"]
    job.begin("reading the file")
    # STEP and IGES arrive in millimetres, for which OpenCASCADE's fixed tolerances are meant.
    gmsh.model.occ.importShapes(path, highestDimOnly=False, format=form)
    gmsh.model.occ.synchronize()
    job.check()
    if not gmsh.model.getEntities(2):
        raise Refusal("it holds no solids or faces. Export the bodies themselves.")
    box = gmsh.model.getBoundingBox(-1, -1)
    if not gmsh.model.getEntities(3) and box[5] - box[2] > _FLAT * extent() + 2 * _OCC_MARGIN:
        _sew(job)
    dimension = gmsh.model.getDimension()
    if dimension == 3 and (sheets := _unused(2)):
        job.warn(
            f"{len(sheets)} faces of {Path(path).name} belong to no solid, and are left out. "
            "If they are meant to be a body, make it a solid in the CAD program."
        )
    for lower in reversed(range(dimension)):
        gmsh.model.occ.remove(_unused(lower), recursive=True)
        gmsh.model.occ.synchronize()

    entities = gmsh.model.getEntities(dimension)
    parts = StepParts(Path(path).read_text("utf-8", "replace") if form == "step" else "")
    if parts.solid_count > len(gmsh.model.getEntities(3)):
        job.warn(
            f"{Path(path).name} defines {parts.solid_count} solids, but only "
            f"{len(gmsh.model.getEntities(3))} could be read. Repair the others."
        )
    noun = "solid" if dimension == 3 else "face"
    names = solid_names([_label(entity) for entity in entities], parts, noun)
    job.begin("measuring the solids")
    return [_measured(name, *entity) for name, entity in zip(names, entities, strict=True)]


def join(job: Job, solids: list[Solid]) -> None:
    """Give touching solids common faces, and split those that overlap into common pieces."""
    images = [[solid.entity] for solid in solids]
    if len(solids) > 1:
        job.begin("joining the solids that touch")
        thinnest = min(solid.thickness for solid in solids)
        gmsh.option.setNumber(
            "Geometry.ToleranceBoolean", min(_TOUCHING * extent(), thinnest / 100)
        )
        images = gmsh.model.occ.fragment([solid.entity for solid in solids], [])[1]
        gmsh.model.occ.synchronize()
        job.check()
    dimension = solids[0].entity[0]
    for solid, image in zip(solids, images, strict=True):
        solid.pieces = [tag for found, tag in image if found == dimension]
        kept = sum(mass(dimension, piece) for piece in solid.pieces)
        if not math.isclose(kept, solid.measure, rel_tol=0.01):
            raise Refusal(
                f'Gmsh cannot join the solid "{solid.name}" to its neighbours: '
                f"{kept / solid.measure:.0%} of it would remain. Repair it in the CAD program."
            )


def claims(solids: list[Solid]) -> dict[int, list[Solid]]:
    """The solids that each piece belongs to. More than one overlap there."""
    found = defaultdict(list)
    for solid in solids:
        for piece in solid.pieces:
            found[piece].append(solid)
    return found
