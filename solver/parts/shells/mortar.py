"""The constraints that make each shell's far surface field follow the face across."""

from dataclasses import replace

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import sum_by
from thinfem.base.parallel import global_sum
from thinfem.base.types import Mask
from thinfem.coupling.mortar.projection import Mortar, project
from thinfem.parts.shells.nodes import takes_current
from thinfem.parts.shells.part import Shells


def _mortar(shells: Shells, chosen: Mask, salt: int) -> Mortar:
    """The projection over some pairs."""
    surface = shells.surface
    nodes = shells.nodes
    pairing = shells.pairing
    rows = slice(None) if chosen.all() else chosen
    cell = pairing.shell_cell[rows]
    area = sum_by(cell, surface.pair_area[rows].sum(axis=1), len(surface))
    return Mortar(
        shell_cells=replace(surface.facets, nodes=nodes.dofs(nodes.far[nodes.column])),
        keys=hash_key(nodes.keys, salt),
        cover=area / surface.area.sum(axis=1) * pairing.cover,
        averaged=nodes.averaged,
        shell_cell=cell,
        across=surface.across(pairing.overlap.pairs.other[rows]),
        integrals=surface.moments[rows],
    )


def add_mortar(shells: Shells) -> None:
    """Add the constraints of both fields. Collective."""
    parts = shells.parts
    nodes = shells.nodes
    pairing = shells.pairing
    pairs = pairing.overlap.pairs
    joined = ~pairing.interfaces.are("coating")[pairs.shell]
    networks = [(parts.both, joined)]
    if shells.setup.terminals:
        # Against an insulator, the face's potential is an unknown of its own.
        live = joined & takes_current(shells.setup, pairing.others)[pairs.other]
        if global_sum(parts.comm, (live != joined).sum()):
            networks = [(parts.only["heat"], joined), (parts.only["current"], live)]
    cut = pairing.interfaces.are("cut")[pairs.shell]
    for salt, (network, chosen) in enumerate(networks):
        network.constraints += project(parts.numbering, _mortar(shells, chosen & ~cut, salt))
        # The sides of a cut match, so the projection is a copy.
        columns = np.unique(nodes.column[pairing.shell_cell[chosen & cut]])
        copies = nodes.dofs(nodes.far[columns])
        share = 1 / KeyedReduction(parts.comm, copies)(np.ones(len(columns)))
        network.constraints.add(copies, nodes.twin[columns], share)
