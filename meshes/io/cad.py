"""STEP, IGES and BREP files: meshing their solids, and listing them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from thinfem.base.errors import MeshError, ModelError
from thinfem.base.units import brief, count, positive
from thinfem.meshes.building import build
from thinfem.meshes.connected import pinches
from thinfem.meshes.data import MeshData
from thinfem.meshes.groups import Groups
from thinfem.meshes.io.gmsh_process import Outcome, run_worker
from thinfem.meshes.io.text import decoded, needs_recoding, plain_text
from thinfem.meshes.notices import warn
from thinfem.meshes.summary import cell_measures

FORMATS = {
    **dict.fromkeys((".step", ".stp"), "step"),
    **dict.fromkeys((".iges", ".igs"), "iges"),
    **dict.fromkeys((".brep", ".brp"), "brep"),
}
MILLIMETRE = 1e-3
UNIT_NAMES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "INCH": 0.0254, "MIL": 2.54e-5}
"""OpenCASCADE's names for units of length, and their metres."""

_STEP_UNITS = {"$": "M", ".CENTI.": "CM", ".MILLI.": "MM", ".MICRO.": "UM", "METRE": "M"} | {
    "CENTIMETRE": "CM",
    "MILLIMETRE": "MM",
}
# How a whole file starts and ends. OpenCASCADE reads the start of a truncated one in silence.
_FRAMES = {
    "step": (rb"ISO-10303-21\s*;", rb"END-ISO-10303-21"),
    "iges": (rb"(?m)^.{72}[SG][ 0]*1\s*$", rb"(?m)^S[ \d]{7}G[ \d]{7}D"),
    "brep": (rb"CASCADE Topology", rb"[-+ie]\d+ \d+\s*\d*\s*\Z"),
}
_FRAME_BYTES = 65536
_PATIENCE = 60.0  # Seconds for which Gmsh may be silent,
_PATIENCE_PER_BYTE = 5e-6  # and more for a large file, which it reads without a word.
_HIGHEST_ORDER = 3
_MEASURE_TOLERANCE = 0.02  # By this share of a solid's volume its cells may miss it unremarked.
_COVERED = 0.4  # Others must touch this share of a thin solid's surface: most of one side.
_SANDWICHED = 0.2  # And this much must lie on each of two sheets, for it to be between them.
_MOST_NAMED = 6


@dataclass(frozen=True)
class Meshing:
    """How to mesh a CAD file: the arguments of `read_mesh` with these names."""

    size: Any = None
    omit: Any = ()
    order: Any = None
    overlaps: Any = None

    def request(self) -> dict[str, Any]:
        """The checked values, as the worker takes them."""
        sizes = self.size if isinstance(self.size, Mapping) else {"*": self.size}
        try:
            omit = [self.omit] if isinstance(self.omit, str) else list(self.omit or ())
        except TypeError:
            omit = [self.omit]
        for name in *sizes, *omit:
            if not isinstance(name, str):
                raise MeshError(f"size and omit take the names of solids, not {brief(name)}.")
        if self.overlaps not in (None, "smaller"):
            raise MeshError(f'overlaps is "smaller" or None, not {brief(self.overlaps)}.')
        try:
            sizes = {k: positive(it, "m", "size") for k, it in sizes.items() if it is not None}
            order = 1 if self.order is None else count(self.order, "order", _HIGHEST_ORDER)
        except ModelError as error:
            raise MeshError(str(error)) from None
        return {"size": sizes, "omit": omit, "order": order, "overlaps": self.overlaps}


