"""The two faces of each `Periodic`, laid against each other."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.log import Notices
from thinfem.base.parallel import allgather_rows, global_sum
from thinfem.base.types import Indices
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.overlap import Overlap
from thinfem.coupling.mortar.periodic import Motion, areas, facets_of, motions, overlap_of, twins
from thinfem.meshes.shapes import place
from thinfem.model.periodic import Periodic
from thinfem.model.setup import Setup
from thinfem.parts.bodies import Bodies

_WHOLE = 0.99
"""Two meshes of one outline, if it is curved, may cover each other by no more than this share."""

_MOSTLY = 0.9
"""Below this share, they are different faces."""


@dataclass(frozen=True)
class PeriodicPair:
    """Two periodic faces. The *near* one is the finer, and takes its values from the *far* one.

    Attributes:
        zones: The facet zones of the near face, and those of the far one.
        motion: What moves the far face onto the near one.
        near: This rank's facets of the near face.
        far: The whole far face, moved.
        twins: If the meshes match, the addresses (2, n) that coincide, the same on all ranks.
        overlap: If they do not, that of `near` and `far`.
    """

    statement: Periodic
    zones: tuple[Indices, Indices]
    motion: Motion
    near: Faces
    far: Faces
    twins: Indices | None = None
    overlap: Overlap | None = None


def _whole_face(bodies: Bodies, zones: Indices, label: str) -> Faces:
    """The facets of all ranks in some zones, in the mesh's order. Collective."""
    mine = bodies.faces[np.isin(bodies.faces.zone, zones)]
    faces = mine.apply(partial(allgather_rows, bodies.comm))
    if faces.side.any():
        raise ModelError(f"{label}: it names facets inside the mesh. Give outer boundaries.")
    return faces[np.argsort(faces.index)]


def _described(bodies: Bodies, faces: Faces, dimension: int) -> str:
    area = areas(facets_of(bodies.facets, faces))
    centre = area @ faces.vertices.mean(axis=1) / area.sum()
    return f"{area.sum():.4g} {('', 'm', 'm²')[dimension - 1]} around {place(centre[:dimension])}"


def pair_of(statement: Periodic, setup: Setup, bodies: Bodies, notices: Notices) -> PeriodicPair:
    """Find the motion, and match or intersect the facets. Collective."""
    like = bodies.facets
    label = statement._label
    zones = statement._zones(setup.groups)
    near, far = sides = [_whole_face(bodies, it, label) for it in zones]
    if len(far) > len(near):
        near, far, zones = far, near, (zones[1], zones[0])
    mine = bodies.faces[np.isin(bodies.faces.zone, zones[0])]
    candidates = motions(like, far, near, setup.dimension)
    for motion in candidates:
        moved = motion.moved(far)
        if (across := twins(like, near, moved)) is not None:
            pairs = np.unique(np.stack([near.dofs.ravel(), across.ravel()]), axis=1)
            return PeriodicPair(statement, zones, motion, mine, moved, twins=pairs)

    larger = max(areas(facets_of(like, it)).sum() for it in sides)
    best = None
    covered = _MOSTLY
    for motion in candidates if setup.dimension > 1 else []:
        moved = motion.moved(far)
        overlap = overlap_of(like, mine, moved)
        share = global_sum(bodies.comm, overlap.area.sum()) / larger
        if share > covered:
            best = PeriodicPair(statement, zones, motion, mine, moved, overlap=overlap)
            covered = share
        if covered > _WHOLE:
            break
    if best is None:
        first, second = (_described(bodies, it, setup.dimension) for it in sides)
        raise ModelError(
            f"{label}: no translation or rotation maps one boundary onto the other. The first has "
            f"{first}, and the second {second}. Give two faces of the same shape, and a Periodic "
            "of its own for each direction."
        )
    if covered <= _WHOLE:
        notices.warn(
            f"{label}: the boundaries cover only {covered:.1%} of each other, and the rest is "
            "insulated. Check their shapes, or refine their curved outlines."
        )
    return best
