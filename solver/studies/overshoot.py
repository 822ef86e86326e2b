"""Tells where a model has left the range of temperatures that its data allow.

The mortar projection overshoots where the temperature changes steeply within one facet, and moving
material where it does within one cell. The flux correction acts on neither.
"""

from dataclasses import replace

import numpy as np

from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.heat.transport import Advection
from thinfem.stepping.bounds import Bounds, Range
from thinfem.stepping.newton import Newton
from thinfem.studies.problem import Problem

NOTABLE_OF_RANGE = 2e-3
"""An overshoot matters from this share of the range on: twice the default error of a step."""

NOTABLE_OF_TEMPERATURE = 0.01
"""Or from this share of the lowest temperature on, as in a cold bath beside a hot heater."""

NOTABLE_WHERE_CARRIED = 0.01
"""The share of the range in moving material, where upwinding leaves slight wiggles by design."""


class CarriedOvershoot:
    """Watches the states of a model whose material moves. All methods are collective."""

    def __init__(self, newton: Newton) -> None:
        self._discretisation = newton.heat.discretisation
        self._carries = [isinstance(term, Advection) for term in newton.heat.terms]
        self._applies = any(self._carries) and self._discretisation.bodies.degree == 1
        self._bounds = Bounds(newton)
        self._range = Range()
        self._excess = 0.0
        self._place = ""

    def start_from(self, x: Floats) -> None:
        """Take the rises that a transient begins or resumes with."""
        if self._applies:
            self._range = self._bounds.of_start(x)

    def note(self, evaluation: Evaluation) -> None:
        """Take the next state."""
        if not self._applies:
            return
        # What is carried to a node is no load, and so cannot widen the range.
        shares = zip(evaluation.term_losses, self._carries, strict=True)
        loads = tuple(0 * losses if carries else losses for losses, carries in shares)
        at_rest = replace(evaluation, term_losses=loads)
        self._range, below, above = self._bounds.examine(at_rest, self._range)
        if max(below, above) > self._excess:
            self._excess = max(below, above)
            rise = evaluation.rise if above > below else -evaluation.rise
            self._place = self._discretisation.worst(rise)[1]

    def warn(self) -> None:
        """Warn if any state has been notably beyond the range."""
        span = self._range.highest - self._range.lowest
        if not 0 < span < np.inf:
            return
        if self._excess > max(
            NOTABLE_WHERE_CARRIED * span, self._bounds.negligible(self._range, span)
        ):
            self._discretisation.notices.warn(
                f"The temperature at {self._place} gets {self._excess:.2g} K beyond any that the "
                f"start and the loads can cause, which is {100 * self._excess / span:.2g} % of "
                "their range. The moving material carries a change that is steeper than its cells "
                "or its time steps resolve. Refine both, and give any inflow a Temperature."
            )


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
