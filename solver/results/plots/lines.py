"""The graph of a field along a straight line, with the profile in each shell that it crosses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from thinfem.base.arrays import dot, norm, unit
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Array
from thinfem.drawing.figures import Painter, graph, length_unit, literal
from thinfem.meshes.shapes import normals
from thinfem.results.probes import as_points
from thinfem.results.queries import Queries
from thinfem.results.scales import Scale

_SAMPLES = 601
_MOST_PANELS = 6
_SHELL_COLOUR = "#d95f02"


@dataclass(frozen=True)
class _Crossing:
    """Where the line enters and leaves a shell, in m along it, and the profile in that order."""

    name: str
    enters: float
    leaves: float
    depths: Array
    temperatures: Array


def _meetings(result: Queries, start: Array, chord: Array) -> Array:
    """Rows of (share of the line, shell, share of the line from there to either face)."""
    layout = result._layout
    size = result._catalogue.dimension
    if not result._catalogue.shells:
        return np.zeros((0, 3))
    middle, half = result._probes.middle_of_shells()
    corners = middle.vertices
    owner = layout.shells.owner
    if corners.shape[1] == 4:
        corners = np.concatenate([corners[:, :3], corners[:, 1:]])
        owner, half = np.tile(owner, 2), np.tile(half, 2)
    # start + share × chord = first corner + Σ weight × edge
    across = np.abs(dot(unit(normals(corners)), chord))
    rows = np.flatnonzero(across > 1e-6 * norm(chord))
    corners = corners[rows]
    sides = np.concatenate(
        [np.broadcast_to(chord, (len(rows), 1, 3)), corners[:, :1] - corners[:, 1:]], axis=1
    )
    solved = np.linalg.solve(sides[..., :size].mT, (corners[:, 0] - start)[:, :size, None])[..., 0]
    share = solved[:, 0]
    weights = solved[:, 1:]
    reach = half[rows] / across[rows]
    hit = (weights > -1e-9).all(axis=1) & (weights.sum(axis=1) < 1 + 1e-9)
    hit &= np.abs(share - 0.5) < 0.5 + reach + 1e-9
    found = allgather_rows(layout.comm, np.column_stack([share, owner[rows], reach])[hit])
    # A line through an edge meets every facet around it.
    return found[np.unique(found[:, :2].round(6), axis=0, return_index=True)[1]]


def line_graph(result: Queries, a: Any, b: Any, field: str | None, scale: Scale) -> Painter:
    """A field from `a` to `b`. Collective."""
    catalogue = result._catalogue
    name, si_unit, nodal = result._field(field, "plot_line")
    scale = scale.for_unit(si_unit)
    label = f"{name} ({scale.symbol})"
    ends = [as_points(end, catalogue.dimension, "plot_line")[0] for end in (a, b)]
    if any(len(end) != 1 for end in ends) or (ends[0] == ends[1]).all():
        raise ModelError("plot_line: give two different points, the start and the end.")
    start = ends[0][0]
    chord = ends[1][0] - ends[0][0]
    length = float(norm(chord))
    meetings = _meetings(result, start, chord)
    beside = meetings[:, :1] + (meetings[:, 2:] + 1e-5) * [-1, 1]
    shares = np.union1d(np.linspace(0, 1, _SAMPLES), beside.clip(0, 1))
    points = start + shares[:, None] * chord
    inside, values = result._probes.values(nodal, points, name == "potential")
    if not inside.any():
        raise ModelError("plot_line: the line misses the model. Coordinates are in metres.")

    crossings = []
    for (share, index, reach), sides in zip(meetings, beside, strict=True):
        about = catalogue.shells[int(index)]
        if name == "temperature" and about["thickness"] > 0:
            point = (start + share * chord)[: catalogue.dimension]
            depths, profile = result.shell(about["name"]).profile(point)
            # Coincident faces have no order in space, but each has its own body's temperature.
            outside = np.interp(sides, shares, values, left=np.nan, right=np.nan)
            forwards, backwards = (
                np.nansum(abs(outside - profile[it])) for it in ([0, -1], [-1, 0])
            )
            if backwards < forwards:
                depths = depths[-1] - depths[::-1]
                profile = profile[::-1]
            limits = length * (share - reach), length * (share + reach)
            crossings.append(_Crossing(about["name"], *limits, depths, scale.of(profile)))

    def paint(figure: Any) -> None:
        shown = crossings[:_MOST_PANELS]
        (length_name, metres) = length_unit(length)
        columns = int(np.clip(len(shown), 1, 3))
        rows = -(-len(shown) // columns)
        figure.set_size_inches(7.6, 3.6 + 2.3 * rows)
        grid = figure.add_gridspec(1 + rows, columns, height_ratios=[1.6] + [1] * rows, hspace=0.08)
        axes = figure.add_subplot(grid[0, :])
        axes.plot(shares * length / metres, scale.of(values), linewidth=1.5)
        axes.set_xlim(np.array([-0.02, 1.02]) * length / metres)
        graph(axes, f"distance along the line ({length_name})", label)
        first, last = (
            ", ".join(f"{x / metres:.4g}" for x in end[0, : catalogue.dimension]) for end in ends
        )
        title = f"From ({first}) to ({last}) {length_name}; {result._moment}"
        axes.set_title(title, fontsize="medium")
        for it in crossings:
            enters, leaves = it.enters / metres, it.leaves / metres
            axes.axvspan(enters, leaves, color=_SHELL_COLOUR, alpha=0.13)
            along = enters + (leaves - enters) * it.depths / it.depths[-1]
            axes.plot(along, it.temperatures, color=_SHELL_COLOUR, linewidth=1.8)
        for number, it in enumerate(shown):
            panel = figure.add_subplot(grid[1 + number // columns, number % columns])
            depth_name, depth = length_unit(it.depths[-1])
            marker = "o" * (len(it.depths) < 40)
            panel.plot(it.depths / depth, it.temperatures, color=_SHELL_COLOUR, marker=marker, ms=3)
            graph(panel, f"depth ({depth_name})", "" if number % columns else label)
            place = f"{(it.enters + it.leaves) / 2 / metres:.4g} {length_name}"
            panel.set_title(f"Inside {literal(it.name)}, at {place}", fontsize="medium")

    return paint
