"""Recovers the mortar multipliers: the heat flux through the faces of shells."""

import numpy as np

from thinfem.algebra.maps import global_index
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import distinct, sum_by
from thinfem.base.parallel import global_sum
from thinfem.base.sparse import rows_matrix, selection
from thinfem.base.types import Array
from thinfem.equations.heat.equation import Heat
from thinfem.fem import elements
from thinfem.parts.shells.part import Shells


class ShellFlux:
    """The flux as a piecewise linear field with the same moments as the residual. Collective."""

    def __init__(self, shells: Shells, heat: Heat) -> None:
        self._shells = shells
        self._ties = heat.maps.ties
        cells = shells.cells
        surface = shells.surface
        nodes = shells.nodes
        hats = elements.basis(cells.shape, 1, elements.nodes(cells.shape, cells.degree))
        example, _ = distinct(nodes.column)
        cell, corner = np.divmod(example, len(hats))
        self._hats = rows_matrix(nodes.column[cell, : hats.shape[1]], hats[corner], len(example))
        self._reduction = KeyedReduction(heat.comm, nodes.keys.ravel()[example])
        self._reversed = shells.pairing.non_mortar[surface.shell].astype(bool) | surface.flipped
        self._forwards = np.where(self._reversed[cell], -1, 1)
        self._growth = surface.scale(shells.parts, np.arange(len(surface)), np.ones(len(surface)))
        both = np.dstack([surface.area, surface.area * self._growth[:, None]]).reshape(-1, 2)
        areas = sum_by(nodes.column.ravel(), both, len(example))
        self._area = self._reduction(self._hats.T @ areas).clip(1e-300)
        if self._ties is not None:
            (_, address, _), untied = self._ties
            columns = global_index(shells.parts.numbering.starts(), address)
            self._multipliers = untied.with_rows(selection(columns, untied.rows.shape[1]))

    def __call__(self, losses: Array, field: Array) -> tuple[Array, Array]:
        """Write the flux into a nodal field.

        Returns:
            For each shell, the heat into its first face and out of its second; and for each facet
            zone, the heat that leaves through it into shells between separate faces.
        """
        shells = self._shells
        pairing = shells.pairing
        surface = shells.surface
        nodes = shells.nodes
        entering = np.column_stack([losses[nodes.near], losses[nodes.far]])
        if self._ties is not None:
            (column, _, weight), untied = self._ties
            passing = sum_by(column, weight * self._multipliers(untied.back(losses)), len(entering))
            entering += passing[:, None] * [1, -1]
        flux = self._hats @ (self._reduction(self._hats.T @ entering) / self._area)
        field[nodes.near] = self._forwards * flux[:, 0]
        field[nodes.far] = -self._forwards * flux[:, 1]

        comm = shells.parts.comm
        cell = pairing.shell_cell
        pairs = pairing.overlap.pairs
        flows = np.einsum("pn,pns->ps", surface.pair_area, flux[nodes.column[cell]])
        flows[:, 1] *= self._growth[cell]
        by_side = np.where(self._reversed[cell, None], flows[:, ::-1], flows) * [1, -1]
        through = global_sum(comm, sum_by(pairs.shell, by_side, len(pairing.non_mortar)))
        apart = surface.lies("between", "among")[cell]
        zones = np.column_stack([surface.faces.zone[cell], pairing.others.zone[pairs.other]])
        leaving = sum_by(zones[apart].ravel(), flows[apart].ravel(), pairing.member.shape[2])
        return through, global_sum(comm, leaving)
