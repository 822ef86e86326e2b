"""Finds, across ranks, the facets that look at each other, and the shell that joins each pair."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import dot, spread, sum_by
from thinfem.base.parallel import Exchange, global_min
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.interfaces import Interfaces
from thinfem.coupling.mortar.intersection import intersecting
from thinfem.coupling.mortar.overlap import Overlap, Pairs, spans_of
from thinfem.coupling.mortar.refusals import FACING, covered_twice, place_of_any
from thinfem.coupling.mortar.visibility import visible
from thinfem.fem import boxes
from thinfem.fem.cells import Cells, stretch

SCREEN = -1
"""In place of a shell: the pair is not joined, but its far facet hides what lies behind it."""

_UNDECIDED = -2
"""In place of a shell: one of those among regions, to be chosen once the gap is known."""

_MOST_SEGMENTS = 16
"""An oblique facet's sweep is boxed in up to so many pieces, since one box would be mostly air."""

_VARYING_DEGREE = 7
"""Of the quadrature where the thickness varies. It integrates 1 / gap to 1 % for a ratio of 10."""


@dataclass(frozen=True)
class Across:
    """The faces that were sent to this rank, because its own may look at them.

    Attributes:
        faces: Those.
        exchange: The way that they came.
        sent: The rows of this rank's faces that went the same way.
    """

    faces: Faces
    exchange: Exchange
    sent: Indices

    def returned(self, other: Indices, values: Floats, count: int) -> Floats:
        """Sums at this rank's `count` faces of values that any rank has for them. Collective."""
        return sum_by(self.sent, self.exchange.reply(sum_by(other, values, len(self.faces))), count)


def _swept(faces: Faces, behind: Floats, ahead: Floats) -> tuple[Indices, boxes.Boxes]:
    """Boxes around facets that are swept along their normals, and the facet of each."""
    oblique = np.abs(faces.normal).max(axis=1) < 0.999
    length = (ahead + behind) / np.where(oblique, 2 * faces.size, np.inf)
    count = np.ceil(length).clip(1, _MOST_SEGMENTS).astype(int)
    row, number = spread(count)
    step = ((ahead + behind) / count)[row, None]
    start = number[:, None] * step - behind[row, None]
    least = faces.vertex_normals.min(axis=1)[row]
    most = faces.vertex_normals.max(axis=1)[row]
    shifts = np.array(
        [depth * normal for depth in (start, start + step) for normal in (least, most)]
    )
    low, high = _boxes(faces)
    return row, (low[row] + shifts.min(axis=0), high[row] + shifts.max(axis=0))


def _boxes(faces: Faces) -> boxes.Boxes:
    margin = (faces.sag + 1e-9 * faces.size)[:, None]
    return faces.corners.min(axis=1) - margin, faces.corners.max(axis=1) + margin


def _depths(interfaces: Interfaces, faces: Faces) -> tuple[Floats, Floats]:
    """How far behind and ahead of itself each face looks; negative if it carries no shell."""
    between = np.flatnonzero(interfaces.are("between"))
    depths = []
    for limit in (interfaces.intrusion, interfaces.reach):
        each = limit(between, np.zeros(len(between)))[:, None]
        depth = np.where(interfaces.member[between, 0], each, -1).max(axis=0, initial=-1)[
            faces.zone
        ]
        for index in np.flatnonzero(interfaces.are("among")).tolist():
            rows = interfaces.place(index, faces) >= 0
            depth[rows] = np.maximum(depth[rows], limit(index, faces.span[rows]))
        depths.append(depth)
    return depths[0], depths[1]


def _facing(
    comm: MPI.Comm, interfaces: Interfaces, faces: Faces
) -> tuple[Indices, Indices, Across]:
    """Pairs of this rank's face and an outer one of any rank that looks back, within reach."""
    behind, ahead = _depths(interfaces, faces)
    looking = np.flatnonzero(ahead >= 0)
    row, swept = _swept(faces[looking], behind[looking], ahead[looking])
    outer = np.flatnonzero(faces.side == 0)
    offered, rank = boxes.wanted_by(comm, _boxes(faces[outer]), boxes.hull(swept))
    exchange = Exchange(comm, rank)
    others = faces[outer[offered]].apply(exchange.send)

    box, there = boxes.overlapping(swept, _boxes(others))
    here = looking[row[box]]
    facing = dot(faces.normal.take(here, axis=0), others.normal.take(there, axis=0)) < FACING
    count = max(len(others), 1)
    here, there = np.divmod(np.unique(here[facing] * count + there[facing]), count)
    return here, there, Across(others, exchange, outer[offered])


