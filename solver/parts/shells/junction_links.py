"""The conductances along shells through their junctions.

Each links one layer node of an arm to one of another arm, and is positive. So it only ever draws
heat from the warmer of the two, and no temperature can fall below those around it.

Arms that continue each other are joined layer by layer. Otherwise only *tracks* are joined: runs of
layers that conduct better than what surrounds them. Heat in the other layers goes round through
the bodies, and a link would only open a path across the insulation.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.algebra.keys import Salt, hash_key
from thinfem.base.arrays import Columns, dot, spread, starts_of, sum_by
from thinfem.base.parallel import allgather_rows, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.parts.parts import Field
from thinfem.parts.shells.edges import Edges
from thinfem.parts.shells.junctions import Junctions
from thinfem.parts.shells.layers import LayerNodes
from thinfem.parts.shells.part import Shells

_BETTER = 2.0
"""A track conducts at least this many times better than the poorest layer or body around it."""

_BARRIER = 0.1
"""A layer parts two tracks if it conducts less than this share of both."""

_SHORTEST = (0.25, 0.02)
"""Where edges touch, a link is still this share of a thickness long: in insulation, in tracks."""

_EXTREME = 1e100
"""Stands for the conductivity of a perfect conductor."""


@dataclass(frozen=True)
class _Stack:
    """The layer nodes of one shell, as one field sees them.

    Attributes:
        nodes: The layer nodes.
        conductivity: A typical one along each.
        track: The number of each one's track, or -1.
        on_body: Whether each lies on a body.
    """

    nodes: LayerNodes
    conductivity: Floats
    track: Indices
    on_body: Mask

    @classmethod
    def of(cls, nodes: LayerNodes, typical: Floats, body: float, coating: bool) -> "_Stack":
        """The stack, given a conductivity of each subdomain and that of the poorest body beside."""
        conductivity = typical[nodes.subdomain].clip(0, _EXTREME)
        before = np.maximum.accumulate(conductivity)
        after = np.maximum.accumulate(conductivity[::-1])[::-1]
        conducts = conductivity > _BETTER * min(body, conductivity.min())
        conducts &= conductivity >= _BARRIER * np.minimum(before, after)
        starts = np.diff(conducts.astype(int), prepend=0) > 0
        on_body = np.zeros(len(nodes), bool)
        on_body[[0, -1]] = True, not coating
        return cls(nodes, conductivity, np.where(conducts, np.cumsum(starts) - 1, -1), on_body)

    def runs(self, label: Indices) -> list[Indices]:
        """The layer nodes of each layer or track, given the label of each."""
        return [np.flatnonzero(label == number) for number in range(label.max() + 1)]


@dataclass(frozen=True)
class _Strips(Columns):
    """Pairs of layer nodes that are linked. Each column has shape (pairs, 2), for the two arms.

    Attributes:
        number: The layer node.
        subdomain: Its layer.
        sheet: The conductivity times the part of its width that the link takes.
        conductivity: The first of those alone.
        in_track: Whether it lies in a track.
        on_body: Whether it lies on a body.
    """

    number: Indices
    subdomain: Indices
    sheet: Floats
    conductivity: Floats
    in_track: Mask
    on_body: Mask


def _matched(stacks: tuple[_Stack, _Stack], first: Indices, second: Indices) -> _Strips:
    """Links between two runs of layer nodes, in order, that share out the conductance of both."""
    sheets = [
        (stack.conductivity[run] * stack.nodes.width[run]).clip(1e-300)
        for stack, run in zip(stacks, (first, second), strict=True)
    ]
    bounds = [np.cumsum(sheet) / sheet.sum() for sheet in sheets]
    cuts = np.unique(np.r_[0, *bounds].round(9))
    middle = (cuts[1:] + cuts[:-1]) / 2
    sides = []
    for stack, run, sheet, bound in zip(stacks, (first, second), sheets, bounds, strict=True):
        node = run[np.searchsorted(bound, middle)]
        columns = stack.nodes.subdomain[node], np.diff(cuts) * sheet.sum(), stack.conductivity[node]
        sides.append((node, *columns, stack.track[node] >= 0, stack.on_body[node]))
    return _Strips(*(np.column_stack(column) for column in zip(*sides, strict=True)))


def _strips(
    stacks: tuple[_Stack, _Stack], continues: bool, opposite: bool, last: tuple[bool, bool]
) -> _Strips:
    """The links between two arms.

    Args:
        stacks: Their layer nodes.
        continues: Whether they are in line, or alone at their junction.
        opposite: Whether their layer nodes run in opposite senses.
        last: Whether it is each one's last layer node that lies towards the other arm.
    """
    order = slice(None, None, -1 if opposite else 1)
    layers = [stack.runs(stack.nodes.layer) for stack in stacks]
    tracks = [stack.runs(stack.track) for stack in stacks]
    if continues and len(layers[0]) == len(layers[1]):
        pairs = list(zip(layers[0], layers[1][order], strict=True))
    elif continues and len(tracks[0]) == len(tracks[1]):
        pairs = list(zip(tracks[0], tracks[1][order], strict=True))
    elif continues:
        pairs = [(first, second) for first in tracks[0] for second in tracks[1]]
    else:
        pairs = [(tracks[0][-last[0]], tracks[1][-last[1]])] if tracks[0] and tracks[1] else []
    nothing = _matched(stacks, layers[0][0], layers[1][0])[:0]
    strips = _Strips.joined([nothing, *(_matched(stacks, a, b[order]) for a, b in pairs)])
    return strips[(strips.conductivity > 0).all(axis=1)]


def _stacks(shells: Shells, typical: Floats) -> list[_Stack]:
    """Those of all shells. Collective."""
    pairing, meshes = shells.pairing, shells.layer_meshes
    poorest = shells.surface.poorest_body(shells.parts.comm, typical)
    coating = pairing.interfaces.are("coating")
    return [
        _Stack.of(meshes.of_shell(index), typical, poorest[index], coating[index])
        for index in range(len(poorest))
    ]


def _links(junctions: Junctions, stacks: list[_Stack]) -> tuple[Indices, _Strips, Mask]:
    """The meeting and the strip of each link, and whether its arms continue each other."""
    meetings = junctions.meetings
    mine = junctions.arms[junctions.points.arm[meetings.point]]
    other = junctions.arms[meetings.arm]
    continues = meetings.in_line | (junctions.others[meetings.point] == 1)
    senses = np.cross(mine.normal, mine.outwards), np.cross(other.normal, other.outwards)
    table = np.column_stack(
        [
            mine.shell,
            other.shell,
            continues,
            dot(*senses) > 0,
            ~continues & (dot(mine.normal, other.outwards) < 0),
            ~continues & (dot(other.normal, mine.outwards) < 0),
        ]
    )
    kinds, kind = np.unique(table, axis=0, return_inverse=True)
    each = [
        _strips((stacks[a], stacks[b]), bool(goes_on), bool(opposite), (bool(near), bool(far)))
        for a, b, goes_on, opposite, near, far in kinds.tolist()
    ]
    counts = np.array([len(strips) for strips in each], int)
    meeting, number = spread(counts[kind])
    nothing = _strips((stacks[0], stacks[0]), True, False, (False, False))[:0]
    strips = _Strips.joined([nothing, *each])[starts_of(counts)[kind[meeting]] + number]
    return meeting, strips, continues[meeting]


def _slot_conductivity(shells: Shells, junctions: Junctions, across: Floats) -> Floats:
    """At each point, the mean conductivity across the arms that end beside its own."""
    meshes = shells.layer_meshes
    nodes = meshes.layer_nodes
    shell = spread(meshes.count)[0]
    resistance = nodes.width / across[nodes.subdomain].clip(1 / _EXTREME, _EXTREME)
    of_shell = meshes.thickness / sum_by(shell, resistance, len(meshes.count)).clip(1e-300)
    aside = junctions.meetings[~junctions.meetings.in_line]
    count = len(junctions.points)
    total = sum_by(aside.point, of_shell[junctions.arms.shell[aside.arm]], count)
    return np.asarray(total / np.bincount(aside.point, minlength=count).clip(1))


def _unaccounted(
    shells: Shells, junctions: Junctions, row: Indices, strips: _Strips, across: Floats
) -> Floats:
    """The share of each link's conductance that the block's extensions do not hold already.

    They hold the field between the bodies' corners. Over a slot that is all of the block's field,
    provided that the shell's faces are isothermal and that it conducts like the one in the slot.

    Args:
        shells: The part.
        junctions: Where its edges meet.
        row: The meeting of each link.
        strips: Its layer nodes.
        across: A typical conductivity across each subdomain.
    """
    point = junctions.meetings.point[row]
    own = strips.conductivity.min(axis=1)
    slot = _slot_conductivity(shells, junctions, across)[point]
    better_than_slot = (1 - slot / own).round(9).clip(0)
    better_than_slot *= junctions.others[point] > 1

    arms = np.column_stack([junctions.points.arm[point], junctions.meetings.arm[row]])
    body = np.append(across, 0)[junctions.arms.regions[arms]].min(axis=(1, 2))
    not_isothermal = np.where(junctions.others[point] > 1, own / np.maximum(own, body), 1)

    at_corner = (strips.on_body & ~strips.in_track).any(axis=1)
    share = np.maximum(better_than_slot, not_isothermal * ~at_corner)
    return np.where(strips.in_track.all(axis=1), 1, share)


def _addresses(
    shells: Shells, edges: Edges, junctions: Junctions, arm: Indices, number: Indices
) -> Indices:
    """The addresses in the cells of arms of any rank, at some layer nodes. Collective."""
    comm = shells.parts.comm
    arms = junctions.arms
    needed = global_max(comm, np.bincount(arm.ravel(), minlength=len(arms))) > 0
    first = sum(comm.allgather(len(edges))[: comm.rank])
    cell = edges.shell_cell[needed[first : first + len(edges)]]
    row, layer_node = spread(shells.layer_meshes.count[shells.surface.shell[cell]])
    table = allgather_rows(
        comm, shells.nodes.dofs(shells.cells.nodes[cell[row]] + layer_node[:, None])
    )
    return np.asarray(
        table[starts_of(needed * shells.layer_meshes.count[arms.shell])[arm] + number]
    )


def _add_field(
    shells: Shells, edges: Edges, junctions: Junctions, name: Field, along: Floats, across: Floats
) -> None:
    """Add the links of one field, given typical conductivities of each subdomain. Collective."""
    parts = shells.parts
    arms = junctions.arms
    row, strips, continues = _links(junctions, _stacks(shells, along))
    needed = _unaccounted(shells, junctions, row, strips, across)
    used = needed > 0
    strips = strips[used]
    meetings = junctions.meetings[row[used]]
    points = junctions.points[meetings.point]
    arm = np.column_stack([points.arm, meetings.arm])
    in_track = strips.in_track.all(axis=1)

    shortest = np.array(_SHORTEST)[in_track.astype(int), None] * arms.thickness[arm]
    way = np.maximum(np.column_stack([meetings.near, meetings.far]), shortest)
    sheet = strips.sheet * arms.factors[arm, shells.thickness.column[strips.subdomain]]
    # Each of the two arms makes half of the link, and a track that branches gives each way half.
    conductance = points.length * np.where(continues[used], 0.5, 0.25) / (way / sheet).sum(axis=1)
    # The poorer conductor has most of the drop, so its law stands for both.
    poorer = np.arange(len(strips)), strips.conductivity.argmin(axis=1)
    weight = needed[used] * conductance / strips.conductivity[poorer]
    subdomain = strips.subdomain[poorer]

    share = np.column_stack([points.share, meetings.share])[..., None]
    at = (1 - share) * arms.ends[arm, 0] + share * arms.ends[arm, -1]
    basis = np.stack([shells.cells.basis(at[:, side]) for side in range(2)], axis=1).round(12)
    masters = _addresses(shells, edges, junctions, arm, strips.number)

    # An interpolated value would let a warm node drain its cold neighbour, so insulation is linked
    # node to node. In a track that would short the nodes, and its own conduction evens them out.
    nodal = ~in_track & (shells.cells.degree == 1)
    products = basis[:, 0, :, None] * basis[:, 1, None]
    link, near, far = np.nonzero(nodal[:, None, None] & (products > 0))
    ends = np.stack([masters[link, 0, near], masters[link, 1, far]])
    weights = weight[link] * products[link, near, far]
    parts.only[name].along.append(parts.link(ends, weights, subdomain[link], points.x[link]))

    link = np.flatnonzero(~nodal)
    gauss = (points.share[link] * 2**20).round().astype(int)
    keys = hash_key(*arms.key[arm[link]].T, gauss, *strips.number[link].T, name == "heat")
    values = parts.numbering.add(hash_key(keys[:, None], np.arange(2), Salt.JUNCTION))
    basis = basis[link] / basis[link].sum(axis=2, keepdims=True)
    parts.both.constraints.add(values[:, :, None], masters[link], basis)
    parts.only[name].along.append(
        parts.link(values.T, weight[link], subdomain[link], points.x[link])
    )


def add_junction_links(
    shells: Shells, edges: Edges, junctions: Junctions, along: dict[Field, Floats], thermal: Floats
) -> None:
    """Join the shells whose edges meet. Collective.

    Args:
        shells: The part.
        edges: This rank's edges.
        junctions: Where they meet others.
        along: For each field in use, a typical conductivity along each subdomain.
        thermal: A typical thermal one across each.
    """
    if global_max(shells.parts.comm, len(junctions.meetings)):
        for name, typical in along.items():
            across = thermal if name == "heat" else typical
            _add_field(shells, edges, junctions, name, typical, across)
