"""The geometry of feet: the layers under each, how far its surface goes, and where it is read."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, first_of_each
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.circles import RESOLVED, THICK
from thinfem.coupling.lines.sampler import Means, Readings, frames_across
from thinfem.fem.tracing import OUTSIDE
from thinfem.parts.wires.contacts import Contacts
from thinfem.parts.wires.surroundings import NO_SHELL, Surroundings

SPOKES = 12
ANGLES = 2 * np.pi * (np.arange(SPOKES) + 0.3) / SPOKES

_FEWEST_SPOKES = 3
"""A corner leaves so many spokes on the surface. With fewer, the circle shrinks to fit the pad."""

_GRAZED = 0.75
"""A circle shrinks to avoid all edges if it keeps this share of its radius."""

_CLEAR = 0.97
"""A circle that shrinks stops at this share of the distance to the edge."""

_DEPTH = 3
"""Layers matter down to so many radii of the circle. Deeper ones raise disc and circle alike."""

_MOST_LAYERS = 10
"""On each side of a foot. The last counts as endless."""

_DISC_POINTS = 34


@dataclass(frozen=True)
class Layers(Columns):
    """For each foot, the layers below it and above it, shape (feet, 2, layers), from it outwards.

    Attributes:
        subdomain: Of each, or `OUTSIDE` where a side has ended.
        thickness: Infinite for one that goes on, and zero for a contact.
        x: Where each begins, with one more axis.
    """

    subdomain: Indices
    thickness: Floats
    x: Floats


@dataclass(frozen=True)
class Footprints:
    """Where feet meet the mesh. Rows of the means are feet.

    Attributes:
        width: The cell size under each.
        wanted: The radius of its circle where the surface is wide enough.
        circle: That radius.
        frame: Two unit vectors along the surface, from which `ANGLES` count.
        reach: How far the surface goes along each spoke, up to `wanted`.
        layers: Those on its two sides.
        means: Over the circles.
        deposits: Where the flow enters.
    """

    width: Floats
    wanted: Floats
    circle: Floats
    frame: Floats
    reach: Floats
    layers: Layers
    means: list[Means]
    deposits: list[Means]


def _layers(around: Surroundings, feet: Contacts, depth: Floats) -> Layers:
    """Follow each foot's normal both ways. An embedded foot faces a half space."""
    shape = (len(feet), 2, _MOST_LAYERS)
    layers = Layers(np.full(shape, OUTSIDE), np.full(shape, np.inf), np.zeros((*shape, 3)))
    layers.x[:] = feet.x[:, None, None]
    layers.subdomain[:, 0, 0] = feet.subdomain
    rows = np.flatnonzero(~feet.embedded)
    if not global_max(around.comm, len(rows)):
        return layers
    half = depth[rows, None] * feet.normal[rows]
    strata = around.strata((feet.x[rows] + half, feet.x[rows] - half))
    foot = rows[strata.ray]
    index = np.arange(len(strata))
    own = index[strata.subdomain == feet.subdomain[foot]]
    own = own[first_of_each(foot[own], np.abs(strata.distance - depth[foot])[own])]
    origin = np.full(len(feet), -_MOST_LAYERS)
    origin[foot[own]] = own
    above = index < origin[foot]
    number = np.where(above, origin[foot] - 1 - index, index - origin[foot])
    outermost = np.where(above, np.diff(foot, prepend=-1), np.diff(foot, append=-1)) != 0
    endless = (outermost & (strata.shell == NO_SHELL)) | (number == _MOST_LAYERS - 1)
    begins = np.where(above[:, None], np.roll(strata.x, -1, axis=0), strata.x)
    keep = (number < _MOST_LAYERS) & (origin[foot] >= 0)
    where = foot[keep], above[keep].astype(int), number[keep]
    layers.subdomain[where] = strata.subdomain[keep]
    layers.thickness[where] = np.where(endless, np.inf, strata.thickness)[keep]
    layers.x[where] = begins[keep]
    return layers


