"""Feet: the spreading resistance between the end of a wire and what it is bonded to.

A foot is a level disc of the wire's radius. It feeds the mesh at that disc, and feels the mean over
a circle on the surface that is wide enough for the mesh to resolve. The resistance between the two
is that of the layers under the foot, so the sum does not follow the mesh.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.base.arrays import Columns, dot, norm
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.images import BLUR, blurred
from thinfem.coupling.lines.spreading import Stacks, fall_at, falls
from thinfem.fem import boxes
from thinfem.fem.tracing import OUTSIDE
from thinfem.parts.parts import Field
from thinfem.parts.wires.contacts import Contacts
from thinfem.parts.wires.footprints import ANGLES, SPOKES, Footprints, place_feet
from thinfem.parts.wires.surroundings import Surroundings

_PERFECT = 1e12
"""A perfect conductor, and a fixed boundary, conduct so many times better than the bonded layer."""

_CONTACT = 1e-6
"""A contact counts as a layer of so many radii, which is too thin to conduct along itself."""

_EDGE = 1.43
"""An edge at d doubles the resistance beyond 2 d, where its image lies. Counting the spokes that
are left gives the same if each ends this many times sooner than it does."""

_FILM = 0.1
"""Layers are mere films on one whose first radius has over ten times their resistance."""

_NUDGE = 1e-3
_NEGLIGIBLE = 2e-3
"""A layer with a smaller share in a foot's conductance gets no link of its own."""


def _along_and_across(around: Surroundings, field: Field, prints: Footprints) -> list[Floats]:
    """The conductivities of the layers under the feet, along the surface and across it."""
    layers = prints.layers
    across = along = around.conductivity(field)[layers.subdomain]
    if field == "heat":
        stated = np.r_[around.typical_of([it.along for it in around.setup.subdomains]), 0]
        along = np.where(stated > 0, stated, around.thermal)[layers.subdomain]
        if around.anisotropic.any():
            where = np.nonzero(around.anisotropic[layers.subdomain])
            tensor = around.tensors(layers.subdomain[where], layers.x[where])
            frame = prints.frame[where[0]]
            normal = np.cross(frame[:, 0], frame[:, 1])
            across[where] = dot(normal, dot(tensor, normal[:, None]))
            along[where] = np.sqrt(np.linalg.det(tensor) / across[where])
    return [along, across]


def _stacks(around: Surroundings, field: Field, prints: Footprints, radius: Floats) -> Stacks:
    """The layers as isotropic ones, in units of the radius and the bonded layer's conductivity."""
    layers = prints.layers
    along, across = _along_and_across(around, field, prints)
    thickness = layers.thickness / radius[:, None, None]
    with np.errstate(invalid="ignore"):
        conductivity = np.sqrt(along * across)
        thickness = thickness * np.sqrt(np.nan_to_num(along / across, nan=1))
    contact = thickness == 0
    conductivity *= np.where(contact, _CONTACT * radius[:, None, None], 1)
    thickness[contact] = _CONTACT
    if around.shells is not None:
        tied = np.isin(layers.subdomain, around.shells.tied(field))
        conductivity = np.where(tied, conductivity[:, :1, :1], conductivity)

    gap = layers.subdomain == OUTSIDE
    ending = np.nonzero(gap & (np.cumsum(gap, axis=2) == 1) & np.isfinite(np.roll(thickness, 1, 2)))
    boundary = around.fixed_boundary(field, layers.x[ending], 0.01 * radius[ending[0]])
    conductivity[ending] = np.where(boundary >= 0, np.inf, 0)
    thickness[gap] = np.inf

    bonded = around.conductivity(field)[layers.subdomain[:, :1, :1]]
    with np.errstate(invalid="ignore", divide="ignore"):
        conductivity = np.nan_to_num(conductivity / bonded, nan=1).clip(0, _PERFECT)
    conductivity[:, 0, 0] = np.where(conductivity[:, 0, 0] > 0, conductivity[:, 0, 0], 1)
    used = np.flatnonzero(conductivity.any(axis=(0, 1))).max(initial=0) + 1
    # Rounded, so that feet on the same layers share one integral.
    return Stacks(
        *(it[..., :used].astype(np.float32).astype(float) for it in (conductivity, thickness))
    )


