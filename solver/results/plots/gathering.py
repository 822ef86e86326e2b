"""Brings one field to rank 0 on first-order cells, with shells and wires thick enough to see."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thinfem.algebra.keys import hash_key
from thinfem.base.parallel import global_max
from thinfem.base.types import Array
from thinfem.drawing.figures import length_unit
from thinfem.results.layout import Layout, Snapshot
from thinfem.results.scales import Scale
from thinfem.results.vtk.grids import grids, point_arrays

_STEPS = np.pi * 1e7
"""Points are the same if they round to the same of so many steps. With a round number, the points
of a regular grid would lie halfway between two steps, where rounding errors decide."""


@dataclass(frozen=True)
class Patch:
    """Cells of one VTK type, with a value and a subdomain at each point."""

    points: Array
    cells: Array
    cell_type: int
    values: Array
    subdomain: Array

    def grid(self) -> Any:
        """The same for PyVista, with the point array "values"."""
        import pyvista

        grid = pyvista.UnstructuredGrid({self.cell_type: self.cells}, self.points)
        grid.point_data["values"] = self.values
        return grid


@dataclass(frozen=True)
class Shapes:
    """A whole model as it is drawn.

    Attributes:
        unit: Of all lengths here.
        metres: Its length.
        solids: The bodies, and then the shells if any have a thickness.
        wires: The centre lines, if there are any.
        radius: The drawn radius of a wire, by subdomain.
        enlarged: The factor on the thickness of "shells" and of "wires".
    """

    unit: str
    metres: float
    solids: list[Patch]
    wires: Patch | None
    radius: Array
    enlarged: dict[str, float]


def _round_factor(wanted: float) -> float:
    """The largest of 1, 2, 5, 10, 20, … that is no more than wanted."""
    decade = 10 ** np.floor(np.log10(max(wanted, 1)))
    return float(decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= wanted))


def _factors(layout: Layout, spans: Array, given: float | None) -> dict[str, float]:
    catalogue = layout.catalogue
    wanted = {}
    if thickness := [shell["thickness"] for shell in catalogue.shells if shell["thickness"]]:
        # Each should show, but together they must leave the bodies in sight.
        room = min(0.03 * spans.max(), 0.15 * spans.min()) / max(thickness)
        wanted["shells"] = min(room, 0.3 * spans.max() / sum(thickness)) * (catalogue.dimension > 1)
    if radii := [wire["radius"] for wire in catalogue.wires]:
        share = min(0.006, 0.1 / len(radii) ** 0.5) * (2 if catalogue.dimension == 2 else 1)
        wanted["wires"] = share * spans.max() / max(radii)
    return {part: given or _round_factor(factor) for part, factor in wanted.items()}


def _joined(patches: list[Patch]) -> Patch:
    """The ranks' patches as one, in which the partition's borders do not show as edges.

    A single patch needs that too: a stored result keeps the partition of the run that wrote it.
    """
    starts = np.cumsum([0] + [len(patch.points) for patch in patches[:-1]])
    cells = np.vstack([patch.cells + start for patch, start in zip(patches, starts, strict=True)])
    points, values, subdomain = (
        np.concatenate([getattr(patch, name) for patch in patches])
        for name in ("points", "values", "subdomain")
    )
    # The faces of a crack share their place and their subdomain, but not their values.
    columns = np.nan_to_num(np.column_stack([points, values]))
    sizes = np.abs(columns).max(axis=0, initial=1e-300)
    sizes[:3] = sizes[:3].max()
    steps = np.rint(columns / sizes * _STEPS).astype(np.int64)
    _, first, number = np.unique(
        hash_key(subdomain, *steps.T), return_index=True, return_inverse=True
    )
    return Patch(
        points[first], number[cells], patches[0].cell_type, values[first], subdomain[first]
    )


def gathered(
    layout: Layout, snapshot: Snapshot, field: str, enlarge: float | None, scale: Scale
) -> Shapes | None:
    """The shapes on rank 0, and None on the others. Collective."""
    catalogue, comm = layout.catalogue, layout.comm
    x = layout.body.cells.points[:, : catalogue.dimension]
    spans = (
        global_max(comm, np.hstack([x, -x]).max(axis=0, initial=-np.inf)).reshape(2, -1).sum(axis=0)
    )
    factors = _factors(layout, spans, enlarge)
    (unit, metres) = length_unit(spans.max())
    parts = {}
    for grid in grids(layout, factors.get("shells", 1.0), linear=True):
        values = point_arrays(layout, grid, snapshot)[field]
        subdomain = layout.subdomain[grid.nodes[:, 0]]
        shares = comm.gather(Patch(grid.points, grid.cells, grid.cell_type, values, subdomain))
        if shares and len((whole := _joined(shares)).cells):
            parts[grid.part] = replace(
                whole, points=whole.points / metres, values=scale.of(whole.values)
            )
    if comm.rank != 0:
        return None
    radius = np.zeros(len(catalogue.subdomains))
    for wire in catalogue.wires:
        radius[wire["medium"]] = wire["radius"] * factors["wires"] / metres
    wires = parts.pop("wires", None)
    return Shapes(unit, metres, list(parts.values()), wires, radius, factors)
