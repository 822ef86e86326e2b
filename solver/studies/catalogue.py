"""Turns a discretisation into the plain layout of a result."""

from typing import Any

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.arrays import spread, sum_by
from thinfem.base.types import Array
from thinfem.fem.cells import Cells
from thinfem.model.description import description
from thinfem.model.section import extent_of
from thinfem.model.setup import ON_BOUNDARIES
from thinfem.model.terminals import Current
from thinfem.model.weak_form import WeakForm
from thinfem.parts.discretisation import Discretisation
from thinfem.results.layout import Catalogue, Layout, Piece


def _shells(discretisation: Discretisation) -> list[dict[str, Any]]:
    if discretisation.shells is None:
        return []
    layer_meshes = discretisation.shells.layer_meshes
    pairing = discretisation.shells.pairing
    described = []
    for index, shell in enumerate(discretisation.setup.interfaces):
        layer_nodes = layer_meshes.of_shell(index)
        described.append(
            {
                "name": shell.name,
                "media": discretisation.setup.subdomains_of[shell].tolist(),
                "thickness": float(layer_meshes.thickness[index]),
                "covered": pairing.covered[index].tolist(),
                "coating": bool(pairing.interfaces.are("coating")[index]),
                "varies": pairing.interfaces.each[index].varies,
                "reversed": bool(pairing.non_mortar[index]),
                "depths": layer_nodes.depth.tolist(),
                "slot_media": layer_nodes.subdomain.tolist(),
                "levels": layer_nodes.surface_field.tolist(),
            }
        )
    return described


def _wire_entries(discretisation: Discretisation) -> list[dict[str, Any]]:
    setup, wires = discretisation.setup, discretisation.wires
    if wires is None:
        return []
    return [
        {
            "name": wire.name,
            "medium": int(setup.subdomains_of[wire][0]),
            "number": int(number),
            "radius": wire.radius,
            "bonds": bonds,
            "feet": feet,
            "surface": setup.surfaces.get(wire),
        }
        for wire, number, bonds, feet in zip(
            setup.wires, setup.wire_numbers, wires.bonds, wires.feet, strict=True
        )
    ]


def _catalogue(discretisation: Discretisation, transient: bool, unknowns: list[int]) -> Catalogue:
    setup = discretisation.setup
    section = discretisation.parts.measure
    area = getattr(section, "area", None) is not None
    stated = setup.mask(*ON_BOUNDARIES, WeakForm)[setup.first_face :][
        : len(discretisation.bodies.domain.inner)
    ]
    extent = extent_of(setup.dimension, area, section is not None and not area)
    return Catalogue(
        dimension=setup.dimension,
        axisymmetric=section is not None and not area,
        extent=extent,
        groups=setup.groups,
        first_face=setup.first_face,
        subdomains=[
            {
                "kind": subdomain.kind,
                "label": subdomain.label,
                "material": subdomain.material and subdomain.material.name,
                "conducts": subdomain.conducts,
                "melting_point": subdomain.material and subdomain.material.melting_point,
            }
            for subdomain in setup.subdomains
        ],
        inner=np.flatnonzero(discretisation.bodies.domain.inner & ~stated).tolist(),
        shells=_shells(discretisation),
        wires=_wire_entries(discretisation),
        terminals=[
            {
                "name": terminal.name,
                "label": terminal._label,
                "groups": list(terminal._groups),
                "media": setup.subdomains_of[terminal].tolist(),
                "joined": isinstance(terminal, Current) or terminal.resistance > 0,
            }
            for terminal in setup.terminals
        ],
        statements=[[statement._label, description(statement)] for statement in setup.statements],
        thermal="heat" in discretisation.typical,
        transient=transient,
        reference=discretisation.reference,
        unknowns=unknowns,
        coils=[winding.described(setup.dimension, extent) for winding in setup.windings],
    )


def _wires(discretisation: Discretisation) -> Piece:
    wires = discretisation.wires
    if wires is None:
        none: Array = np.zeros(0, int)
        return Piece(
            Cells.loose("interval", 1, 1, np.zeros((0, 2, 3)), none.reshape(0, 2)),
            none,
            none,
            0.0 * none,
        )
    if discretisation.mesh.dimension == 3:
        ends = wires.mesh.segments.node[:, None] + np.arange(2)
        corners = wires.mesh.x[ends]
    else:
        ends = np.repeat(np.arange(len(wires.nodes))[:, None], 2, axis=1)
        corners = wires.mesh.x[ends] + wires.radius[wires.mesh.wire, None, None] * [
            [0, 0, -1],
            [0, 0, 1],
        ]
    wire = wires.mesh.wire[ends[:, 0]]
    cells = Cells.loose("interval", 1, 1, corners, wires.nodes[ends])
    return Piece(cells, wire, (wire << 32) + wires.number[ends[:, 0]], np.zeros(len(wire)))


def describe(discretisation: Discretisation, transient: bool, unknowns: list[int]) -> Layout:
    """The layout of a model's results. Collective."""
    bodies = discretisation.bodies
    faces = discretisation.bodies.faces
    nodes = discretisation.nodes
    volume = discretisation.volume
    facets = Piece(discretisation.faces.cells, faces.zone, faces.key, faces.sag)
    shells = Piece(facets.cells[:0], faces.zone[:0], faces.key[:0], faces.sag[:0])
    normals = faces.vertex_normals[:0]
    name = discretisation.keys
    depth = None
    if (part := discretisation.shells) is not None:
        if part.thickness.at_points is not None:
            depth = np.zeros(len(nodes))
            depth[part.nodes.offset :][: len(part.nodes.depth)] = part.nodes.depth
        surface = part.surface
        normals = surface.forwards[:, None, None] * surface.faces.vertex_normals
        name = name.copy()
        cell, layer_node = spread(part.layer_meshes.count[surface.shell])
        name[part.cells.nodes[cell] + layer_node[:, None]] = hash_key(
            part.nodes.keys[cell], layer_node[:, None]
        )
        key = hash_key(surface.faces.key, surface.pairing.sheet)
        shells = Piece(part.cells, surface.shell, key, surface.faces.sag)
        contact = part.layer_meshes.thickness[surface.shell] == 0
        halves = surface.area[contact].ravel() / 2
        area = sum_by(part.cells.nodes[contact].ravel(), halves, len(nodes))
        volume = volume + area + np.roll(area, 1)
    return Layout(
        comm=discretisation.comm,
        catalogue=_catalogue(discretisation, transient, unknowns),
        x=nodes.x,
        subdomain=nodes.subdomain,
        is_physical=nodes.is_physical,
        volume=volume,
        key=discretisation.keys,
        name=name,
        body=Piece(bodies.cells, bodies.zone, bodies.index, np.broadcast_to(0.0, len(bodies.zone))),
        faces=facets,
        shells=shells,
        wires=_wires(discretisation),
        normals=normals,
        depth=depth,
    )
