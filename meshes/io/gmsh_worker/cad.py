"""Meshing the solids of a CAD file, with a group for each and for its free surface."""

import math
import re
from collections import defaultdict
from difflib import get_close_matches
from typing import Any

import gmsh

from .job import GmshFailure, Job, Refusal
from .solids import Solid, claims, extent, import_solids, is_broad, join, mass, sides

_CELLS_ACROSS_MODEL = {2: 60, 3: 25}  # Along the diagonal of the whole, by dimension.
_CELLS_ACROSS_SOLID = {2: 12, 3: 5}  # Along the diagonal of each solid.
_FLATTEST = {2: 0.5, 3: 8}  # A sheet's cells are at most this many times as wide as it is thick,
_MOST_ON_SHEET = 2000  # unless its faces would then have more than about this many nodes.
_CELLS_ROUND_CIRCLE = 32  # The polygon misses 0.6 % of the circle's area.
_FILLET_REFINEMENT = 5  # Curvature makes cells at most this much finer than the solid needs.
_MOST_CELLS = 50_000_000
_REGULAR_CELL = {2: math.sqrt(3) / 4, 3: math.sqrt(2) / 12}  # Measure at unit edge length.
_MOST_NAMED = 12


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more


def _matching(solids: list[Solid], pattern: str, argument: str) -> list[Solid]:
    """The solid of exactly this name, or else all that the pattern matches."""
    wild = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    found = [solid for solid in solids if solid.name == pattern]
    found = found or [solid for solid in solids if re.fullmatch(wild, solid.name)]
    if not found:
        names = [solid.name for solid in solids]
        is_repeated = f"{pattern}_1" in names
        meant = [f"{pattern}_*"] if is_repeated else get_close_matches(pattern, names, 1)
        hint = "".join(f' Did you mean "{it}"?' for it in meant)
        raise Refusal(f'{argument}: it has no solid "{pattern}".{hint}\nSolids: {_listed(names)}.')
    return found


def _survey(solids: list[Solid], dimension: int) -> list[dict[str, Any]]:
    """Each solid's measures, the area that it shares with others, and those that it overlaps."""
    owners = claims(solids)
    rows = []
    for solid in solids:
        contacts: dict[str, float] = defaultdict(float)
        for face in {face for piece in solid.pieces for face in sides(dimension, piece)}:
            beyond = set(gmsh.model.getAdjacencies(dimension - 1, face)[0]) - set(solid.pieces)
            for other in (other for piece in beyond for other in owners[piece]):
                contacts[other.name] += mass(dimension - 1, face)
        overlaps = {other.name for piece in solid.pieces for other in owners[piece]} - {solid.name}
        rows.append({**vars(solid), "contacts": contacts, "overlaps": sorted(overlaps)})
    return rows


def _owners(job: Job, solids: list[Solid], omitted: set[str], dimension: int) -> dict[int, Solid]:
    """The one solid that each piece is part of."""
    owners = {}
    clashes: dict[str, float] = defaultdict(float)
    for piece, claimants in claims(solids).items():
        if job.request["overlaps"] != "smaller":
            claimants = [it for it in claimants if it.name not in omitted] or claimants[:1]
            if len(claimants) > 1:
                clashes[" and ".join(f'"{it.name}"' for it in claimants)] += mass(dimension, piece)
        owners[piece] = min(claimants, key=lambda solid: solid.measure)
    if clashes:
        cube = job.request["scale"] ** dimension
        unit = "m²" if dimension == 2 else "m³"
        pairs = [f"{names} by {measure * cube:.3g} {unit}" for names, measure in clashes.items()]
        raise Refusal(
            f"solids overlap: {_listed(pairs)}. Correct the drawing, leave one out with omit=, or "
            'pass overlaps="smaller" to give what they share to the smaller one.'
        )
    for solid in solids:
        solid.pieces = [piece for piece in solid.pieces if owners[piece] is solid]
        if not solid.pieces and solid.name not in omitted:
            job.warn(f'The solid "{solid.name}" lies wholly within others, and gets no cells.')
    return owners