def _disc() -> Floats:
    """Points in the unit disc that carry equal shares of the flow from a level disc on a body."""
    share = (np.arange(_DISC_POINTS // 2) + 0.5) / (_DISC_POINTS // 2)
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(len(share))
    half = np.sqrt(1 - share**2)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.vstack([half, -half])


class _Surface:
    """The surface of one shell, or of the bodies, around the feet on it. It is collective."""

    def __init__(self, around: Surroundings, feet: Contacts, shell: int) -> None:
        self._around = around
        self._feet = feet
        self._shell = shell
        self.rows = np.flatnonzero(feet.shell == shell)

    def reach(self, centre: Floats, spokes: Floats) -> Floats:
        """The share of each spoke, of shape (feet, spokes, 3), that stays on the surface."""
        around = self._around
        feet = self._feet[self.rows]
        start = np.repeat(centre, SPOKES, axis=0)
        stop = start + spokes.reshape(-1, 3)
        if around.shells is not None and self._shell != NO_SHELL:
            return around.shells.reach(self._shell, (start, stop)).reshape(-1, SPOKES)
        sampler = around.sampler
        # An embedded foot has no surface. Like its wire, it looks at the spokes' tips only.
        rays = np.flatnonzero(np.repeat(~feet.embedded, SPOKES))
        found = sampler.trace((start[rays], stop[rays]))
        ray = rays[found.ray]
        off = sampler.kind[found.label] != sampler.kind[feet.subdomain[ray // SPOKES]]
        share = np.ones(len(start))
        np.minimum.at(share, ray[off], found.start[off])
        return share.reshape(-1, SPOKES)

    def read(self, rows: Indices, x: Floats) -> tuple[Readings, Mask]:
        """The field at points of shape (rows, m, 3), and which of them are on the surface."""
        around = self._around
        feet = self._feet[rows]
        if around.shells is not None and self._shell != NO_SHELL:
            readings = around.shells.read(self._shell, feet.layer_node, x)
            return readings, readings.zone != OUTSIDE
        readings = around.sampler.read(x)
        kind = around.sampler.kind
        return readings, kind[readings.zone] == kind[feet.subdomain, None]


def place_feet(around: Surroundings, feet: Contacts, radius: Floats) -> Footprints:
    """Measure the surroundings of feet that are discs of given radii. Collective."""
    in_body = feet.shell == NO_SHELL
    _, width = around.sampler.measure(feet.inside, np.tile(np.eye(3), (len(feet), 1, 1)))
    width = np.where(in_body, width, feet.width)
    wanted = np.maximum(RESOLVED * width + radius, 1.5 * radius)
    layers = _layers(around, feet, _DEPTH * wanted)
    frame = frames_across(feet.normal)
    spokes = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) @ frame
    # A little below the surface, a circle stays within a body that is slightly convex.
    depth = np.minimum(0.1 * wanted, 0.05 * layers.thickness[:, 0, 0]) * (in_body & ~feet.embedded)
    centre = feet.x - depth[:, None] * feet.normal
    top = feet.x - np.minimum(depth, 1e-3 * radius)[:, None] * feet.normal
    anchor = np.where(in_body[:, None] & ~feet.embedded[:, None], feet.inside, feet.x)
    thick = radius > width / (THICK * around.bodies.degree**2)

    circle = wanted.copy()
    reach = np.zeros((len(feet), SPOKES))
    means, deposits = [], []
    for shell in np.unique(allgather_rows(around.comm, np.unique(feet.shell))):
        surface = _Surface(around, feet, int(shell))
        rows = surface.rows
        rays = wanted[rows, None, None] * spokes[rows]
        reach[rows] = wanted[rows, None] * surface.reach(centre[rows], rays)
        small = rows[(reach[rows] >= wanted[rows, None]).sum(axis=1) < _FEWEST_SPOKES]
        circle[small] = _CLEAR * np.median(reach[small], axis=1)
        least = reach[rows].min(axis=1) / wanted[rows]
        grazed = (least > _GRAZED) & (least < 1)
        circle[rows[grazed]] = _CLEAR * (least * wanted[rows])[grazed]

        points = centre[rows, None] + circle[rows, None, None] * spokes[rows]
        on_circle, kept = surface.read(rows, points)
        kept &= reach[rows] >= circle[rows, None]
        wide = rows[thick[rows]]
        disc = radius[wide, None, None] * (_disc() @ frame[wide])
        on_disc, covered = surface.read(wide, top[wide, None] + disc)
        middle, found = surface.read(rows, anchor[rows, None])
        lost = rows[~found[:, 0]]
        if global_max(around.comm, len(lost)):
            # An end may stick out of the mesh, or be at the very edge of its surface.
            again, _ = surface.read(lost, feet.inside[lost, None])
            middle.dofs[~found[:, 0]] = again.dofs
            middle.basis[~found[:, 0]] = again.basis
        unread = ~kept.any(axis=1)
        circle[rows[unread]] = 0
        spread = np.isin(rows, wide[covered.any(axis=1)])
        means += [on_circle.mean(kept, rows), middle.mean(unread[:, None], rows)]
        deposits += [on_disc.mean(covered, wide), middle.mean(~spread[:, None], rows)]
    return Footprints(width, wanted, circle, frame, reach, layers, means, deposits)