def stated_unit(path: Path) -> str:
    """The unit of length of a STEP or IGES file, as a key of `UNIT_NAMES`; "" for any other."""
    text = plain_text(path)
    if FORMATS[path.suffix.lower()] == "iges":
        header = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
        found = re.search(r"[,;]\s*\d+H(INCH|IN|MM|CM|UM|MIL|M)\s*[,;]", header)
        return {"IN": "INCH"}.get(found[1], found[1]) if found else ""
    lengths = " ".join(it for it in text.upper().split(";") if "LENGTH_UNIT" in it)
    converted = re.findall(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'", lengths)
    words = converted or re.findall(r"SI_UNIT\s*\(\s*(\S+?)\s*,\s*\.METRE\.", lengths)
    units = {_STEP_UNITS.get(word, word) for word in words}
    return units.pop() if len(units) == 1 and units <= UNIT_NAMES.keys() else ""


def cad_scale(path: Path, unit: float | None) -> float:
    """The metres in one unit of the model that Gmsh makes of the file."""
    if FORMATS[path.suffix.lower()] == "brep":
        return 1.0 if unit is None else unit
    if unit is not None and not np.isclose(UNIT_NAMES.get(stated := stated_unit(path), 0), unit):
        raise MeshError(
            f"the file states its own unit{f', {stated.lower()}' * bool(stated)}, so leave out "
            "unit=. If that is wrong, scale the mesh, as with mesh.transformed(lambda x: 1000 * x)."
        )
    return MILLIMETRE


def _whole_copy(path: Path, folder: Path) -> Path:
    """The file, or a copy of it in plain UTF-8, once it is seen to be complete."""
    form = FORMATS[path.suffix.lower()]
    raw = path.read_bytes()
    plain = raw
    if needs_recoding(path) or (form != "iges" and decoded(raw).encode() != raw):
        plain = plain_text(path).encode()
    if form == "brep":
        # OpenCASCADE finds nothing in a file whose heading ends in a blank.
        plain = re.sub(rb"(CASCADE Topology.*?)[ \t]+(?=\r?\n)", rb"\1", plain, count=1)
    if plain != raw:
        raw = plain
        path = folder / path.name
        path.write_bytes(raw)
    start, end = _FRAMES[form]
    if not re.search(start, raw[:_FRAME_BYTES]):
        raise MeshError(f"it does not start as a {form.upper()} file in plain text does.")
    if not re.search(end, raw[-_FRAME_BYTES:]):
        raise MeshError(f"it is truncated after {len(raw)} bytes. Save or copy it again.")
    return path.absolute()


def _run(
    path: Path, folder: Path, scale: float, asked: dict[str, Any], timeout: float | None
) -> Outcome:
    patience = timeout or round(_PATIENCE + _PATIENCE_PER_BYTE * path.stat().st_size)
    request = asked | {
        "kind": "cad",
        "path": str(_whole_copy(path, folder)),
        "format": FORMATS[path.suffix.lower()],
        "scale": scale,
        "one_by_one": False,
    }
    outcome = run_worker(folder, request, patience)
    if outcome.done:
        return outcome
    if outcome.report.get("stage") == "filling the solids" and len(outcome.blamed()) != 1:
        again = run_worker(folder, request | {"one_by_one": True}, patience)
        outcome = again if again.blamed() else outcome
    remedy = " Try another size= for that solid, repair it, or leave it out with omit=."
    raise MeshError(outcome.fault() + remedy * bool(outcome.blamed()))


def mesh_solids(
    path: Path, unit: float | None, meshing: Meshing, timeout: float | None
) -> tuple[MeshData, Groups]:
    """The checked mesh of a CAD file. `unit` is the one that the user gave, in metres."""
    scale = cad_scale(path, unit)
    with TemporaryDirectory() as folder:
        outcome = _run(path, Path(folder), scale, meshing.request() | {"survey": False}, timeout)
        for message in outcome.report["warnings"]:
            warn(message)
        data, groups = build(outcome.source(), scale)
    _check_measures(data, groups, outcome.report["measures"], scale)
    if pinched := pinches(data, groups):
        warn(
            f"Solids touch only along a line or at a point: {'; '.join(pinched[:_MOST_NAMED])}. "
            "What passes there depends on the size of the cells. Draw a contact area or a gap."
        )
    return data, groups.with_omitted(outcome.report["omitted"])


def _check_measures(data: MeshData, groups: Groups, exact: list[float], scale: float) -> None:
    """Warn of solids whose curved faces the cells follow too coarsely."""
    by_zone = np.bincount(data.cell_zone, cell_measures(data)[0]) / scale**data.dimension
    errors = {
        region.name: by_zone[list(region.zones)].sum() / measure - 1
        for region, measure in zip(groups.all("region"), exact, strict=True)
    }
    worst = sorted(errors, key=lambda name: -abs(errors[name]))[:_MOST_NAMED]
    missed = [
        f'"{it}" by {errors[it]:+.1%}' for it in worst if abs(errors[it]) > _MEASURE_TOLERANCE
    ]
    if missed:
        warn(f"The cells miss the volume of {', '.join(missed)}. Give a smaller size=, or order=2.")


def _thin(solids: list[dict[str, Any]]) -> list[str]:
    """The sheets that lie on a much thicker solid, or between two such, as a washer in paste."""
    thickness = {solid["name"]: solid["thickness"] for solid in solids}
    sheets = [
        solid
        for solid in solids
        if solid["is_sheet"] and sum(solid["contacts"].values()) >= _COVERED * solid["surface"]
    ]
    on_thicker = {
        sheet["name"]
        for sheet in sheets
        if 2 * sheet["thickness"] <= max(thickness[name] for name in sheet["contacts"])
    }

    def is_sandwiched(sheet: dict[str, Any]) -> bool:
        areas = [area for name, area in sheet["contacts"].items() if name in on_thicker]
        return len([area for area in areas if area >= _SANDWICHED * sheet["surface"]]) >= 2

    return [it["name"] for it in sheets if it["name"] in on_thicker or is_sandwiched(it)]


def describe_solids(path: Path, unit: float | None, timeout: float | None = None) -> str:
    """A table of a CAD file's solids, which points out those that a shell can stand in for."""
    scale = cad_scale(path, unit)
    with TemporaryDirectory() as folder:
        outcome = _run(path, Path(folder), scale, Meshing().request() | {"survey": True}, timeout)
    solids = outcome.report["solids"]
    dimension = solids[0]["entity"][0]
    thin = _thin(solids)
    rows = []
    for solid in solids:
        notes = [f"overlaps {', '.join(solid['overlaps'])}"] * bool(solid["overlaps"])
        if solid["name"] in thin:
            touched = sorted(solid["contacts"], key=lambda name: -solid["contacts"][name])
            beside = ", ".join(touched[:_MOST_NAMED]) + ", ..." * (len(touched) > _MOST_NAMED)
            notes.append(f"thin: {solid['thickness'] * scale:.3g} m thick, touching {beside}")
        measure = f"{solid['measure'] * scale**dimension:.6g} {'m²' if dimension == 2 else 'm³'}"
        rows.append((solid["name"], measure, "; ".join(notes)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"{'Faces' if dimension == 2 else 'Solids'}: {len(solids)}"]
    lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
    if thin:
        lines.append(f"A Shell can stand in for the thin ones. Read the file with omit={thin!r}.")
    if any(set(it["contacts"]) & set(thin) for it in solids if it["name"] in thin):
        lines.append("Those that lie on each other are the layers of one Shell.")
    return "\n".join(lines)
