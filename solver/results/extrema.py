"""The maxima of a result's field that lie between its nodes, or under the feet of wires."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, spread
from thinfem.base.types import Floats, Indices
from thinfem.fem import elements
from thinfem.fem.extrema import peaks_between_nodes
from thinfem.results.layout import Layout


@dataclass(frozen=True)
class Summits(Columns):
    """High points: the subdomain, the value, the position and a key of each."""

    subdomain: Indices
    value: Floats
    x: Floats
    key: Indices

    @classmethod
    def none(cls) -> "Summits":
        """A table without rows."""
        return cls(np.zeros(0, int), np.zeros(0), np.zeros((0, 3)), np.zeros(0, np.int64))


class Feet:
    """The ends of wires on this rank, as points of the parts that they stand on.

    A foot is usually smaller than a cell, so the nodes of those parts miss its temperature.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        feet = [
            (wire, number, subdomain)
            for wire, about in enumerate(layout.catalogue.wires)
            for number, subdomain in about.get("feet", [])
        ]
        wire, number, subdomain = np.array(feet, np.int64).reshape(-1, 3).T
        is_last = (number > 0).astype(int)
        wanted = (wire << 32) + number - is_last
        keys = layout.wires.key
        here = np.isin(wanted, keys)
        order = np.argsort(keys)
        segment = order[np.searchsorted(keys, wanted[here], sorter=order)]
        self._node = layout.wires.cells.nodes[segment, is_last[here]]
        self._subdomain = subdomain[here]

    def of(self, field: Floats) -> Summits:
        """A field's values there."""
        layout, node = self._layout, self._node
        return Summits(self._subdomain, field[node], layout.x[node], layout.key[node])


class Extrema:
    """Searches this rank's cells, faces and shells above degree 1. It never communicates."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        shells = layout.shells
        counts = np.array([len(shell["depths"]) for shell in layout.catalogue.shells], int)
        facet, layer_node = spread(counts[shells.owner])
        tables = [
            (layout.body.cells, layout.body.cells.nodes),
            (layout.faces.cells, layout.faces.cells.nodes),
            (shells.cells, shells.cells.nodes[facet] + layer_node[:, None]),
        ]
        self._blocks = [
            (cells.shape, cells.degree, nodes, layout.subdomain[nodes[:, 0]])
            for cells, nodes in tables
            if cells.degree > 1 and cells.shape != "point" and len(nodes)
        ]
        self._feet = Feet(layout)
        physical = np.flatnonzero(layout.is_physical)
        self._physical = physical[np.argsort(layout.subdomain[physical], kind="stable")]
        self._subdomains, self._starts = np.unique(
            layout.subdomain[self._physical], return_index=True
        )

    def at_nodes(self, field: Floats) -> Floats:
        """For each subdomain, the highest value at a node or foot, and minus the lowest."""
        found = np.full((2, len(self._layout.catalogue.subdomains)), -np.inf)
        values = field.take(self._physical)
        if len(values):
            found[0, self._subdomains] = np.maximum.reduceat(values, self._starts)
            found[1, self._subdomains] = -np.minimum.reduceat(values, self._starts)
        if len(feet := self._feet.of(field)):
            np.maximum.at(found[0], feet.subdomain, feet.value)
            np.maximum.at(found[1], feet.subdomain, -feet.value)
        return found

    def summits(self, field: Floats, known: Floats) -> Summits:
        """The maxima that lie above a value known of each subdomain."""
        layout = self._layout
        found = [Summits.none()]
        for shape, degree, nodes, subdomain in self._blocks:
            peaks = peaks_between_nodes(shape, degree, field[nodes], subdomain, known)
            if len(peaks):
                around = nodes[peaks.cell]
                x = np.einsum(
                    "pn,pnx->px", elements.basis(shape, degree, peaks.at), layout.x[around]
                )
                key = layout.key[around].max(axis=1)
                found.append(Summits(subdomain[peaks.cell], peaks.value, x, key))
        return Summits.joined(found)

    def anywhere(self, field: Floats, at_nodes: Floats) -> Floats:
        """As `at_nodes`, whose answer it is given, but also between the nodes."""
        found = at_nodes.copy()
        for sign, row in zip((1, -1) if self._blocks else (), found, strict=False):
            summits = self.summits(sign * field, row)
            np.maximum.at(row, summits.subdomain, summits.value)
        return found
