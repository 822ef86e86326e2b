"""Checks that the bodies of a model are joined and cooled as its user seems to think."""

import numpy as np

from thinfem.algebra.components import lowest_connected
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.sparse import selection
from thinfem.base.types import Indices, Mask
from thinfem.equations.heat.equation import Heat
from thinfem.parts.discretisation import Discretisation

UNTAGGED = -1
"""The zone of the facets that are in no group."""


def _is_cooled(heat: Heat, nodes: Indices) -> Mask:
    """Whether anything cools the thermally connected body of each of some nodes."""
    trial = heat.maps.trial
    own = trial.petsc.getOwnershipRangeColumn()[0] + np.arange(trial.owned)
    pairs = heat.discretisation.pairs(heat.maps.network, heat.conducts)
    island = lowest_connected(trial, pairs, own)
    anchored = heat.maps.test.reaches(heat.cooled)
    anchored[heat.dirichlet.places] = True
    cooled = allgather_rows(heat.comm, np.unique(island[anchored]))
    # All unknowns that a node depends on have the same label, so the first will do.
    masters = trial.rows.indices[trial.rows.indptr[nodes]]
    label = trial.with_rows(selection(masters, trial.rows.shape[1]))(island)
    return np.isin(label, cooled)


def _open_seams(discretisation: Discretisation) -> list[str]:
    """A sentence on each pair of faces that touch, with nothing to join them."""
    joined: list[int] = []
    if discretisation.shells is not None:
        joined += discretisation.shells.pairing.member.nonzero()[2].tolist()
    if discretisation.setup.has_skin:
        joined.append(UNTAGGED)
    if discretisation.periodicity is not None:
        joined += np.ravel(discretisation.periodicity.zones).tolist()
    return [
        f"{first} and {second} touch but share no nodes, or only some, as on their rim. "
        "Heat and current pass between them at shared nodes alone. Join them with a "
        "Contact or a Shell, or mesh them as one."
        for first, second, zones in discretisation.mesh._touching(discretisation.bodies.cut)
        if not np.isin(zones, joined).any()
    ]


def _refuse_uncooled(heat: Heat, hint: str) -> None:
    discretisation = heat.discretisation
    nodes = discretisation.nodes
    solid = np.flatnonzero(nodes.is_physical & ~discretisation.bounding[nodes.subdomain])
    loose = np.zeros(len(nodes))
    loose[solid] = ~_is_cooled(heat, solid)
    if global_max(heat.comm, loose.any()):
        advice = "Give it a Temperature, Convection or Radiation, or join it to a body with one."
        raise ModelError(
            f"Nothing cools the body at {discretisation.worst(loose)[1]}, so it has no steady "
            f"state. {advice} {hint}".strip()
        )


def check_connections(heat: Heat, steady: bool) -> None:
    """Warn of faces that only seem joined, and refuse a steady body that nothing cools."""
    discretisation = heat.discretisation
    seams = _open_seams(discretisation)
    discretisation.notices.warn_merged(seams)
    if discretisation.setup.groups.omitted:
        from thinfem.parts.shells.omitted import warn_of_omitted

        warn_of_omitted(discretisation.setup, discretisation.shells, discretisation.notices)
    if steady:
        _refuse_uncooled(heat, seams[-1] if seams else "")