def _default_size(solid: Solid, whole: float, is_meshed: bool) -> float:
    dimension = solid.entity[0]
    size = min(
        whole / _CELLS_ACROSS_MODEL[dimension], solid.extent / _CELLS_ACROSS_SOLID[dimension]
    )
    affordable = (solid.surface / _MOST_ON_SHEET) ** (1 / (dimension - 1))
    return min(size, max(_FLATTEST[dimension] * solid.thickness, affordable)) if is_meshed else size


def _sizes(job: Job, solids: list[Solid], omitted: set[str]) -> dict[str, float]:
    """The edge length for each solid. An omitted one's applies where it touches the others."""
    whole = extent()
    sizes = {it.name: _default_size(it, whole, it.name not in omitted) for it in solids}
    asked = job.request["size"]
    # A solid's own name wins over patterns, and a later pattern over an earlier one.
    for pattern in sorted(asked, key=lambda pattern: pattern in sizes):
        for solid in _matching(solids, pattern, "size"):
            sizes[solid.name] = asked[pattern] / job.request["scale"]
    across = whole * job.request["scale"]
    if (largest := max(asked.values(), default=0)) > across:
        job.warn(
            f"A size of {largest:g} m is more than the whole model, which is {across:.3g} m "
            "across. Sizes are in metres, whatever the file's unit."
        )

    def cells(solid: Solid) -> float:
        dimension = solid.entity[0]
        size = sizes[solid.name]
        filled = max(solid.measure, solid.surface * size / 2)
        return filled / _REGULAR_CELL[dimension] / max(size**dimension, 1e-300)

    meshed = [solid for solid in solids if solid.name not in omitted]
    if (count := sum(map(cells, meshed))) > _MOST_CELLS:
        worst = max(meshed, key=cells)
        raise Refusal(
            f"it would have about {count:.1e} cells, over the limit of {_MOST_CELLS:,}. Most are "
            f'in "{worst.name}", which is {worst.extent * job.request["scale"]:.3g} m across, at '
            f"a size of {sizes[worst.name] * job.request['scale']:.3g} m. Give sizes in metres."
        )
    return sizes


def _set_sizes(solids: list[Solid], sizes: dict[str, float], dimension: int) -> None:
    """Set sizes at the corners, from where Gmsh grades them along edges, faces and volumes."""
    for solid in sorted(solids, key=lambda solid: -sizes[solid.name]):
        pieces = [(dimension, piece) for piece in solid.pieces]
        corners = gmsh.model.getBoundary(pieces, combined=False, oriented=False, recursive=True)
        gmsh.model.mesh.setSize(corners, sizes[solid.name])
    needs = [min(sizes[it.name], it.thickness) for it in solids if it.is_curved]
    gmsh.option.setNumber("Mesh.MeshSizeMax", max(sizes.values()))
    gmsh.option.setNumber("Mesh.MeshSizeMin", min([*needs, *sizes.values()]) / _FILLET_REFINEMENT)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_ROUND_CIRCLE)


def _add_groups(
    meshed: list[Solid], owners: dict[int, Solid], dimension: int
) -> dict[str, set[str]]:
    """A region for each solid, then "NAME outer" and "OMITTED on NAME" for its faces.

    Returns:
        For each omitted sheet, those of the boundaries that it lay on with more than its rim.
    """
    names = {solid.name for solid in meshed}
    beds: dict[str, set[str]] = defaultdict(set)
    outer: dict[str, list[int]] = defaultdict(list)
    covered: dict[str, list[int]] = defaultdict(list)
    for number, solid in enumerate(meshed, 1):
        gmsh.model.addPhysicalGroup(dimension, solid.pieces, number, solid.name)
        for piece in solid.pieces:
            for face in sides(dimension, piece):
                beyond = set(gmsh.model.getAdjacencies(dimension - 1, face)[0]) - {piece}
                if not beyond:
                    outer[f"{solid.name} outer"].append(face)
                elif (other := owners[beyond.pop()]).name not in names:
                    name = f"{other.name} on {solid.name}"
                    covered[name].append(face)
                    if other.is_sheet and is_broad(dimension, face, other.thickness):
                        beds[other.name].add(name)
    for number, (name, faces) in enumerate((outer | covered).items(), 1):
        gmsh.model.addPhysicalGroup(dimension - 1, faces, number, name)
    return beds


