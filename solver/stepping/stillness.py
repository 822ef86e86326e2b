"""States in which no heat flows, so that all their flows are round-off."""

import numpy as np

from thinfem.base.parallel import global_max
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat

RESOLUTION = 1e-9
"""Differences below this share of the largest rise are within the error of a solve."""


def is_still(heat: Heat, evaluation: Evaluation, reached: Floats) -> bool:
    """Whether each part has kept one temperature, and the loads are mere round-off. Collective.

    Args:
        heat: The equation.
        evaluation: The last state.
        reached: For each subdomain, the highest rise so far and the negative of the lowest.
    """
    resolution = RESOLUTION * global_max(heat.comm, np.abs(evaluation.x).max(initial=0))
    spread = reached.sum(axis=0)[~heat.discretisation.bounding]
    if (spread > resolution).any():
        return False
    stage = evaluation.state.stage
    loads = heat.load_losses(evaluation)
    noise = heat.load_losses(heat.evaluate(evaluation.x + resolution, stage)) - loads
    heat.evaluate(evaluation.x, stage)  # nonlocal terms report on the last state
    return not global_max(heat.comm, (np.abs(loads) > np.abs(noise)).any())
