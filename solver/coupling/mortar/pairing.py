"""Which facets each shell or contact joins, and the shell cells that come of it."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import distinct, dot, sum_by
from thinfem.base.parallel import allgather_rows, global_min, global_sum
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.conforming import conforming_faces, refuse_shared_facets
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.interfaces import Interface, Interfaces
from thinfem.coupling.mortar.overlap import Overlap, Pairs
from thinfem.coupling.mortar.refusals import covered_twice, lies_nowhere, place_of_any
from thinfem.coupling.mortar.search import Across, separate_faces
from thinfem.fem.cells import Cells, stretch

_ROUND_OFF = 1e-8
"""What a shell covers of a facet by less than this share is no part of it."""


@dataclass(frozen=True)
class FacetPairing:
    """All interfaces of a model, as seen by the rank that owns each non-mortar facet.

    A *shell cell* is a cell of a shell's surface mesh: a non-mortar facet, as far as it lies in
    that shell and faces one body. Bodies side by side may differ in temperature by any amount, so
    each gets shell cells and nodes of its own.

    Attributes:
        interfaces: What was asked for.
        overlap: The pairs of facets.
        others: The facets across.
        shell_cell: The shell cell of each pair.
        shell_cell_pair: One pair of each shell cell.
        cover: The covered share of each shell cell.
        sheet: For each shell cell, a name for its shell and the bodies that it lies between.
        flipped: Among regions, whether a shell cell's non-mortar facet is on the second side.
        span: The diameter of the smaller of the regions that it lies between.
        covered: The covered share of each shell's first and second side.
        exposed: The share of each of this rank's faces that no shell covers from across.
        slit: How far each of those faces is from its own body straight ahead, if that is in reach.
    """

    interfaces: Interfaces
    overlap: Overlap
    others: Faces
    shell_cell: Indices
    shell_cell_pair: Indices
    cover: Floats
    sheet: Indices
    flipped: Mask
    span: Floats
    covered: Floats
    exposed: Floats
    slit: Floats

    @property
    def non_mortar(self) -> Indices:
        """Whether each shell's layer nodes start on its first (0) or its second (1) side."""
        return self.interfaces.non_mortar

    @property
    def member(self) -> Mask:
        """Whether a zone is on a shell's non-mortar side (0) or its other side (1)."""
        return self.interfaces.member


def is_whole(cover: Floats, faces: Faces) -> Mask:
    """Whether some faces are covered all over. On curved ones the images tile only nearly."""
    return cover > np.where(faces.sag > 0, 0.98, 1 - 1e-9)


def _sheets(
    comm: MPI.Comm, interfaces: Interfaces, faces: Faces, others: Faces, pairs: Pairs
) -> Indices:
    """The `sheet` of each pair. It is the shell's number for the lowest body across. Collective."""
    solid = np.array([interface.solid for interface in interfaces.each])
    body = others.body[pairs.other] * (solid & interfaces.are("between"))[pairs.shell]
    lowest = np.full(len(solid), np.iinfo(np.int64).max)
    np.minimum.at(lowest, pairs.shell, body)
    sheet = pairs.shell + len(solid) * (body - global_min(comm, lowest)[pairs.shell])
    patches = hash_key(pairs.shell, faces.patch[pairs.non_mortar], others.patch[pairs.other])
    return np.where(interfaces.are("among")[pairs.shell], patches, sheet)


def _shell_cells(sheet: Indices, pairs: Pairs, faces: int) -> tuple[Indices, Indices]:
    """One pair of each shell cell, and the shell cell of each pair."""
    return distinct(distinct(sheet)[1] * faces + pairs.non_mortar)


def _flipped(interfaces: Interfaces, faces: Faces, others: Faces, pairs: Pairs) -> Mask:
    """Among regions, the first side is that of the region which is named first."""
    flipped = np.zeros(len(pairs), bool)
    later = faces.body[pairs.non_mortar] > others.body[pairs.other]
    for index in np.flatnonzero(interfaces.are("among")).tolist():
        near = interfaces.place(index, faces)[pairs.non_mortar]
        far = interfaces.place(index, others)[pairs.other]
        flipped |= (pairs.shell == index) & np.where(near == far, later, near > far)
    return flipped


