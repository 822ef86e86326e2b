"""The short way to solve an adaptive step, whose guess is already close.

Such a step's error is a fixed share of the distance from its guess to its solution. So once a small
share of that distance is left, more digits would be lost in the step's own error. With multigrid
each digit is costly, and one update usually does. The residual must still prove the state.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.errors import Error
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.term import Stage
from thinfem.stepping.iteration import Workspace

RESIDUAL_LEFT = 0.02
"""The share of the guess's residual that may be left.

Up to five times that share of the distance is then left, which is half the step's error at worst.
From a seventh on, the errors of one solve would grow through the guesses of the next.
"""

DISTANCE_LEFT = 0.05
"""The share of the distance that any one node's residual may stand for. In an insulator it is too
small to show in the norm."""

LINEAR_MARGIN = 0.6
"""The linear solver aims at this share of what may be left, since its matrix is not exact."""

LOOSEST_REDUCTION = 0.3
"""A linear solve that achieves less is not worth its evaluation."""

MOST_UPDATES = 3
"""A step that needs more is left to Newton's method with all its safeguards."""

SLOW = 0.1
"""An update that leaves this share of its residual, above what was asked, has a stale Jacobian."""


@dataclass(frozen=True)
class Attempt:
    """What has come of the short way.

    Attributes:
        guess: The best rises that were found.
        solution: The equation there, if they solve the step.
    """

    guess: Floats
    solution: Evaluation | None = None


class CloseGuess:
    """Solves steps whose caller checks them against their guess. All methods are collective."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._heat = workspace.heat
        self._jacobian = workspace.jacobian

    @property
    def applies(self) -> bool:
        """Factors have their digits cheaply, and laws that jump need the safeguards."""
        workspace = self._workspace
        return not (self._jacobian.solver.direct or workspace.jumps.are_known or workspace.monitors)

    def attempt(self, guess: Floats, stage: Stage, tolerance: float, leash: float) -> Attempt:
        """Try a few plain updates.

        Args:
            guess: The rises to start from.
            stage: The problem.
            tolerance: What the residual must prove, relative to the largest rise.
            leash: The distance in K from which the guess is not close.
        """
        heat = self._heat
        try:
            start = heat.evaluate(heat.with_fixed_values(guess, stage), stage)
            return self._iterate(start, tolerance, leash)
        except Error:  # Newton's method finds a way around a law that fails, or reports it
            return Attempt(guess)

    def _norm(self, evaluation: Evaluation) -> float:
        residual = evaluation.residual[self._heat.free]
        return float(np.sqrt(global_sum(self._heat.comm, residual @ residual)))

    def _iterate(self, start: Evaluation, tolerance: float, leash: float) -> Attempt:
        heat = self._heat
        evaluation = start
        left = self._norm(start)
        allowed = RESIDUAL_LEFT * left
        for _ in range(MOST_UPDATES):
            if not 0 < left < np.inf:
                break
            asked = min(LINEAR_MARGIN * allowed / left, LOOSEST_REDUCTION)
            x = self._updated(evaluation, asked, tolerance)
            sizes = [np.abs(x - start.x).max(initial=0), np.abs(x).max(initial=0)]
            distance, scale = global_max(heat.comm, np.nan_to_num(sizes, nan=np.inf))
            if not distance < leash:
                break
            updated = heat.evaluate(x, start.state.stage)
            rate = self._norm(updated) / left
            if not rate < asked + SLOW:
                self._jacobian.make_stale()
            if not rate < 1:
                break
            evaluation = updated
            left *= rate
            if left <= allowed and self._is_near_everywhere(evaluation, distance):
                evaluation = self._workspace.balance.conserve(evaluation, tolerance)
                if not self._workspace.balance.judge(evaluation, tolerance, scale, False).complaint:
                    heat.check(evaluation.rise)
                    self._jacobian.note_update(distance / (scale or 1))
                    return Attempt(evaluation.x, evaluation)
        return Attempt(evaluation.x)

    def _updated(self, evaluation: Evaluation, reduction: float, tolerance: float) -> Floats:
        """The rises after one update."""
        free = self._heat.free
        self._workspace.iterations += 1
        self._jacobian.prepare_for_any_step(evaluation)
        update = self._jacobian.solve(-evaluation.residual[free], reduction).values
        x = evaluation.x.copy()
        x[free] += self._workspace.balance.conserving(evaluation, update, tolerance)
        return x

    def _is_near_everywhere(self, evaluation: Evaluation, distance: float) -> bool:
        residual = np.abs(evaluation.residual[self._heat.free])
        is_far = residual > DISTANCE_LEFT * distance * self._jacobian.diagonal
        return not global_max(self._heat.comm, is_far.any())