def _entity_names(meshed: list[Solid], dimension: int) -> dict[str, list[str]]:
    """The solids that each entity is part of, by the words for it in Gmsh's log."""
    found = defaultdict(list)
    for solid in meshed:
        tags = set(solid.pieces)
        for lower in range(dimension, 0, -1):
            for tag in tags:
                found[f"{('curve', 'surface', 'volume')[lower - 1]} {tag}"].append(solid.name)
            tags = {side for tag in tags for side in sides(lower, tag)}
    return found


def _show_only(solids: list[Solid], dimension: int) -> None:
    gmsh.option.setNumber("Mesh.MeshOnlyVisible", 1)
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    pieces = [(dimension, piece) for solid in solids for piece in solid.pieces]
    gmsh.model.setVisibility(pieces, 1, recursive=True)


def _fill(job: Job, solids: list[Solid], dimension: int) -> None:
    _show_only(solids, dimension)
    gmsh.model.mesh.generate(dimension)
    job.check()
    for solid in solids:
        if not all(len(gmsh.model.mesh.getElementTypes(dimension, it)) for it in solid.pieces):
            job.report(blamed=[solid.name])
            raise GmshFailure


def _generate(job: Job, meshed: list[Solid], dimension: int) -> None:
    job.report(entities=_entity_names(meshed, dimension))
    job.begin("meshing the faces")
    gmsh.model.mesh.generate(2)
    job.check()
    # Gmsh fills touching solids in one go, and does not say which of them it fails on.
    for solid in meshed if job.request["one_by_one"] else []:
        job.begin("filling a solid")
        job.report(blamed=[solid.name])
        _fill(job, [solid], dimension)
    job.begin("filling the solids")
    job.report(blamed=[])
    _fill(job, meshed, dimension)
    if job.request["order"] > 1:
        job.begin("curving the cells")
        gmsh.model.mesh.setOrder(job.request["order"])
        if any(solid.is_curved for solid in meshed):
            gmsh.model.mesh.optimize("HighOrder")
        job.check()


def mesh_cad(job: Job) -> None:
    """Survey the solids of a CAD file and, unless only that is asked, mesh them."""
    solids = import_solids(job)
    dimension = solids[0].entity[0]
    omitted = {it.name for name in job.request["omit"] for it in _matching(solids, name, "omit")}
    if len(omitted) == len(solids):
        raise Refusal("omit: it leaves no solid to mesh.")
    sizes = {} if job.request["survey"] else _sizes(job, solids, omitted)
    join(job, solids)
    if job.request["survey"]:
        job.report(solids=_survey(solids, dimension))
        return
    owners = _owners(job, solids, omitted, dimension)
    meshed = [solid for solid in solids if solid.name not in omitted and solid.pieces]
    _set_sizes(solids, sizes, dimension)
    beds = _add_groups(meshed, owners, dimension)
    job.report(omitted={name: sorted(beds.get(name, ())) for name in sorted(omitted)})
    # Omitted solids have left their outlines on their neighbours, so a shell ends where they did.
    left_out = [(dimension, piece) for piece, solid in owners.items() if solid.name in omitted]
    gmsh.model.removeEntities(left_out, recursive=True)
    job.report(measures=[sum(mass(dimension, it) for it in solid.pieces) for solid in meshed])
    _generate(job, meshed, dimension)
    job.save_mesh()
