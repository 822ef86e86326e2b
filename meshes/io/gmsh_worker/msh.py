"""Reading a user's .msh file, on which Gmsh may crash if it is damaged."""

import pickle
from pathlib import Path

import gmsh

from .arrays import arrays_of
from .job import Job, Refusal
from .msh_counts import check_counts


def _nodes_of(kind: int) -> int:
    try:
        return int(gmsh.model.mesh.getElementProperties(kind)[3])
    except Exception:
        raise Refusal(f"it has elements of the unknown type {kind}.") from None


def load_msh(job: Job) -> None:
    """Leave the file's arrays in the job's folder."""
    path = job.request["path"]
    # Version 2 tags each element, but Gmsh spreads a tag over the element's whole entity, and
    # other programs write one entity for everything. So the tags are read as the entities.
    by_element = job.request["version"] < 3
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    # Converting the partitions of such a file would number those entities anew.
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.option.setNumber("General.AbortOnError", 2)
    job.begin("reading the file")
    check_counts(Path(path), _nodes_of)
    try:
        gmsh.merge(path)
        arrays = arrays_of(gmsh.model, by_element)
    except Exception as error:
        reason = str(error).replace(path, job.request["name"])
        raise Refusal(
            f"it is damaged. Gmsh reports: {reason or 'a count is too large for the memory'}"
        ) from None
    with (job.folder / "arrays.pickle").open("wb") as file:
        pickle.dump(arrays, file)
