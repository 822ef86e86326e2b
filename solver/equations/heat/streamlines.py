"""Whether moving material stays within its regions, as a rotor's does."""

from contextlib import suppress

import numpy as np

from thinfem.algebra.maps import Map
from thinfem.base.arrays import sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats
from thinfem.model.laws.values import Value
from thinfem.parts.parts import Quadrature

LEAK = 0.2
"""A flow is closed if no node lets out this share of the most that passes any node.

At an inlet the share is about 1. A rim of straight edges leaks about a sixth of their angle.
"""

SAMPLE_TIMES = np.r_[0, np.geomspace(1e-6, 1e6, 7)]
"""When a velocity that varies in time is looked at, beside some of its table's own times."""


def sample_times(velocity: Value) -> Floats:
    """The times at which to look at a flow."""
    if "t" not in velocity.depends:
        return np.zeros(1)
    stride = 1 + len(velocity.breaks) // len(SAMPLE_TIMES)
    return np.concatenate([SAMPLE_TIMES, velocity.breaks[::stride]])


def is_closed(velocity: Value, points: Quadrature, slopes: Floats, gather: Map) -> bool:
    """Whether the flow crosses no boundary of its regions. Collective.

    Args:
        velocity: Of x and t.
        points: A quadrature of the regions.
        slopes: The gradients of the basis there, shape (points, 3, nodes of a cell).
        gather: The map whose transpose adds the nodes up, also across a periodic boundary.
    """
    count = gather.rows.shape[0]
    moves = False
    for t in sample_times(velocity):
        with suppress(ModelError):  # it need not hold at that time
            with collective_errors(gather.comm):
                flow = velocity(x=points.x.T, t=t).T
            along = points.weight[:, None] * np.einsum("px,pxn->pn", flow, slopes)
            # Without divergence, ∫ b·∇v is the flow out through the boundary, weighted by v.
            leaving = gather.back(sum_by(points.nodes.ravel(), along.ravel(), count))
            passing = gather.back(sum_by(points.nodes.ravel(), np.abs(along).ravel(), count))
            largest = np.abs([leaving, passing]).max(axis=1, initial=0)
            most_leaving, most_passing = global_max(gather.comm, largest)
            if most_leaving > LEAK * most_passing:
                return False
            moves |= bool(most_passing)
    return moves
