"""How the material between a wire and its circle is divided into rings.

A ring conducts between two *nodes*. Each node stores the heat between the *divides* on its two
sides. Both are placed by the logarithm of their radius over the wire's, whose largest value is the
ladder's *extent*.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.types import Floats

RINGS = 5

EXTENTS = (2.4, 3.2, 4.4, 7.0)
"""Those for which the rings are tabulated. Beyond them, the nearest row holds."""

# As shares of the extent. benchmarks/accuracy/ring_fit.py fits them to the exact rise of a heated
# cylinder at all times. Divides half way between the nodes would need over twice the rings.
_NODES = np.array(
    [
        [0.0, 0.0082, 0.0573, 0.2116, 0.5204, 1.0],
        [0.0, 0.0102, 0.0755, 0.2658, 0.5869, 1.0],
        [0.0, 0.0122, 0.0933, 0.3059, 0.6209, 1.0],
        [0.0, 0.0156, 0.1184, 0.3412, 0.6392, 1.0],
    ]
)
_DIVIDES = np.array(
    [
        [0.0017, 0.0239, 0.114, 0.3342, 0.7082],
        [0.0019, 0.0308, 0.1463, 0.3965, 0.7543],
        [0.0021, 0.0377, 0.1731, 0.4333, 0.7735],
        [0.0024, 0.0478, 0.2025, 0.4571, 0.779],
    ]
)


@dataclass(frozen=True)
class Ladders:
    """Rings from each wire's surface outwards, shape (n, rings).

    Attributes:
        spans: The resistance of each, times 2 π α per metre.
        areas: The cross-section that stores heat at its inner node. The mesh keeps the rest.
        places: Of those nodes.
    """

    spans: Floats
    areas: Floats
    places: Floats


def _tabulated(table: Floats, extent: Floats) -> Floats:
    shares = [np.interp(extent, EXTENTS, column) for column in table.T]
    return extent[:, None] * np.column_stack(shares)


def ladders_of(surface: Floats, edge: Floats, total: Floats) -> Ladders:
    """Rings between two radii whose spans add up to `total`.

    If that is less than ln(edge / surface), a cold wall or a flow keeps the heat closer, and the
    rings end sooner. If it is more, an insulated wall cuts the outer ones down to half rings.
    """
    extent = np.minimum(np.log(edge / surface), total)
    nodes = _tabulated(_NODES, extent)
    divides = _tabulated(_DIVIDES, extent)
    halved_from = (2 * extent - total).clip(0)[:, None]
    spans = np.diff(nodes + (nodes - halved_from).clip(0), axis=1)
    spans *= (total / spans.sum(axis=1))[:, None]
    within = np.exp(2 * divides)
    within -= (within - np.exp(2 * halved_from)).clip(0) / 2
    areas = np.pi * surface[:, None] ** 2 * np.diff(within, axis=1, prepend=1)
    return Ladders(spans, areas, nodes[:, :-1])
