"""Finds streamlines that close within a flow that also passes through its regions."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from mpi4py import MPI

from thinfem.base.arrays import norm
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Floats, Mask
from thinfem.model.laws.values import Value

SEEDS = 300
"""So many streamlines are followed. They find a vortex that fills a fiftieth of the cells."""

MOST_STRIDES = 400
"""Along each. That goes around a vortex of about a hundred cells' diameter."""

AWAY = 2.5
"""A streamline has left its start at this many strides. A smaller vortex is not resolved."""

BACK = 0.75
"""It has closed when it comes within this many strides again. It may stride past at a half."""

SCATTER = np.array([12.9898, 78.233, 37.719]) * 1e3
"""A point's phase along this wave is as good as random, and does not depend on the partition."""

type Direction = Callable[[Floats], Floats]


def _direction(velocity: Value, t: float, x: Floats) -> Floats:
    """Unit vectors along the flow, shape (n, 3); zero where it stands still or is not defined."""
    flow = velocity.raw(x=x.T, t=t).T
    unit: Floats = np.nan_to_num(flow / norm(flow)[:, None], posinf=0, neginf=0)
    return unit


def _closes(direction: Direction, start: Floats, stride: Floats, bounds: Floats) -> Mask:
    """Which streamlines come back to their start, without leaving a box on the way."""
    x = start.copy()
    closed = np.zeros(len(x), bool)
    has_left = np.zeros(len(x), bool)
    going = np.arange(len(x))
    for _ in range(MOST_STRIDES):
        length = stride[going, None]
        middle = x[going] + length / 2 * direction(x[going])
        x[going] += length * direction(middle)
        distance = norm(x - start) / stride
        has_left |= distance > AWAY
        closed |= has_left & (distance < BACK)
        inside = ((x[going] >= bounds[0] - length) & (x[going] <= bounds[1] + length)).all(axis=1)
        going = going[inside & ~closed[going]]
        if not len(going):
            break
    return closed


def point_in_vortex(
    comm: MPI.Comm, velocity: Value, t: float, x: Floats, spacing: Floats, bounds: Floats
) -> Floats | None:
    """One of some points that lies on a closed streamline, if any is found. Collective.

    Args:
        comm: The ranks.
        velocity: Of x and t.
        t: When to look.
        x: This rank's points, shape (n, 3).
        spacing: The distance between nodes along the flow there.
        bounds: The lowest and highest coordinates of the mesh, shape (2, 3).
    """
    phase = (x - bounds[0]) / np.ptp(bounds, axis=0).max() @ SCATTER % 1
    rows = np.column_stack([phase, spacing, x])
    rows = allgather_rows(comm, rows[np.argsort(phase)[:SEEDS]])
    seeds = rows[np.argsort(rows[:, 0])[:SEEDS]]
    # Every rank follows the same streamlines, since that needs no mesh.
    with (
        suppress(ModelError),
        np.errstate(all="ignore"),
    ):  # the law need not hold beside its regions
        closed = _closes(partial(_direction, velocity, t), seeds[:, 2:], seeds[:, 1], bounds)
        if closed.any():
            found: Floats = seeds[closed.argmax(), 2:]
            return found
    return None
