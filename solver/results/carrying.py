"""Reads a field of one layout at the nodes of another, each from its own side and level.

Position alone does not tell them apart: the faces of a shell may touch, and a wire lies in a body.
Every function gives values for all of the new layout's nodes, with NaN where it has none.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from thinfem.base.arrays import distinct, dot, norm, spread
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.fem import elements
from thinfem.fem.cells import pull_back
from thinfem.fem.location import Locator
from thinfem.results.layout import Layout
from thinfem.results.probes import Probes

_NUDGE = 1e-4
"""A node is looked for this share of the way towards the middle of its cell, on its own side."""

_BULGE = 0.3
"""Another mesh of a curved surface lies off it by less than this share of a cell."""

type Blend = Callable[[Indices, Floats, Floats, Floats], Floats]
"""Given subdomains, two values for each and a share of the way, the value in between."""


def _namesakes(old: Layout, new: Layout) -> Indices:
    """For each new cell zone, the old one with the same groups; -1 if there is none."""

    def names(layout: Layout) -> list[frozenset[str]]:
        groups = layout.catalogue.groups
        zones = range(groups.count("region"))
        return [frozenset(it.name for it in groups.members(zone, "region")) for zone in zones]

    zone_of = {groups: zone for zone, groups in enumerate(names(old))}
    return np.array([zone_of.get(groups, -1) for groups in names(new)])


def _in_cells(
    old: Layout, field: Floats, chosen: Mask, points: Floats, widen: bool
) -> tuple[Indices, Floats]:
    """The zone, or -1, and the field at points of some old cells. Collective.

    Args:
        old: The layout of the field.
        field: At its nodes.
        chosen: The cells to search.
        points: Where to look, and in three more columns where to read.
        widen: Whether cells also claim points that lie a little outside.
    """
    cells = old.body.cells if chosen.all() else old.body.cells[chosen]
    zones = old.body.owner[chosen].astype(np.int64)
    low, high = cells.boxes()
    reach = _BULGE * norm(high - low) if widen else None

    def read(cell: Indices, at: Floats, rows: Floats) -> list[Floats]:
        if not widen:
            at = pull_back(cells.shape, cells.order, cells[cell].corners, rows[:, 3:])
        return [zones[cell], cells[cell].evaluate(field, at)]

    found, (zone, values) = Locator(old.comm, cells, old.body.key[chosen], reach).ask(points, read)
    return np.where(found, zone, -1), np.where(found, values, np.nan)


def in_bodies(old: Layout, field: Floats, new: Layout) -> Floats:
    """The field at the nodes of the new bodies, from the region of the same name. Collective."""
    cells = new.body.cells
    example, _ = distinct(cells.nodes)
    node = cells.nodes.ravel()[example]
    cell = example // cells.nodes.shape[1]
    x = new.x[node]
    points = np.hstack([x + _NUDGE * (cells[cell].vertices.mean(axis=1) - x), x])
    wanted = _namesakes(old, new)[new.body.owner[cell]]

    everywhere = np.ones(len(old.body.key), bool)
    zone, values = _in_cells(old, field, everywhere, points, widen=False)
    # Two meshes of a curved surface cross, so a node on it may lie in the neighbour, or in nothing.
    astray = (wanted >= 0) & (zone != wanted)
    for namesake in np.unique(allgather_rows(new.comm, np.unique(wanted[astray]))):
        rows = np.flatnonzero(astray & (wanted == namesake))
        zone, near = _in_cells(old, field, old.body.owner == namesake, points[rows], widen=True)
        values[rows[zone >= 0]] = near[zone >= 0]
    carried = np.full(len(new.x), np.nan)
    carried[node] = values
    return carried


def _in_layers(about: dict[str, Any]) -> Floats:
    """For a shell's layer nodes, twice the number of their layer plus the share of the way."""
    depths = np.array(about["depths"])
    layer = np.cumsum(np.diff(about["slot_media"], prepend=about["slot_media"][0]) != 0)
    first = np.searchsorted(layer, layer)
    last = np.searchsorted(layer, layer, side="right") - 1
    return np.asarray(2 * layer + (depths - depths[first]) / (depths[last] - depths[first]))


def _levels(old: dict[str, Any], new: dict[str, Any], opposite: bool) -> tuple[Indices, Floats]:
    """For each layer node of a new shell, the old one before it and the share of the way on."""
    if len(old["media"]) == len(new["media"]):
        given, wanted = _in_layers(old), _in_layers(new)
    else:
        given = np.array(old["depths"])
        wanted = np.array(new["depths"])
    wanted = given[-1] - wanted if opposite else wanted
    low = (np.searchsorted(given, wanted, side="right") - 1).clip(0, len(given) - 2)
    return low, ((wanted - given[low]) / np.diff(given)[low].clip(1e-300)).clip(0, 1)


