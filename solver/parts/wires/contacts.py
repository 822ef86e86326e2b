"""What the end of each wire meets.

Rays run along the wire's last radius, and from its end in all directions. They pass through the
material around the wire and through air, and stop at anything else, however thin. So an end meets
what it touches and what it has passed through, and never what lies behind that.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, dot, first_of_each, norm, unit
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.meshing import Ends
from thinfem.coupling.lines.paths import NAMED_REACH
from thinfem.coupling.lines.sampler import ASKEW
from thinfem.fem.tracing import OUTSIDE
from thinfem.parts.wires.names import Target
from thinfem.parts.wires.surroundings import NO_SHELL, Strata, Surroundings

LEAK = 1e-9
"""The material around a wire is no conductor if it has less than this share of its conductivity."""

_DIRECTIONS = 24
_OBLIQUE = 1.25
"""Rays are so many radii long. One of them then reaches any plane within a radius."""

TOUCH = 1.02
"""An end within so many radii of a face touches it. A wire that lies on a pad is one away."""

_STAND_OFF = 1e-4
"""Rays start so many radii short of the end, and off to one side, so never on a face or an edge."""

_HAIR = 1e-3
"""Faces within so many radii of an end all pass through it."""


@dataclass(frozen=True)
class Contacts(Columns):
    """What each end is in contact with.

    Attributes:
        subdomain: A zone or a shell's layer; `OUTSIDE` if there is none.
        x: The middle of the foot.
        inside: A point of the zone just behind that.
        normal: Of the surface there, towards the wire.
        shell: Which shell it is, or `NO_SHELL`.
        layer_node: That of the layer's face towards the wire.
        width: Of the shell's facet.
        embedded: Whether it is merely the material around the wire.
        clearance: How far the end is from anything but that material.
    """

    subdomain: Indices
    x: Floats
    inside: Floats
    normal: Floats
    shell: Indices
    layer_node: Indices
    width: Floats
    embedded: Mask
    clearance: Floats


def _sphere(count: int) -> Floats:
    """Evenly spread directions on a golden spiral, none along an axis."""
    height = (2 * np.arange(count) + 1) / count - 1
    angle = 0.4 + np.pi * (3 - np.sqrt(5)) * np.arange(count)
    side = np.sqrt(1 - height**2)
    return np.column_stack([side * np.cos(angle), side * np.sin(angle), height])


def _passed(strata: Strata, flags: Mask) -> Indices:
    """How many flagged strata come before each on its ray."""
    before = np.cumsum(flags) - flags
    return before - before[np.searchsorted(strata.ray, strata.ray)]


def find_contacts(
    around: Surroundings, ends: Ends, radius: Floats, own: Indices, targets: dict[int, Target]
) -> Contacts:
    """The first conductor that each end meets, or else the first thing. Collective.

    Args:
        around: The rest of the model.
        ends: Those of this rank.
        radius: Of their wires.
        own: The subdomain of their wires.
        targets: What users bond ends to. An end that does not reach its own gets `OUTSIDE`.
    """
    sampler = around.sampler
    count = len(ends)
    sought = {end: it for end, it in targets.items() if it.wire is None and not it.holds}
    named = np.isin(ends.number, list(sought))
    forwards = unit(ends.x - ends.behind)
    shift = _STAND_OFF * radius[:, None] * (0.3 * ASKEW - forwards)
    origin, behind = ends.x + shift, ends.behind + shift
    medium = sampler.zones(behind)
    contacts = Contacts(
        subdomain=np.where(named, OUTSIDE, medium).astype(np.int64),
        x=ends.x - _STAND_OFF * radius[:, None] * forwards,
        inside=behind.copy(),
        normal=-forwards,
        shell=np.full(count, NO_SHELL),
        layer_node=np.zeros(count, np.int64),
        width=np.zeros(count),
        embedded=np.ones(count, bool),
        clearance=np.full(count, np.inf),
    )
    # An end that is drawn on a curved surface may be off the facets that stand for it.
    touch = radius + around.sag(ends.x, radius)
    reach = np.maximum(_OBLIQUE * touch, named * NAMED_REACH * radius)
    open_question = named | (medium == OUTSIDE) | ~sampler.alone(origin, reach)
    if around.shells is not None:
        open_question |= around.shells.near(origin, reach)
    rows = np.flatnonzero(open_question)
    if not global_max(around.comm, len(rows)):
        return contacts

    # For each end: the approach, then a ray straight on, then those all around.
    each = 2 + _DIRECTIONS
    directions = np.empty((len(rows), each, 3))
    directions[:, :2] = forwards[rows, None]
    directions[:, 2:] = _sphere(_DIRECTIONS)
    start = np.repeat(origin[rows, None], each, axis=1)
    stop = start + reach[rows, None, None] * directions
    start[:, 0] = behind[rows]
    stop[:, 0] = origin[rows]
    strata = around.strata((start.reshape(-1, 3), stop.reshape(-1, 3)))
    end = rows[strata.ray // each]
    approach = strata.ray % each == 0
    direction = directions.reshape(-1, 3)[strata.ray]
    subdomain = strata.subdomain
    hair = _HAIR * radius[end]

    is_contact = (strata.shell != NO_SHELL) & (strata.thickness == 0)
    foreign = around.material[subdomain] != around.material[medium[end]]
    foreign = (foreign | (strata.shell != NO_SHELL)) & (subdomain != OUTSIDE) & ~is_contact
    leading = np.diff(strata.ray, prepend=-1) != 0
    passed = _passed(strata, foreign & ~(leading & (strata.thickness <= hair)))
    # An end on a shell touches all its layers, as the shell has no thickness in space.
    in_sight = passed[np.arange(len(strata)) - strata.number] == 0
    entry = start.reshape(-1, 3)[strata.ray] + strata.distance[:, None] * direction
    height = np.where(approach, 0, dot(ends.x[end] - entry, strata.normal).clip(0))
    met = foreign & ~leading & (approach | in_sight) & (height <= TOUCH * touch[end])
    np.minimum.at(contacts.clearance, end[met], height[met])

    conductivity = around.electrical[subdomain]
    conducts = conductivity > around.electrical[medium[end]]
    # An end in a conductor is bonded to that, unless it meets a better one.
    buried = around.electrical[medium] > LEAK * around.electrical[own].clip(max=1e10)
    eligible = met & (conducts | ~buried[end]) & ~named[end]
    wanted = [(end << 32) + it.subdomains.astype(np.int64) for end, it in sought.items()]
    if wanted:
        is_wanted = np.isin((ends.number[end] << 32) + subdomain, np.concatenate(wanted))
        eligible |= is_wanted & ~leading
        within = end[is_wanted & leading & approach]
        contacts.subdomain[within] = medium[within]
        eligible &= ~np.isin(end, within)

    distance = strata.distance - approach * norm(origin - behind)[end]
    distance = np.where(np.abs(distance) < hair, 0, distance)
    row = np.flatnonzero(eligible)
    order = (
        ~conducts,
        distance,
        passed,
        -conductivity,
        -around.thermal[subdomain],
        strata.distance,
    )
    row = row[first_of_each(end[row], *(criterion[row] for criterion in order))]
    chosen, end = strata[row], end[row]
    step = np.minimum(hair[row], chosen.thickness / 2)
    contacts.subdomain[end] = chosen.subdomain
    contacts.x[end] = chosen.x
    contacts.inside[end] = chosen.x + step[:, None] * direction[row]
    contacts.normal[end] = chosen.normal
    contacts.shell[end] = chosen.shell
    contacts.layer_node[end] = chosen.layer_node
    contacts.width[end] = chosen.width
    contacts.embedded[end] = False
    return contacts