def _shares(stacks: Stacks, distance: Floats, fall: Floats) -> Floats:
    """Each layer's share in the conductance 1 / fall, by how much that grows with its conductivity.

    Links of these shares, each under its layer's own law, follow the laws to first order.
    """
    shares = np.zeros(stacks.conductivity.shape)
    for side, number in np.ndindex(shares.shape[1:]):
        rows = np.flatnonzero(stacks.conductivity[:, side, number] > 0)
        nudged = stacks[rows]
        nudged.conductivity[:, side, number] *= 1 + _NUDGE
        if len(rows):
            shares[rows, side, number] = fall[rows] / fall_at(falls(nudged), distance[rows]) - 1
    shares[(shares < _NEGLIGIBLE * _NUDGE) | (stacks.conductivity >= _PERFECT)] = 0
    shares[:, 0, 0] += 1e-9 * _NUDGE
    return shares / shares.sum(axis=(1, 2), keepdims=True)


def _level_layers(stacks: Stacks, prints: Footprints, landed: Mask) -> tuple[Indices, Indices]:
    """Pairs of a foot and a subdomain under it, which is bonded or lies beneath mere films."""
    conductivity = stacks.conductivity[:, 0].clip(1e-100)
    thickness = stacks.thickness[:, 0]
    covering = np.zeros(thickness.shape)
    covering[:, 1:] = np.cumsum(thickness / conductivity, axis=1)[:, :-1]
    is_level = covering <= _FILM * thickness.clip(max=1) / conductivity
    layers = prints.layers.apply(lambda column: column[:, 0, : thickness.shape[1]])
    is_solid = (layers.subdomain != OUTSIDE) & (layers.thickness > 0)
    foot, layer = np.nonzero(landed[:, None] & is_level & is_solid)
    return foot, layers.subdomain[foot, layer]


def _crowding(table: Floats, prints: Footprints, radius: Floats) -> Floats:
    """What is added to the fall within the circle because the surface ends along some spokes."""
    reach = np.sort(prints.reach, axis=1)
    ends = np.where(reach < prints.circle[:, None], reach / _EDGE, prints.circle[:, None])
    ends = np.column_stack([ends, prints.circle]) / radius[:, None]
    falls_there = np.column_stack([fall_at(table, distance.clip(1)) for distance in ends.T])
    ended = np.arange(1, SPOKES + 1)
    added = np.diff(falls_there, axis=1) @ (ended / (SPOKES - ended).clip(1))
    # Within a pad that is hardly larger than a cell, the mesh decides which way the flow goes.
    return np.where(prints.circle < prints.wanted, 0, added)


@dataclass(frozen=True)
class _Neighbours(Columns):
    """Feet within the circles of others on the same surface.

    Attributes:
        own: The foot that has the circle, among this rank's.
        other: The foot within it, among those of all ranks.
        distance: Between the two.
    """

    own: Indices
    other: Indices
    distance: Floats


def _neighbours(around: Surroundings, feet: Contacts, prints: Footprints) -> _Neighbours:
    comm = around.comm
    theirs = feet.apply(lambda column: allgather_rows(comm, column))
    first = sum(comm.allgather(len(feet))[: comm.rank])
    landed = np.flatnonzero(~feet.embedded)
    reach = prints.circle[landed, None]
    own, other = boxes.containing((feet.x[landed] - reach, feet.x[landed] + reach), theirs.x)
    own = landed[own]
    offset = theirs.x[other] - feet.x[own]
    flat = dot(prints.frame[own], offset[:, None])
    distance = norm(flat)
    angle = np.arctan2(flat[:, 1], flat[:, 0]) - ANGLES[0]
    spoke = np.rint(angle * SPOKES / (2 * np.pi)).astype(int) % SPOKES
    keep = (other != first + own) & (theirs.subdomain[other] == feet.subdomain[own])
    keep &= distance < np.minimum(prints.circle[own], prints.reach[own, spoke])
    keep &= dot(theirs.normal[other], feet.normal[own]) > 0.5
    return _Neighbours(own, other, distance)[keep]


