"""A warning on the thin solids of a CAD file that were omitted, and got no shell."""

import numpy as np

from thinfem.base.arrays import sum_by
from thinfem.base.log import Notices
from thinfem.base.parallel import global_sum
from thinfem.base.types import Mask
from thinfem.model.periodic import Periodic
from thinfem.model.setup import Setup
from thinfem.model.weak_form import WeakForm
from thinfem.parts.shells.interfaces import conditioned_zones
from thinfem.parts.shells.part import Shells

_GRAZED = 1e-6
"""A shell that covers no more than this share of a zone only ends at its rim."""


def _served_zones(setup: Setup, shells: Shells | None) -> Mask:
    """Which facet zones have a statement, or lie at least partly under a shell. Collective."""
    served = conditioned_zones(setup)
    served |= setup.mask(Periodic, WeakForm)[setup.first_face :][: len(served)]
    if shells is None:
        return served
    pairing = shells.pairing
    interfaces = pairing.interfaces
    faces = shells.bodies.faces
    areas = np.column_stack([faces.size * (1 - pairing.exposed), faces.size])
    covered, whole = global_sum(shells.parts.comm, sum_by(faces.zone, areas, len(served))).T
    coated = interfaces.sides[interfaces.are("coating"), 0].any(axis=0)
    return np.asarray(served | coated | (covered > _GRAZED * whole))


def warn_of_omitted(setup: Setup, shells: Shells | None, notices: Notices) -> None:
    """Tell of the faces on which an omitted sheet lay, if nothing acts on them. Collective."""
    groups = setup.groups
    served = _served_zones(setup, shells)
    bare = [
        f'"{boundary.name}"'
        for names in groups.omitted.values()
        for boundary in groups.matching(names, "boundary")
        if not served[list(boundary.zones)].any()
    ]
    if bare:
        listed = ", ".join(bare[:10]) + " and more" * (len(bare) > 10)
        notices.warn(
            f"No Shell stands in for an omitted solid at {listed}, so no heat passes there. Add "
            "one, or a condition. If that is meant, say so with a HeatFlux of 0."
        )