def _cover(
    comm: MPI.Comm,
    interfaces: Interfaces,
    faces: Faces,
    area: Floats,
    overlap: Overlap,
    across: Across,
) -> Floats:
    """The share of each face that shells cover from across. Collective.

    Raises:
        ModelError: Two bodies cover the same part of one.
    """
    pairs = overlap.pairs
    others = across.faces
    # The images of tilted neighbours converge, and may overlap although the bodies do not.
    cosine = dot(faces.normal[pairs.non_mortar], others.normal[pairs.other])
    drift = np.abs(pairs.gap) * np.sqrt((1 - cosine**2).clip(0))
    straight = drift <= 0.02 * others.size[pairs.other]
    far = overlap.area * pairs.growth[:, 1]
    sums = across.returned(pairs.other, np.column_stack([far, far * straight]), len(faces))
    sums += sum_by(pairs.non_mortar, overlap.area, len(faces))[:, None]
    cover, certain = sums.T / area

    twice = faces[certain > np.where(faces.sag > 0, 1.5, 1.1)]
    keys = allgather_rows(comm, np.sort(twice.key)[:1])
    if len(keys):
        there = (faces.key[pairs.non_mortar] == keys.min()) | (
            others.key[pairs.other] == keys.min()
        )
        shells = np.unique(allgather_rows(comm, pairs.shell[there]))
        first = interfaces.each[shells[0]]
        second = interfaces.each[shells[-1]]
        raise covered_twice(first, second, place_of_any(comm, twice))
    return np.asarray(cover)


def _no_room(
    comm: MPI.Comm, interfaces: Interfaces, index: int, faces: Faces, others: Faces, pairs: Pairs
) -> Exception:
    """The error for a coating whose face other shells cover all over. Collective."""
    zones = interfaces.sides[index, 0]
    there = zones[faces.zone[pairs.non_mortar]] | zones[others.zone[pairs.other]]
    rival = global_min(comm, pairs.shell[there].min(initial=len(interfaces.each)))
    place = place_of_any(comm, faces[zones[faces.zone]])
    return covered_twice(interfaces.each[rival], interfaces.each[index], place)


def pair_facets(
    comm: MPI.Comm, facets: Cells, faces: Faces, each: list[Interface], zones: int
) -> FacetPairing:
    """Pair the facets of all interfaces. Collective.

    Raises:
        ModelError: The faces of an interface do not meet, or a facet lies in two interfaces.
    """
    at, weights = facets.rule(2 * facets.degree + 1)
    area = (stretch(facets.tangents(at)) * weights).sum(axis=1)
    interfaces = Interfaces(comm, each, faces, area, zones)
    refuse_shared_facets(comm, interfaces, faces)

    apart, across, slit = separate_faces(comm, facets, faces, area, interfaces)
    sheet = _sheets(comm, interfaces, faces, across.faces, apart.pairs)
    first, shell_cell = _shell_cells(sheet, apart.pairs, len(faces))
    covered = sum_by(shell_cell, apart.area, len(first))[shell_cell]
    apart = apart.only(covered > _ROUND_OFF * area[apart.pairs.non_mortar])
    cover = _cover(comm, interfaces, faces, area, apart, across)
    exposed = np.where(is_whole(cover, faces), 0, 1 - cover)

    conforming, twins = conforming_faces(comm, facets, faces, interfaces, exposed)
    shifted = replace(conforming.pairs, other=conforming.pairs.other + len(across.faces))
    overlap = Overlap.joined([apart, replace(conforming, pairs=shifted)])
    others = Faces.joined([across.faces, twins])
    pairs = overlap.pairs

    on_both_sides = overlap.area[:, None] * np.c_[np.ones(len(pairs)), pairs.growth[:, 1]]
    sums = global_sum(comm, sum_by(pairs.shell, on_both_sides, len(each)))
    for index in np.flatnonzero(sums[:, 0] <= 1e-9 * interfaces.side_area.min(axis=1))[:1].tolist():
        if each[index].kind == "coating":
            raise _no_room(comm, interfaces, index, faces, across.faces, apart.pairs)
        raise lies_nowhere(comm, interfaces, index, faces)
    sums = np.where(interfaces.non_mortar[:, None], sums[:, ::-1], sums)
    sums = np.where(interfaces.are("between")[:, None], sums, sums[:, :1])
    shares = np.where(interfaces.are("cut")[:, None], 1, sums / interfaces.side_area)

    sheet = _sheets(comm, interfaces, faces, others, pairs)
    first, shell_cell = _shell_cells(sheet, pairs, len(faces))
    return FacetPairing(
        interfaces=interfaces,
        overlap=overlap,
        others=others,
        shell_cell=shell_cell,
        shell_cell_pair=first,
        cover=sum_by(shell_cell, overlap.area, len(first)) / area[pairs.non_mortar[first]],
        sheet=sheet[first],
        flipped=_flipped(interfaces, faces, others, pairs[first]),
        span=np.minimum(faces.span[pairs.non_mortar[first]], others.span[pairs.other[first]]),
        covered=shares.clip(0, 1).round(12),
        exposed=exposed,
        slit=slit,
    )
