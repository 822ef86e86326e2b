"""The surface mesh of all shells, with the integrals over it."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from thinfem.base.arrays import sum_by
from thinfem.base.parallel import global_min
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.mortar.faces import Faces
from thinfem.coupling.mortar.pairing import FacetPairing
from thinfem.coupling.mortar.projection import Moments, moments
from thinfem.fem.cells import Cells
from thinfem.parts.bodies import Bodies
from thinfem.parts.parts import Parts


@dataclass(frozen=True)
class Surface:
    """This rank's shell cells. Areas include the model's measure, such as 2 π r.

    Attributes:
        pairing: The overlaps that they are made of.
        shell: The shell of each.
        face: Its row of the bodies' faces.
        faces: Those rows.
        facets: The same, as cells whose nodes are the bodies' addresses.
        moments: Integrals over each pair.
        pair_area: ∫ φ over each pair, shape (pairs, nodes).
        area: ∫ φ over the covered part of each shell cell.
        gap: The mean distance of its faces.
        growth: Its area halfway across and on the far side, over its own.
    """

    pairing: FacetPairing
    shell: Indices
    face: Indices
    faces: Faces
    facets: Cells
    moments: Moments
    pair_area: Floats
    area: Floats
    gap: Floats
    growth: Floats

    @classmethod
    def of(cls, parts: Parts, bodies: Bodies, pairing: FacetPairing) -> "Surface":
        """The surface of some pairs. Collective."""
        pairs = pairing.overlap.pairs
        points = pairing.overlap.points
        count = len(pairing.shell_cell_pair)

        def integrate() -> Moments:
            weight = points.weight
            if parts.measure is not None:
                facets = bodies.facets[pairs.non_mortar[points.pair]]
                weight = weight * parts.weigh(facets.place_each(points.here))
            return moments(bodies.facets, points, weight, len(pairs))

        integrals = bodies.kept("moments", (pairing.interfaces, parts.measure), integrate)
        pair_area = integrals.own.sum(axis=2)
        area = sum_by(pairing.shell_cell, pair_area, count)
        share = pair_area.sum(axis=1) / area.sum(axis=1)[pairing.shell_cell]
        face = pairs.non_mortar[pairing.shell_cell_pair]
        return cls(
            pairing=pairing,
            shell=pairs.shell[pairing.shell_cell_pair],
            face=face,
            faces=bodies.faces[face],
            facets=bodies.facets[face],
            moments=integrals,
            pair_area=pair_area,
            area=area,
            gap=sum_by(pairing.shell_cell, share * pairs.gap, count),
            growth=sum_by(pairing.shell_cell, share[:, None] * pairs.growth, count),
        )

    def __len__(self) -> int:
        return len(self.shell)

    @property
    def flipped(self) -> Mask:
        """Whether each cell's layer nodes end on its own facet, rather than start there."""
        return self.pairing.flipped

    @property
    def forwards(self) -> Floats:
        """1 where the layer nodes run along a cell's normal, and -1 where they run against it."""
        return np.where(self.flipped, -1.0, 1.0)

    def lies(self, *kinds: str) -> Mask:
        """Which cells belong to interfaces of some kinds."""
        return self.pairing.interfaces.are(*kinds)[self.shell]

    def poorest_body(self, comm: MPI.Comm, conductivity: Floats) -> Floats:
        """For each shell, the least conductivity of the regions beside it. Collective."""
        pairing = self.pairing
        pairs = pairing.overlap.pairs
        near = conductivity[self.faces.region[pairing.shell_cell]]
        far = conductivity[pairing.others.region[pairs.other]]
        poorest = np.full(len(pairing.interfaces.each), np.inf)
        np.minimum.at(poorest, pairs.shell, np.minimum(near, far))
        return np.asarray(global_min(comm, poorest))

    def across(self, other: Indices) -> Cells:
        """Some of the faces across, as cells whose nodes are addresses."""
        others = self.pairing.others
        facets = self.facets
        return Cells.loose(facets.shape, facets.order, facets.degree, others.corners, others.dofs)[
            other
        ]

    def scale(self, parts: Parts, cell: Indices, depth: Floats) -> Floats:
        """How much larger than their facets cells are, some share of the way across. Collective."""
        middle, far = (self.growth - 1).take(cell, axis=0).T
        growth = 1 + depth * (4 * middle - far) + depth**2 * (2 * far - 4 * middle)
        if parts.measure is not None:
            centre = self.facets.vertices.mean(axis=1)[cell]
            shift = (self.gap[:, None] * self.faces.vertex_normals.mean(axis=1))[cell]
            growth *= parts.weigh(centre + depth[:, None] * shift) / parts.weigh(centre)
        return np.asarray(growth)