def _stated(
    comm: MPI.Comm, interfaces: Interfaces, faces: Faces, here: Indices, there: Indices
) -> tuple[Indices, Mask]:
    """For pairs of zones, the shell that `here` carries to `there`, and whether either does."""
    zones = interfaces.sides.shape[2]
    joins: dict[int, int] = {}
    for index in np.flatnonzero(interfaces.are("between")).tolist():
        near, far = (np.flatnonzero(side) for side in interfaces.member[index])
        for code in (near[:, None] * zones + far).ravel().tolist():
            if joins.setdefault(code, index) != index:
                place = place_of_any(comm, faces[faces.zone == code // zones])
                raise covered_twice(interfaces.each[joins[code]], interfaces.each[index], place)
    codes = np.array([*sorted(joins), zones**2])
    shells = np.array([joins.get(code, SCREEN) for code in codes.tolist()])

    def shell_of(code: Indices) -> Indices:
        row = np.searchsorted(codes, code)
        return np.where(codes[row] == code, shells[row], SCREEN)

    shell = shell_of(here * zones + there)
    return shell, (shell >= 0) | (shell_of(there * zones + here) >= 0)


def _among(
    interfaces: Interfaces, index: int, faces: Faces, others: Faces, here: Indices, there: Indices
) -> Mask:
    """Which pairs are of two of an interface's regions, or of two separate bodies of one."""
    near = interfaces.place(index, faces)[here]
    far = interfaces.place(index, others)[there]
    return (near >= 0) & (far >= 0) & ((near != far) | (faces.body[here] != others.body[there]))


def _is_finer(comm: MPI.Comm, faces: Faces, others: Faces, here: Indices, there: Indices) -> Mask:
    """Whether each pair's near region has the smaller facets where it meets the far one."""
    near = faces.patch[here]
    far = others.patch[there]
    lower = near < far
    ratio = stretch(spans_of(faces.vertices))[here] / stretch(spans_of(others.vertices))[there]
    meeting = hash_key(np.minimum(near, far), np.maximum(near, far))[: len(here)]
    keys, row = np.unique(meeting, return_inverse=True)
    votes = np.column_stack([np.where(lower, 1, -1) * np.log(ratio), np.ones(len(here))])
    total, count = KeyedReduction(comm, keys)(sum_by(row, votes, len(keys)))[row].T
    return lower == (total < 1e-6 * count)


def _within_reach(
    interfaces: Interfaces, shell: Indices | int, faces: Faces, others: Faces, pairs: Pairs
) -> Mask:
    sag = faces.sag[pairs.non_mortar] + others.sag[pairs.other]
    span = np.minimum(faces.span[pairs.non_mortar], others.span[pairs.other])
    lowest = -interfaces.intrusion(shell, span) - sag
    return (pairs.gap >= lowest) & (pairs.gap <= interfaces.reach(shell, span) + sag)


def _chosen(
    comm: MPI.Comm, interfaces: Interfaces, faces: Faces, others: Faces, pairs: Pairs
) -> Indices:
    """The shell of each pair, or `SCREEN`. Collective.

    Of several among the same two regions, the one that names the fewest regions wins, and of those
    the one whose thickness is nearest to the gap. One that fills the gap comes after those.
    """
    within = _within_reach(interfaces, pairs.shell.clip(0), faces, others, pairs)
    shell = np.where((pairs.shell >= 0) & within, pairs.shell, SCREEN)
    fewest, misfit = np.full((2, len(pairs)), np.inf)
    rival = np.full(len(pairs), SCREEN)
    for index in np.flatnonzero(interfaces.are("among")).tolist():
        interface = interfaces.each[index]
        fits = pairs.shell == _UNDECIDED
        fits &= _among(interfaces, index, faces, others, pairs.non_mortar, pairs.other)
        fits &= _within_reach(interfaces, index, faces, others, pairs)
        regions = max(interface.places) + 1
        off = np.abs(pairs.gap - (np.inf if interface.fills else interface.thickness))
        better = fits & ((regions < fewest) | ((regions == fewest) & (off < misfit)))
        rival[fits & (regions == fewest) & (off == misfit)] = index
        rival[better] = SCREEN
        shell[better] = index
        fewest[better] = regions
        misfit[better] = off[better]
    count = len(interfaces.each)
    clash = np.where(rival >= 0, shell * count + rival, count**2)
    if (first := global_min(comm, clash.min(initial=count**2))) < count**2:
        place = place_of_any(comm, faces[pairs.non_mortar[clash == first]])
        raise covered_twice(interfaces.each[first // count], interfaces.each[first % count], place)
    return shell


def _in_front(interfaces: Interfaces, faces: Faces, others: Faces, pairs: Pairs) -> Mask:
    """Which pairs have their far facet in front of the near one, or crossing it only slightly.

    A facet that looks backwards through its own thin body meets that body's other face first. What
    lies beyond that has not crossed it, however near it is.
    """
    sag = faces.sag[pairs.non_mortar] + others.sag[pairs.other]
    behind = pairs.gap < -interfaces.noise
    screen = pairs.shell == SCREEN
    own = screen & behind & (faces.patch[pairs.non_mortar] == others.patch[pairs.other])
    back = np.flatnonzero(own)
    back = back[np.lexsort((-pairs.gap[back], pairs.non_mortar[back]))]
    facet, first = np.unique(pairs.non_mortar[back], return_index=True)
    back_gap = np.full(len(faces), -np.inf)
    back_gap[facet] = pairs.gap[back[first]]
    back_zone = np.zeros(len(faces), int)
    back_zone[facet] = others.zone[pairs.other[back[first]]]
    # Named faces may cross by their sag, which can exceed a body's thickness. Whole skins may not.
    named = interfaces.sides.any(axis=1)[pairs.shell.clip(0), back_zone[pairs.non_mortar]]
    through = named & (pairs.gap <= back_gap[pairs.non_mortar] + interfaces.noise)
    return np.where(screen, ~own & (pairs.gap >= -interfaces.noise - sag), ~through)


def _slit_widths(faces: Faces, others: Faces, here: Indices, there: Indices) -> Floats:
    """For each face, about how far ahead its own region and body looks back at it; else inf."""
    own = faces.patch[here] == others.patch[there]
    here = here[own]
    there = there[own]
    offset = others.vertices[there].mean(axis=1) - faces.vertices[here].mean(axis=1)
    # With the mean of both normals, an offset along curved faces drops out.
    gap = dot(offset, faces.normal[here] - others.normal[there]) / 2
    widths = np.full(len(faces), np.inf)
    np.minimum.at(widths, here[gap > 0], gap[gap > 0])
    return widths


def separate_faces(
    comm: MPI.Comm, facets: Cells, faces: Faces, area: Floats, interfaces: Interfaces
) -> tuple[Overlap, Across, Floats]:
    """The overlaps of all shells that lie between or among separately meshed faces. Collective.

    Each point of a non-mortar facet is paired with the nearest face that looks back at it.

    Returns:
        The overlaps, the faces that they refer to, and the `FacetPairing.slit` of each face.
    """
    here, there, across = _facing(comm, interfaces, faces)
    others = across.faces
    shell, stated = _stated(comm, interfaces, faces, faces.zone[here], others.zone[there])
    if interfaces.are("among").any():
        open_to_any = np.zeros(len(here), bool)
        for index in np.flatnonzero(interfaces.are("among")).tolist():
            open_to_any |= _among(interfaces, index, faces, others, here, there)
        rows = np.flatnonzero(open_to_any & ~stated)
        shell[rows[_is_finer(comm, faces, others, here[rows], there[rows])]] = _UNDECIDED

    needed = np.isin(here, here[shell != SCREEN])
    degree = _VARYING_DEGREE * any(interface.varies for interface in interfaces.each)
    found = intersecting(facets, faces, others, shell[needed], here[needed], there[needed], degree)
    pairs = replace(found.pairs, shell=_chosen(comm, interfaces, faces, others, found.pairs))
    found = replace(found, pairs=pairs).only(_in_front(interfaces, faces, others, pairs))
    found = visible(found, facets, faces, others, area, interfaces.noise, degree)
    slit = _slit_widths(faces, others, here[~stated], there[~stated])
    return found.only(found.pairs.shell != SCREEN), across, slit
