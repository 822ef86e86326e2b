"""Values of a field at points in bodies, shells and wires."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from thinfem.base.arrays import dot, norm
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows, global_sum
from thinfem.base.types import Array, Floats
from thinfem.base.units import si
from thinfem.fem import elements
from thinfem.fem.cells import Cells
from thinfem.fem.location import Locator
from thinfem.results.layout import Layout

type Reader = Callable[[Array, Array, Array], Array]


def as_points(given: Any, dimension: int, who: str) -> tuple[Array, bool]:
    """Points of shape (n, 3), and whether the user gave a single one."""
    points = np.asarray(si(given, "m", who))
    if dimension == 1 and points.ndim < 2:
        points = points.reshape(-1, 1) if points.size != 1 else points.reshape(1)
    if points.ndim not in (1, 2) or points.shape[-1] not in (dimension, 3):
        raise ModelError(
            f"{who}: the points have shape {points.shape}. Give {dimension} coordinates for one "
            f"point, or an array of shape (n, {dimension})."
        )
    rows = np.atleast_2d(points)[:, :dimension]
    return np.pad(rows, ((0, 0), (0, 3 - dimension))), points.ndim == 1


def outside_error(who: str, point: Floats) -> ModelError:
    """The error for a point that no part of the model holds."""
    place = ", ".join(f"{value:g}" for value in point)
    return ModelError(
        f"{who}: the point ({place}) lies outside the mesh. Coordinates are in metres, "
        "whatever unit the mesh was drawn in."
    )


class Probes:
    """Finds points in a result. Methods are collective, with the same points on all ranks."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.comm = layout.comm
        self._locators: dict[tuple[str, bool], Locator] = {}
        self._conducts = np.array(
            [subdomain["conducts"] for subdomain in layout.catalogue.subdomains]
        )

    def ask(self, locator: Locator, points: Array, read: Reader) -> tuple[Array, Array]:
        """Which points a locator finds, and what `read` gives there."""
        mine = np.array_split(points, self.comm.size)[self.comm.rank]
        found, (values,) = locator.ask(mine, lambda *where: [read(*where)])
        return allgather_rows(self.comm, found), allgather_rows(self.comm, values)

    @cached_property
    def layer_nodes(self) -> dict[str, Array]:
        """Each layer node's shell, depth and subdomain; and each shell's count of them."""
        shells = self.layout.catalogue.shells
        count = np.array([len(shell["depths"]) for shell in shells], int)
        return {
            "count": count,
            "shell": np.repeat(np.arange(len(shells)), count),
            "depth": np.array([depth for shell in shells for depth in shell["depths"]]),
            "medium": np.array(
                [subdomain for shell in shells for subdomain in shell["slot_media"]], int
            ),
        }

    def faces_of_shells(self) -> tuple[Array, Array]:
        """The positions of the nodes on both faces of the shells' cells."""
        piece = self.layout.shells
        last = piece.cells.nodes + self.layer_nodes["count"][piece.owner, None] - 1
        return self.layout.x[piece.cells.nodes], self.layout.x[last]

    def middle_of_shells(self) -> tuple[Cells, Array]:
        """The shells' cells halfway between their faces, and half the faces' distance."""
        cells = self.layout.shells.cells
        (near, far) = self.faces_of_shells()
        order = cells.degree if cells.degree < 3 else 1
        corners = ((near + far) / 2)[:, : len(elements.nodes(cells.shape, order))]
        middle = Cells.loose(cells.shape, order, cells.degree, corners, cells.nodes)
        return middle, norm(far - near).max(axis=1, initial=0) / 2

    def _locator(self, name: str, electrical: bool) -> Locator:
        if (name, electrical) not in self._locators:
            layout = self.layout
            piece = getattr(self.layout, name)
            cells = piece.cells
            reach = piece.sag
            rows = np.arange(len(piece.key))
            if name == "shells":
                cells, half = self.middle_of_shells()
                reach = 1.001 * half + piece.sag
            elif name == "wires":
                reach = np.array([wire["radius"] for wire in layout.catalogue.wires])[piece.owner]
            if electrical and name in ("body", "wires"):
                rows = rows[self._conducts[layout.subdomain[cells.nodes[:, 0]]]]
            cells = cells if len(rows) == len(cells) else cells[rows]
            reach = None if name == "body" else reach[rows]
            self._locators[name, electrical] = Locator(self.comm, cells, piece.key[rows], reach)
        return self._locators[name, electrical]

    def _mean_shares(
        self, share: Floats, nodes: Array, basis: Floats, start: Array, count: Array
    ) -> Floats:
        """Shares of the way through shells, as they would be if each layer had its mean size."""
        assert self.layout.depth is not None
        number = np.minimum(np.arange(count.max(initial=2)), count[:, None] - 1)
        local = dot(self.layout.depth[nodes[:, None] + number[..., None]], basis[:, None])
        passed = (share[:, None] * local[:, -1:] - local[:, :-1]) / np.diff(local).clip(1e-300)
        steps = np.diff(self.layer_nodes["depth"][start[:, None] + number])
        mean = dot(passed.clip(0, 1), steps).clip(1e-12, 1 - 1e-12)
        return np.where(local[:, -1] > 0, mean, share)

    def _in_shells(self, field: Array, cell: Array, at: Array, x: Array, electrical: bool) -> Array:
        """Values inside shells, by a parabola through three levels of the same layer."""
        piece = self.layout.shells
        layer_nodes = self.layer_nodes
        nodes = piece.cells.nodes[cell]
        basis = piece.cells.basis(at)
        shell = piece.owner[cell]
        start = np.searchsorted(layer_nodes["shell"], shell)
        count = layer_nodes["count"][shell]
        near, far = (
            np.einsum("pn,pnx->px", basis, self.layout.x[n])
            for n in (nodes, nodes + count[:, None] - 1)
        )
        depth = (dot(x - near, far - near) / dot(far - near, far - near).clip(1e-300)).clip(
            1e-12, 1 - 1e-12
        )
        if self.layout.depth is not None:
            depth = self._mean_shares(depth, nodes, basis, start, count)
        places = 2 * layer_nodes["shell"] + layer_nodes["depth"]
        low = (np.searchsorted(places, 2 * shell + depth, side="right") - 1).clip(
            start, start + count - 2
        )
        subdomain = np.append(layer_nodes["medium"], [-1, -1])
        third = np.where(subdomain[low + 2] == subdomain[low], low + 2, low - 1)
        curved = subdomain[third] == subdomain[low]
        chosen = np.stack([low, low + 1, np.where(curved, third, low)])
        a, b, c = dot(basis, field[nodes + (chosen - start)[..., None]])
        s, t, u = layer_nodes["depth"][chosen]
        slope = (b - a) / (t - s).clip(1e-300)
        bend = curved * ((c - b) / (u - t) - slope) / np.where(curved, u - s, 1)
        values = (a + (depth - s) * (slope + (depth - t) * bend)).clip(
            np.minimum(a, b), np.maximum(a, b)
        )
        return np.where(self._conducts[subdomain[low]] | (not electrical), values, np.nan)

    def nearest(self, field: Array, points: Array) -> Array:
        """The bodies' field at this rank's own points, or close by; NaN far from them."""
        body = self.layout.body
        values = np.full(len(points), np.nan)
        low, high = body.cells.boxes()
        thickest = max((shell["thickness"] for shell in self.layout.catalogue.shells), default=0)
        for reach in (None, 0.3 * norm(high - low) + 3 * thickest):
            missing = np.flatnonzero(np.isnan(values))
            found, (there,) = Locator(self.comm, body.cells, body.key, reach).ask(
                points[missing], lambda cell, at, _: [body.cells[cell].evaluate(field, at)]
            )
            values[missing[found]] = there[found]
        return values

    def _searches(self, electrical: bool) -> list[tuple[str, bool]]:
        """Where to look for a point, in order, and whether in conductors alone."""
        catalogue = self.layout.catalogue
        # A wire takes the place of the body around it. Curved faces bulge beyond their facets.
        searches = [("wires", electrical)] * bool(catalogue.wires) + [("body", electrical)]
        searches += [("body", False)] * electrical + [("shells", False)] * bool(catalogue.shells)
        return [*searches, ("faces", False)]

    def _read(
        self, name: str, cells: Cells, field: Array, electrical: bool, *where: Array
    ) -> Array:
        """A field in one search's cells. `where` is the cells, reference points and points."""
        cell, at, x = where
        if name == "shells":
            return self._in_shells(field, cell, at, x, electrical)
        return cells[cell].evaluate(field, at)

    def values(self, field: Array, points: Array, electrical: bool = False) -> tuple[Array, Array]:
        """Which points lie in the model, and a nodal field there. Insulators have no potential."""
        values = np.full(len(points), np.nan)
        missing = np.arange(len(points))
        for name, conducting in self._searches(electrical):
            if not len(missing):
                break
            locator = self._locator(name, conducting)
            read = partial(self._read, name, locator.cells, field, electrical)
            found, there = self.ask(locator, points[missing], read)
            insulated = electrical and name == "body" and not conducting
            values[missing[found]] = np.nan if insulated else there[found]
            missing = missing[~found]
        inside = np.ones(len(points), bool)
        inside[missing] = False
        return inside, values

    def sensors(self, points: Floats, labels: list[str]) -> Callable[[Floats], Floats]:
        """A collective function that gives a temperature field at points which are located once.

        Raises:
            ModelError: A point lies outside the model. The message starts with its label.
        """
        missing = np.arange(len(points))
        held = []
        for name, _ in self._searches(False):
            if not len(missing):
                break
            locator = self._locator(name, False)
            found, (rank, cell, at) = locator.ask(
                points[missing], lambda cell, at, _: [np.full(len(cell), self.comm.rank), cell, at]
            )
            mine = found & (rank == self.comm.rank)
            if mine.any():
                held.append((name, locator.cells, missing[mine], cell[mine], at[mine]))
            missing = missing[~found]
        if len(missing):
            dimension = self.layout.catalogue.dimension
            raise outside_error(labels[missing[0]], points[missing[0], :dimension])

        def read(field: Floats) -> Floats:
            values = np.zeros(len(points))
            for name, cells, rows, cell, at in held:
                values[rows] = self._read(name, cells, field, False, cell, at, points[rows])
            return global_sum(self.comm, values)

        return read
