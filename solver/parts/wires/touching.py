"""Warnings for wires that meet a conductor between their ends, where they have no bond."""

import numpy as np
import scipy

from thinfem.base.arrays import dot, first_of_each, norm, unit
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.paths import NAMED_REACH
from thinfem.coupling.lines.sampler import ASKEW
from thinfem.fem.tracing import OUTSIDE
from thinfem.model.wires import Ribbon
from thinfem.parts.wires.contacts import LEAK, TOUCH, Contacts
from thinfem.parts.wires.part import Wires
from thinfem.parts.wires.surroundings import NO_SHELL

_STRAIGHT = 1e-3
"""A wire that turns by a smaller angle at a node does not bend there."""

_OBLIQUE = 1.5
"""Rays are so many radii long, to reach a face where a bend leans by up to 45° against it."""

_RUN_UP = 0.01
"""Rays start so many radii inside the bend, whose node may lie on the face itself."""

_AT_FOOT = 2.0
"""A place within so many radii of an end is part of that end's bond."""


def _place(x: Floats) -> str:
    return f"({', '.join(f'{value:.4g}' for value in x)}) m"


def _warn_of_pierced_shells(wires: Wires, contacts: Contacts) -> Indices:
    """Tell of wires that pass through a conducting shell other than at a foot, and give them."""
    around, mesh = wires.around, wires.mesh
    subdomains = around.setup.subdomains
    conducts = np.array([it.kind == "layer" and it.conducts for it in subdomains])
    if around.shells is None or not conducts.any():
        return np.zeros(0, int)
    first = mesh.segments.node
    layers = around.shells.pierce((mesh.x[first], mesh.x[first + 1]))
    layers = layers[conducts[layers.subdomain]]
    start = first[layers.ray]
    wire = mesh.wire[first[layers.ray]]
    x = mesh.x[start] + layers.entry[:, None] * unit(mesh.x[start + 1] - mesh.x[start])
    # The two ends of a wire follow each other.
    end = np.searchsorted(mesh.ends.number, 2 * wire)[:, None] + np.arange(2)
    distance = norm(mesh.ends.x[end] - x[:, None]) / wires.outer_radius[wire, None]
    at_foot = np.where(contacts.shell[end] == layers.shell[:, None], NAMED_REACH, 1e-3) >= distance
    rows = np.column_stack([wire, layers.shell, x])[~at_foot.any(axis=1)]
    rows = allgather_rows(around.comm, rows[np.lexsort(rows.T[::-1])])
    piercing = np.unique(rows[:, 0]).astype(int)
    for row in rows[:1]:
        wires.warn(
            piercing,
            f"it passes through {around.setup.interfaces[int(row[1])]._label} at "
            f"{_place(row[2:])}, which conducts, but is not bonded to it. If they touch, end the "
            "wire on the shell and start another there.",
        )
    return piercing


def _bends(wires: Wires, chosen: Mask) -> tuple[Indices, Floats]:
    """The segments of some wires that begin at a bend, and the unit vectors out of those bends."""
    mesh = wires.mesh
    node = mesh.segments.node
    tangent = unit(mesh.x[node + 1] - mesh.x[node])
    outwards = np.roll(tangent, 1, axis=0) - tangent
    follows = np.diff(node, prepend=-2) == 1
    bent = np.flatnonzero(follows & (norm(outwards) > _STRAIGHT) & chosen[mesh.wire[node]])
    return bent, unit(outwards[bent])


def _half_thickness(wires: Wires) -> Floats:
    """How close each wire's centre comes to a face that it lies on. A ribbon lies flat."""
    bare = [
        min(it.width, it.thickness) / 2 if isinstance(it, Ribbon) else it.radius
        for it in wires.around.setup.wires
    ]
    return np.array(bare) + wires.outer_radius - wires.radius


def _touches(wires: Wires, chosen: Mask) -> tuple[Indices, Indices]:
    """The nodes at which some wires rest on a conductor, and its subdomain. Collective.

    A wire that comes down on a face and leaves it again, or goes on along it, bends away from it.
    So one ray out of each bend finds the face.
    """
    around, mesh = wires.around, wires.mesh
    segment, outwards = _bends(wires, chosen)
    node = mesh.segments.node[segment]
    radius = _half_thickness(wires)[mesh.wire[node]]
    start = mesh.x[node] + _RUN_UP * radius[:, None] * (0.01 * ASKEW - outwards)
    strata = around.strata((start, start + _OBLIQUE * radius[:, None] * outwards))

    leading = np.diff(strata.ray, prepend=-1) != 0
    medium = np.full(len(node), OUTSIDE)
    medium[strata.ray[leading]] = strata.subdomain[leading]
    is_contact = (strata.shell != NO_SHELL) & (strata.thickness == 0)
    foreign = around.material[strata.subdomain] != around.material[medium[strata.ray]]
    met = np.flatnonzero(foreign & (strata.subdomain != OUTSIDE) & ~is_contact)
    faces = strata[met[first_of_each(strata.ray[met], met)]]
    ray = faces.ray

    height = faces.distance * np.abs(dot(outwards[ray], faces.normal)) - _RUN_UP * radius[ray]
    # A wire that enters a conductor is in contact with it along its length.
    inside = around.electrical[mesh.segments.zone[segment[ray, None] - np.arange(2)]].max(axis=1)
    own = around.electrical[wires.subdomain[mesh.wire[node[ray]]]]
    conducts = around.electrical[faces.subdomain] > np.maximum(inside, LEAK * own.clip(max=1e10))
    touches = conducts & (height <= TOUCH * radius[ray])
    return node[ray[touches]], faces.subdomain[touches]


def _warn_of_stitches(wires: Wires, told: Indices) -> None:
    """Tell of bare wires that rest on a conductor away from all ends. It may be a weld, or not."""
    around, mesh = wires.around, wires.mesh
    setup = around.setup
    conducts = around.electrical > 0
    bare = np.array([conducts[setup.subdomains_of[wire]].all() for wire in setup.wires])
    bare[told] = False
    if not bare.any():
        return
    node, subdomain = _touches(wires, bare)
    if not global_max(around.comm, len(node)):
        return
    wire, x = mesh.wire[node], mesh.x[node]
    to_ends, _ = scipy.spatial.KDTree(allgather_rows(around.comm, mesh.ends.x)).query(x)
    rows = np.column_stack([wire, subdomain, x])[to_ends > _AT_FOOT * wires.outer_radius[wire]]
    rows = allgather_rows(around.comm, rows)
    for row in rows[:1]:
        wires.warn(
            np.unique(rows[:, 0]).astype(int),
            f"it touches {setup.subdomains[int(row[1])].label} at {_place(row[2:])}, which "
            "conducts, but only its ends are bonded. For a stitch, end the wire there and start "
            "another. For a wedge, end it at the heel.",
        )


def warn_of_touching(wires: Wires, contacts: Contacts) -> None:
    """Tell of wires that pass through a conducting shell, or rest on a conductor. Collective."""
    _warn_of_stitches(wires, _warn_of_pierced_shells(wires, contacts))
