"""Adds all shells and contacts to the parts of a model."""

from dataclasses import replace

from thinfem.algebra.size import require_room, system_size
from thinfem.base.log import Notices
from thinfem.base.parallel import global_sum
from thinfem.base.types import Floats
from thinfem.model.setup import Setup
from thinfem.parts.bodies import Bodies
from thinfem.parts.parts import Field, Parts
from thinfem.parts.shells.blocks import (
    Extensions,
    add_conduction_along_blocks,
    extensions_of,
    spanned_area,
)
from thinfem.parts.shells.conduction import add_conduction
from thinfem.parts.shells.edges import expose, find_edges
from thinfem.parts.shells.fit import warn_of_fit
from thinfem.parts.shells.grading import Grading, Properties
from thinfem.parts.shells.interfaces import pairing_of
from thinfem.parts.shells.junction_links import add_junction_links
from thinfem.parts.shells.junctions import find_junctions
from thinfem.parts.shells.layers import LayerMeshes
from thinfem.parts.shells.mortar import add_mortar
from thinfem.parts.shells.nodes import add_nodes, averaged_cells
from thinfem.parts.shells.part import Shells
from thinfem.parts.shells.surface import Surface
from thinfem.parts.shells.thickness import thickness_of


def add_shells(
    parts: Parts,
    setup: Setup,
    bodies: Bodies,
    properties: Properties,
    along: dict[Field, Floats],
    notices: Notices,
) -> Shells:
    """Add the shells' nodes, conduction, capacity, junctions and constraints. Collective.

    Args:
        parts: Takes them.
        setup: The model.
        bodies: What the shells lie between.
        properties: Typical thermal ones of each subdomain.
        along: For each field in use, a typical conductivity along each subdomain.
        notices: Takes the warnings.
    """
    surface = Surface.of(parts, bodies, pairing_of(setup, bodies))
    thickness = thickness_of(parts, setup, surface, properties.conductivity)
    grading = Grading(setup, thickness.mean, properties, bodies.spacing)
    layer_meshes = LayerMeshes.of(setup, grading, thickness.mean, surface.pairing.non_mortar)
    _check_size(bodies, setup.dimension, int(layer_meshes.cells[surface.shell].sum()))
    averaged = averaged_cells(parts, setup, surface, along.get("heat"))
    nodes = add_nodes(parts, setup, surface, layer_meshes, thickness, averaged)
    shells = Shells(parts, setup, bodies, surface, thickness, grading, layer_meshes, nodes)
    add_mortar(shells)

    extensions = Extensions.none(setup.dimension)
    if setup.dimension > 1 and layer_meshes.thickness.any():
        edges = find_edges(shells)
        expose(shells, edges, properties.conductivity)
        junctions = find_junctions(shells, edges, properties.conductivity)
        extensions = extensions_of(junctions, edges)
        add_junction_links(shells, edges, junctions, along, properties.conductivity)
        if setup.dimension == 3:
            add_conduction_along_blocks(shells, extensions)
    add_conduction(shells, extensions)
    warn_of_fit(shells, extensions, notices)
    return replace(shells, spanned=spanned_area(shells, extensions))


def _check_size(bodies: Bodies, dimension: int, cells: int) -> None:
    """Refuse too many cells through the layers, given this rank's count of them. Collective."""
    cells = global_sum(bodies.comm, cells)
    size = system_size(bodies.facets.shape, dimension - 1, cells, bodies.degree)
    require_room(bodies.comm, f"The shells, with {cells:,} cells through their layers,", *size)
