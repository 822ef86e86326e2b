"""Reading Gmsh's .geo files."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory

from thinfem.base.errors import MeshError, suggestion
from thinfem.meshes.data import Source
from thinfem.meshes.io.cad import FORMATS, MILLIMETRE, UNIT_NAMES, stated_unit
from thinfem.meshes.io.gmsh_process import run_worker
from thinfem.meshes.io.text import decoded, needs_recoding, plain_text
from thinfem.meshes.notices import warn

_PATIENCE = 1800.0  # Seconds for which Gmsh may be silent. A script can compute anything.
_STRING = r'"([^"\n]*)"'
_COMMENT = r"//.*|/\*(?s:.*?)\*/"
_RESCALING = {"Dilate", "Affine", "OCCScaling", "OCCTargetUnit", "ScalingFactor"}


def _code(script: str) -> str:
    """A script without its comments and strings."""
    return re.sub(f"{_STRING}|{_COMMENT}", " ", script)


def _words(script: str) -> set[str]:
    return set(re.findall(r"[A-Za-z_]\w*", _code(script)))


def _named_files(path: Path) -> list[Path]:
    """The script, and the files that it and its scripts name in plain strings."""
    files = [path.resolve()]
    for file in files:
        if file == files[0] or file.suffix.lower() == ".geo":
            for name in filter(None, re.findall(f"{_STRING}|{_COMMENT}", plain_text(file))):
                known = Path(name).suffix.lower() in (".geo", *FORMATS)
                if known and (other := file.parent / name).is_file():
                    files += [other.resolve()] * (other.resolve() not in files)
    return files


def _check_used(parameters: Mapping[str, float], script: str) -> None:
    for name in parameters.keys() - _words(script):
        assigned = re.findall(r"(\w+)\s*=", _code(script))
        raise MeshError(f'it does not use a parameter "{name}".{suggestion(name, assigned)}')


def _cad_unit(path: Path, scale: float) -> str:
    """The unit to which Gmsh is to convert the CAD files that a script merges.

    Left alone, it takes millimetres. That is kept unless the files say that they are drawn in the
    unit that the user gave, and the script does not scale them itself.
    """
    files = _named_files(path)
    drawings = [it for it in files if FORMATS.get(it.suffix.lower()) in ("step", "iges")]
    scripts = [it for it in files if it.suffix.lower() not in FORMATS]
    rescales = any(_words(plain_text(script)) & _RESCALING for script in scripts)
    if not drawings or rescales or math.isclose(scale, MILLIMETRE):
        return ""
    units = {stated_unit(drawing) for drawing in drawings}
    # Gmsh cannot set the unit for IGES.
    all_step = all(FORMATS[drawing.suffix.lower()] == "step" for drawing in drawings)
    if all_step and len(units) == 1 and math.isclose(UNIT_NAMES.get(unit := units.pop(), 0), scale):
        return unit
    warn(
        f"Gmsh converts {drawings[0].name} to millimetres, but {path.name} is read in units of "
        f'{scale:g} m. Pass unit="mm", or read {drawings[0].name} itself.'
    )
    return ""


def _runnable(path: Path, folder: Path) -> Path:
    """The script, or a copy in plain UTF-8 among links to the neighbours that it may include."""
    if not needs_recoding(path):
        return path.absolute()
    copy = folder / "beside" / path.name
    copy.parent.mkdir()
    for neighbour in path.absolute().parent.iterdir():
        if neighbour.name != path.name:
            (copy.parent / neighbour.name).symlink_to(neighbour)
    copy.write_text(plain_text(path) + "\n", encoding="utf-8")
    return copy


def _is_cut_short(script: str) -> bool:
    """Whether Gmsh would stop early: of a last line with no line end, it runs one statement."""
    return bool(_code(script).rpartition("\n")[2].partition(";")[2].strip())


def _starter(runnable: Path, folder: Path) -> Path:
    """The script, or one that includes it. Gmsh runs an included file to its very end."""
    if not _is_cut_short(plain_text(runnable)):
        return runnable
    quote = "'" if '"' in str(runnable) else '"'
    starter = folder / "start.geo"
    starter.write_text(f"Include {quote}{runnable}{quote};\n", encoding="utf-8")
    return starter


def _check_merged(path: Path) -> None:
    """Refuse a merged script of which Gmsh would drop the end."""
    for script in (it for it in _named_files(path) if it.suffix.lower() not in FORMATS):
        for name in re.findall(rf'Merge\s*"([^"\n]*\.geo)"|{_COMMENT}', plain_text(script)):
            merged = script.parent / name
            if merged.is_file() and _is_cut_short(plain_text(merged)):
                raise MeshError(
                    f"the last line of {merged.name} has no line end, so Gmsh runs only its first "
                    "statement. Add one, or use Include in the place of Merge."
                )


def _scripts_run(path: Path, log: bytes) -> str:
    """The text of the script and of all that Gmsh included, whose names it may have computed."""
    logged = re.findall(r"Including '(.*)'|Reading '(.*\.geo)'", decoded(log))
    files = [*_named_files(path), *(Path(included or merged) for included, merged in logged)]
    scripts = [it for it in files if it.is_file() and it.suffix.lower() not in FORMATS]
    return "\n".join(map(plain_text, scripts))


def read_geo(
    path: Path, parameters: Mapping[str, float], scale: float, timeout: float | None
) -> Source:
    """The mesh that a .geo file describes, with some of its constants set."""
    for name, value in parameters.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise MeshError(f'the parameter "{name}" must be a finite number, not {value!r}.')
    script = plain_text(path)
    if not _words(script) & {"Include", "Merge"}:
        _check_used(parameters, script)
    _check_merged(path)
    with TemporaryDirectory() as folder:
        runnable = _runnable(path, Path(folder))
        request = {
            "kind": "geo",
            "path": str(_starter(runnable, Path(folder))),
            "parameters": {name: float(value) for name, value in parameters.items()},
            "cad_unit": _cad_unit(path, scale),
        }
        try:
            outcome = run_worker(Path(folder), request, timeout or _PATIENCE)
        except MeshError as error:
            raise MeshError(str(error).replace(str(runnable), path.name)) from None
        if not outcome.done and not outcome.status and "failure" not in outcome.report:
            raise MeshError("it ends Gmsh before the mesh can be taken. Remove its Exit command.")
        if not outcome.done:
            raise MeshError(outcome.fault())
        if parameters:
            _check_used(parameters, _scripts_run(path, outcome.log))
        return outcome.source()
