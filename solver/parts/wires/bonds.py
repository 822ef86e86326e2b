"""Connects the ends of wires to other wires, fixed boundaries, shells and bodies."""

from collections.abc import Iterable

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import first_of_each, unit
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Indices, Mask
from thinfem.coupling.lines.paths import NAMED_REACH
from thinfem.fem.tracing import OUTSIDE
from thinfem.model.conditions import Temperature
from thinfem.model.terminals import Current, Voltage
from thinfem.parts.parts import DirichletNodes, Field
from thinfem.parts.wires.contacts import LEAK, Contacts, find_contacts
from thinfem.parts.wires.feet import add_feet
from thinfem.parts.wires.names import name_of
from thinfem.parts.wires.part import Wires
from thinfem.parts.wires.touching import warn_of_touching

NOTHING = -1

_LEVEL = 1e-5
"""A boundary and a contact whose distances differ by less than so many radii are one face."""

_WEAK = 0.1
"""Around a joint, a body with less than this share of the wire's conductivity takes no foot."""


def _join(wires: Wires) -> tuple[Indices, Indices]:
    """Make joined ends copies of their hosts' nodes.

    Returns:
        For each end, the wire that it meets or -1; and its host's address, or else its own.
    """
    mesh = wires.mesh
    comm = wires.parts.comm
    hosted = np.flatnonzero(np.isin(mesh.joints[:, 0], mesh.wire))
    guests, hosts = allgather_rows(
        comm, np.column_stack([hosted, wires.dofs[mesh.joints[hosted, 1]]])
    ).T
    host = np.full(len(mesh.joints), NOTHING)
    host[guests] = hosts
    number = mesh.ends.number
    dofs = wires.dofs[mesh.ends.node]
    joined = host[number] != NOTHING
    wires.parts.both.constraints.add(dofs[joined], host[number[joined]], 1.0)
    # An end on which others end meets the first of those.
    first_guest = dict(zip(hosts[::-1].tolist(), guests[::-1] // 2, strict=True))
    visited = np.array([first_guest.get(dof, NOTHING) for dof in dofs.tolist()], np.int64)
    return np.where(joined, mesh.joints[number, 0], visited), np.where(joined, host[number], dofs)


def _refuse_out_of_reach(wires: Wires, missed: Mask) -> None:
    ends = wires.mesh.ends
    rows = np.column_stack([ends.number, ends.x])[missed]
    for number, *x in allgather_rows(wires.parts.comm, rows[:1])[:1]:
        wire, side = divmod(int(number), 2)
        raise ModelError(
            f"{wires.paths[wire].label}: its {('start', 'end')[side]} at "
            f"({', '.join(f'{value:.4g}' for value in x)}) m is to be bonded to "
            f'"{wires.targets[int(number)].name}", which is not within {NAMED_REACH:g} radii of '
            "it. Move it there, and check the order of the two names in bonds=."
        )


def _holding(wires: Wires, field: Field, contacts: Contacts, stated: Mask) -> Indices:
    """The boundary that holds each end in a field, or -1. Nothing may lie between the two."""
    ends = wires.mesh.ends
    around = wires.around
    radius = wires.outer_radius[ends.number // 2]
    reach = np.minimum(radius, contacts.clearance + _LEVEL * radius)
    boundary = around.fixed_boundary(field, ends.x, reach)
    fixes = around.setup.mask(*((Temperature,) if field == "heat" else (Voltage, Current)))
    for row in np.flatnonzero(stated):
        target = wires.targets[ends.number[row]]
        zones = target.subdomains[fixes[target.subdomains] & target.holds]
        if len(zones) and boundary[row] not in zones:
            boundary[row] = zones[0]
        elif not len(zones) and field == "current" and not target.holds:
            boundary[row] = NOTHING
    return boundary


def _warn_of_loose_ends(wires: Wires, loose: Mask, contacts: Contacts) -> None:
    ends, setup = wires.mesh.ends, wires.around.setup
    rows = np.column_stack([ends.number, contacts.subdomain, ends.x])[loose]
    rows = allgather_rows(wires.parts.comm, rows)
    for number, subdomain, *x in rows[:1]:
        wire, side = divmod(int(number), 2)
        place = "open air" if subdomain == OUTSIDE else setup.subdomains[int(subdomain)].label
        more = f" So it is with {len(rows) - 1} more end{'s' * (len(rows) > 2)}."
        wires.notices.warn(
            f"{wires.paths[wire].label}: its {('start', 'end')[side]} at "
            f"({', '.join(f'{value:.4g}' for value in x)}) m is not bonded to any conductor, so "
            f"no current passes there. It meets only {place}. Move it onto a conductor or a "
            f"terminal, or name one with bonds=.{more * (len(rows) > 1)}"
        )


def _shared(wires: Wires, dofs: Indices, contacts: Contacts, facing: Mask) -> Mask:
    """The ends that stand on the foot of another, as the two halves of a stitch do. Collective.

    Of joined ends on one surface, that of the thickest wire has the foot.

    Args:
        wires: The part.
        dofs: For each end, its address or that of the node to which it is joined.
        contacts: What each end meets.
        facing: The ends that could have a foot.
    """
    comm = wires.parts.comm
    number = wires.mesh.ends.number
    rows = np.column_stack([number, dofs, contacts.subdomain])[facing]
    theirs, joint, subdomain = allgather_rows(comm, rows).T
    place = hash_key(joint, subdomain)[: len(theirs)]
    kept = first_of_each(place, -wires.radius[theirs // 2], theirs)
    return facing & ~np.isin(number, theirs[kept])


def _note_feet(wires: Wires, end: Indices, subdomain: Indices) -> None:
    """Tell all ranks which subdomains have the temperature of which of this rank's ends."""
    node = wires.mesh.ends.node[end]
    rows = np.column_stack([wires.mesh.wire[node], wires.number[node], subdomain])
    for wire, number, under in allgather_rows(wires.parts.comm, rows).tolist():
        wires.feet[wire].append([number, under])


def _names(wires: Wires, subdomain: Indices) -> list[list[str | None]]:
    """For each wire, the names of the subdomains that its two ends are bonded to. Collective."""
    ends, setup = wires.mesh.ends, wires.around.setup
    bonded = np.full(2 * len(wires.paths), NOTHING)
    number, found = allgather_rows(wires.parts.comm, np.column_stack([ends.number, subdomain])).T
    bonded[number] = found
    known = {int(it): name_of(setup, int(it)) for it in np.unique(bonded[bonded != NOTHING])}
    names = [known.get(it) for it in bonded.tolist()]
    for end, target in wires.targets.items():
        names[end] = target.name
    return [names[start : start + 2] for start in range(0, len(names), 2)]


def add_bonds(wires: Wires, fields: Iterable[Field]) -> list[list[str | None]]:
    """Bond all ends, and give the two names for each wire. Collective.

    Raises:
        ModelError: An end is too far from what its wire names.
    """
    around = wires.around
    parts = wires.parts
    ends = wires.mesh.ends
    if around.setup.dimension < 3:
        return [[None, None] for _ in wires.paths]
    wire = ends.number // 2
    own, radius = wires.subdomain[wire], wires.outer_radius[wire]
    partner, joint = _join(wires)
    contacts = find_contacts(around, ends, radius, own, wires.targets)
    targets = [wires.targets.get(number) for number in ends.number.tolist()]
    stated = np.array([it is not None for it in targets], bool)
    to_wire = np.array([it is not None and it.wire is not None for it in targets], bool)
    to_boundary = np.array([it is not None and it.holds for it in targets], bool)
    touches = contacts.subdomain != OUTSIDE
    missed = stated & ~to_boundary & np.where(to_wire, partner == NOTHING, ~touches)
    _refuse_out_of_reach(wires, missed)

    # An end face that lies on the outside of the material around it has nothing to bond to.
    ahead = ends.x + 0.5 * radius[:, None] * unit(ends.x - ends.behind)
    facing = touches & ~to_wire & ~(contacts.embedded & (around.sampler.zones(ahead) == OUTSIDE))
    facing &= ~_shared(wires, joint, contacts, facing)
    held, active = {}, {}
    for field in fields:
        held[field] = _holding(wires, field, contacts, stated)
        candidates = DirichletNodes(wires.nodes[ends.node], held[field], wires.area[wire], ends.x)
        parts.only[field].dirichlet_nodes.append(candidates[held[field] != NOTHING])
        conductivity = around.conductivity(field)
        weak = conductivity[contacts.subdomain] < _WEAK * conductivity[own]
        idle = (held[field] != NOTHING) | (contacts.embedded & weak & (partner != NOTHING))
        active[field] = facing & ~idle & (conductivity[contacts.subdomain] > 0)
    rows = np.flatnonzero(np.any(list(active.values()), axis=0))
    foot, under = add_feet(
        around,
        contacts[rows],
        ends.number[rows],
        wires.dofs[ends.node[rows]],
        wires.radius[wire[rows]],
        {field: mask[rows] for field, mask in active.items()},
    )
    _note_feet(wires, rows[foot], under)

    floor = contacts.embedded * LEAK * around.electrical[own].clip(max=1e10)
    on_conductor = around.electrical[contacts.subdomain] > floor
    none = np.full(len(ends), NOTHING)
    terminal = held.get("current", none)
    fixed = held.get("heat", none)
    bonded = np.select(
        [terminal != NOTHING, on_conductor, partner != NOTHING],
        [terminal, contacts.subdomain, wires.subdomain[partner]],
        NOTHING,
    )
    # A wire that should carry current has no use for a bond that passes heat alone.
    live = (around.electrical[own] > 0) & ("current" in held)
    for_heat = np.where(
        fixed != NOTHING, fixed, np.where(contacts.embedded, none, contacts.subdomain)
    )
    loose = live & (bonded == NOTHING)
    _warn_of_loose_ends(wires, loose & ~around.setup.mask(Voltage, Current)[own], contacts)
    warn_of_touching(wires, contacts)
    return _names(wires, np.where(live | (bonded != NOTHING), bonded, for_heat))