def in_shells(old: Probes, field: Floats, new: Layout, blend: Blend) -> Floats:
    """The field at the new shells' nodes, from the old shell at the same place. Collective."""
    carried = np.full(len(new.x), np.nan)
    layout = old.layout
    if not layout.catalogue.shells or not new.catalogue.shells:
        return carried
    example, _ = distinct(new.shells.cells.nodes)
    first = new.shells.cells.nodes.ravel()[example]
    cell = example // new.shells.cells.nodes.shape[1]
    shell = new.shells.owner[cell]
    count = Probes(new).layer_nodes["count"]
    # A node of a partly covered facet may lie off the shell, but its cell's middle is near.
    x = (new.x[first] + new.x[first + count[shell] - 1]) / 2
    centre = Probes(new).middle_of_shells()[0].vertices.mean(axis=1)[cell]
    normal = new.normals[cell].mean(axis=1)
    points = np.hstack([x + _NUDGE * (centre - x), x])

    middle, half = old.middle_of_shells()
    old_count = old.layer_nodes["count"]
    numbers = np.arange(old_count.max())
    thickness = np.array([it["thickness"] for it in layout.catalogue.shells])
    reach = (
        half
        + thickness[layout.shells.owner]
        + layout.shells.sag
        + 1e-9 * np.abs(middle.points).max(initial=0)
    )
    reach += norm(np.ptp(middle.corners, axis=1))

    def read(cell: Indices, at: Floats, rows: Floats) -> list[Floats]:
        if middle.shape != "point":
            exact = pull_back(middle.shape, middle.order, middle[cell].corners, rows[:, 3:])
            at = elements.clamp(middle.shape, exact)
        owner = layout.shells.owner[cell].astype(np.int64)
        layer_node = np.minimum(numbers, old_count[owner, None] - 1)
        values = field[middle.nodes[cell][:, None] + layer_node[..., None]]
        return [owner, layout.normals[cell].mean(axis=1), dot(values, middle.basis(at)[:, None])]

    locator = Locator(layout.comm, middle, layout.shells.key, reach)
    found, (source, old_normal, columns) = locator.ask(points, read)
    facing = dot(normal, old_normal)
    found &= np.abs(facing) > 0.5
    kinds, kind = np.unique(
        np.column_stack([source, shell, facing < 0])[found], axis=0, return_inverse=True
    )
    for number, (was, now, opposite) in enumerate(kinds.tolist()):
        rows = np.flatnonzero(found)[kind == number]
        low, share = _levels(layout.catalogue.shells[was], new.catalogue.shells[now], opposite)
        row, layer_node = spread(np.full(len(rows), len(low)))
        node = first[rows[row]] + layer_node
        before = columns[rows[row], low[layer_node]]
        after = columns[rows[row], low[layer_node] + 1]
        carried[node] = blend(new.subdomain[node], before, after, share[layer_node])
    return carried


def _along(x: Floats) -> Floats:
    """The share of a polyline's length at each of its points."""
    length = np.r_[0, np.cumsum(norm(np.diff(x, axis=0)))]
    return length / (length[-1] or 1)


def in_wires(old: Layout, field: Floats, new: Layout) -> Floats:
    """The field at the nodes of the new wires, from the wire of the same name. Collective."""
    carried = np.full(len(new.x), np.nan)
    if not global_max(new.comm, len(old.wires.key)):
        return carried
    example, _ = distinct(old.wires.cells.nodes)
    nodes = old.wires.cells.nodes.ravel()[example]
    owner = old.wires.owner[example // 2]
    table = allgather_rows(old.comm, np.column_stack([owner, field[nodes], old.x[nodes]]))
    index_of = {about["name"]: index for index, about in enumerate(old.catalogue.wires)}
    for index in np.unique(new.wires.owner):
        given = table[table[:, 0] == index_of.get(new.catalogue.wires[index]["name"], -1)]
        if len(given):
            nodes = np.unique(new.wires.cells.nodes[new.wires.owner == index])
            x = new.x[nodes]
            if norm(x[0] - given[0, 2:]) > norm(x[0] - given[-1, 2:]):
                given = given[::-1]
            carried[nodes] = np.interp(_along(x), _along(given[:, 2:]), given[:, 1])
    return carried
