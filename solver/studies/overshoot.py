"""Tells where a model with shells has left the range of temperatures that its data allow.

The mortar projection overshoots where the temperature changes steeply within one facet, and the
flux correction does not act on it.
"""

import numpy as np

from thinfem.equations.heat.equation import Evaluation
from thinfem.stepping.bounds import Bounds, Range
from thinfem.studies.problem import Problem

NOTABLE_OF_RANGE = 2e-3
"""An overshoot matters from this share of the range on: twice the default error of a step."""

NOTABLE_OF_TEMPERATURE = 0.01
"""Or from this share of the lowest temperature on, as in a cold bath beside a hot heater."""


def warn_of_overshoot(problem: Problem, data: Range | Evaluation) -> None:
    """Warn if a body has been notably beyond a run's range, or a steady state's. Collective."""
    discretisation = problem.discretisation
    if problem.newton is None or discretisation.shells is None:
        return
    if discretisation.bodies.degree > 1 or discretisation.mesh.dimension == 1:
        return  # the first has no such principle, and the second no projection
    bounds = Bounds(problem.newton)
    if isinstance(data, Evaluation):
        data = bounds.examine(data, Range())[0]
    span = data.highest - data.lowest
    if not 0 < span < np.inf:
        return
    coldest = discretisation.reference + data.lowest
    notable = min(NOTABLE_OF_RANGE * span, NOTABLE_OF_TEMPERATURE * coldest or np.inf)
    beyond = problem.recorder.reached - [[data.highest], [-data.lowest]]
    beyond[:, ~discretisation.meshed] = 0
    if beyond.max() <= max(notable, bounds.negligible(data, span)):
        return
    side, region = np.unravel_index(beyond.argmax(), beyond.shape)
    discretisation.notices.warn(
        f"The temperature in {discretisation.setup.subdomains[region].label} gets "
        f"{beyond.max():.2g} K {('above', 'below')[side]} any that the start and the loads can "
        f"cause, which is {100 * beyond.max() / span:.2g} % of their range. That happens where it "
        "changes steeply within one facet of a shell or a contact. Refine both faces there."
    )