def add_feet(
    around: Surroundings,
    feet: Contacts,
    number: Indices,
    end: Indices,
    radius: Floats,
    active: dict[Field, Mask],
) -> tuple[Indices, Indices]:
    """Link ends to their contacts. Collective.

    Two links in series make up a foot. The first holds what the mesh leaves out, and with it the
    Joule heat. The second makes up for reading on the circle, and its drop tells neighbours how
    much this foot carries.

    Args:
        around: The rest of the model.
        feet: The contacts.
        number: Of their ends.
        end: The addresses of those.
        radius: Of their wires.
        active: For each field, the feet that conduct.

    Returns:
        Pairs of a foot and a subdomain whose top has that foot's temperature.
    """
    parts, comm = around.parts, around.comm
    level = np.zeros(0, int), np.zeros(0, int)
    if not global_max(comm, len(feet)):
        return level
    prints = place_feet(around, feet, radius)
    end_number = 2 * around.setup.wire_numbers[number // 2] + number % 2
    keys = hash_key(end_number, np.arange(2, 5)[:, None], Salt.FOOT)
    near, middle, far = parts.numbering.add(keys)
    parts.both.constraints.add(near, end, 1.0)
    neighbours = _neighbours(around, feet, prints)
    blur = BLUR * prints.width / around.bodies.degree
    # A circle that had to shrink reads the mesh's blurred image of the source.
    read_at = np.where(prints.circle < prints.wanted, blurred(prints.circle, blur), prints.circle)
    read_at = np.maximum(np.minimum(read_at, prints.wanted) / radius, 1.1)

    for field, conducts in active.items():
        network = parts.only[field]
        conductivity = around.conductivity(field)
        for means in prints.means:
            means.constrain(network.constraints, far, conducts, "trial")
        for means in prints.deposits:
            means.constrain(network.constraints, far, conducts, "test")
        if field == "heat":
            # Joule heat in a foot that takes no heat itself goes to the wire.
            network.constraints.add(np.stack([middle, far])[:, ~conducts], end[~conducts], 1.0)

        stacks = _stacks(around, field, prints, radius)
        if field == "heat":
            level = _level_layers(stacks, prints, conducts & ~feet.embedded)
        table = falls(stacks)
        fall = fall_at(table, read_at)
        shares = _shares(stacks, read_at, fall)
        total = fall + shares[:, 0, 0] * _crowding(table, prints, radius)
        unresolved = fall_at(table, blurred(radius, 0.6 * blur) / radius)
        first = unresolved.clip(0.1 * total, 0.9 * total)
        second = total - first

        perfect = conductivity[feet.subdomain] == np.inf
        foot, side, layer = np.nonzero(shares * conducts[:, None, None])
        subdomain = prints.layers.subdomain[foot, side, layer]
        tied = np.isin(subdomain, [] if around.shells is None else around.shells.tied(field))
        plain = ~perfect[foot] & ~tied & (subdomain != OUTSIDE)
        subdomain = np.where(plain, subdomain, feet.subdomain[foot])
        ratio = np.ones(len(foot))
        ratio[plain] = conductivity[feet.subdomain[foot[plain]]] / conductivity[subdomain[plain]]
        weight = shares[foot, side, layer] * ratio * radius[foot]
        x = prints.layers.x[foot, side, layer]
        for dofs, resistance in (((near, middle), first), ((middle, far), second)):
            links = parts.link(np.stack(dofs)[:, foot], weight / resistance[foot], subdomain, x)
            network.links.append(links)

        # The mean over a circle misses the peak of another foot within it.
        own, other = neighbours.own, neighbours.other
        apart = np.maximum(neighbours.distance / radius[own], 2)
        missed = (fall[own] - fall_at(table[own], apart)).clip(0) / radius[own]
        their_drop = allgather_rows(comm, np.column_stack([middle, far]))[other]
        their_conductance = allgather_rows(comm, (conducts & ~perfect) * radius / second)[other]
        factor = conducts[own] * missed * their_conductance
        network.constraints.add(near[own, None], their_drop, factor[:, None] * [-1, 1], "trial")
    return level
