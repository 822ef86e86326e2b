"""The worker's entry point."""

import sys
import threading
from pathlib import Path

import gmsh

from .cad import mesh_cad
from .job import GmshFailure, Job, Refusal
from .msh import load_msh


def _mesh_geo(job: Job) -> None:
    """Run a .geo file, and mesh it unless it did so itself."""
    parameters = job.request["parameters"]
    for name, value in parameters.items():
        gmsh.parser.setNumber(name, [value])
    gmsh.option.setString("Geometry.OCCTargetUnit", job.request["cad_unit"])
    # The file may silence the terminal, so its errors are collected apart from the log.
    gmsh.logger.start()
    try:
        gmsh.merge(job.request["path"])
        for name, value in parameters.items():
            if list(gmsh.parser.getNumber(name)) != [value]:
                raise Refusal(
                    f'the file overwrites the parameter "{name}". '
                    f"Declare it as DefineConstant[ {name} = ... ];"
                )
        gmsh.option.setNumber("General.Terminal", 1)
        dimension = gmsh.model.getDimension()
        if dimension > 0 and not len(gmsh.model.mesh.getElementTypes(dimension)):
            gmsh.model.mesh.generate(dimension)
    finally:
        errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
        if errors:
            raise Refusal("Gmsh reports: " + errors[0].removeprefix("Error: "))
    for _, entity in gmsh.model.getEntities(dimension) if dimension > 0 else []:
        if not len(gmsh.model.mesh.getElementTypes(dimension, entity)):
            raise Refusal(f"Gmsh made no cells in entity {entity} of dimension {dimension}.")
    job.save_mesh()


def main() -> None:
    """Do the job in the folder that the last argument names."""
    job = Job(Path(sys.argv[-1]))
    threading.Thread(target=job.watch, daemon=True).start()
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 1)
    # Errors are logged, since an exception from the threaded meshing loops would abort Gmsh.
    gmsh.option.setNumber("General.AbortOnError", 1)
    try:
        {"geo": _mesh_geo, "cad": mesh_cad, "msh": load_msh}[job.request["kind"]](job)
        job.report(done=True)
    except Refusal as refusal:
        job.report(refusal=str(refusal))
    except GmshFailure:
        job.report(failure="")
    except Exception as error:
        job.report(failure=str(error) or type(error).__name__)
