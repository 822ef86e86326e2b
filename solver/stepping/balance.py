"""The proof that a state is a solution: its own residual is small, in each part and in all."""

from dataclasses import dataclass

import numpy as np

from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats, Mask
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.stepping.parts import PartGroups
from thinfem.stepping.reuse import Jacobian

RESIDUAL_PER_ERROR = 200.0
"""A part's residuals may be this many tolerances of its turnover, as conduction magnifies them."""

RESIDUAL_RANGE = (1e-7, 1e-2)
"""Limits on that share. Below, the current equation's own error would show."""

NODE_ALLOWANCE = 20.0
"""A node's residual over its diagonal is a lower bound on its error, but only roughly so."""

FOLLOWER_SHARE = 0.1
"""A part that does not drive itself is judged by at least this share of the largest turnover."""

ENERGY_ERROR = 1e-6
"""The sum of all residuals may be this share of the turnover."""

ENERGY_AIM = 2e-7
"""What `conserve` aims at, safely within that."""

LARGEST_SHIFT = 20.0
"""In tolerances, how far `conserve` may move a state. A larger defect needs a proper iteration."""

CONSERVING_ROUNDS = 4
"""One or two do, as the defect is nearly linear in so small a shift."""

ROUND_OFF = 8 * float(np.finfo(float).eps)
"""Of a residual, relative to the terms that it is the sum of."""

STALLED_SLACK = 100.0
"""How much more is allowed once the updates are mere noise: laws have round-off of their own."""


@dataclass(frozen=True)
class Verdict:
    """Whether a state is a solution.

    Attributes:
        complaint: What is out of balance, or nothing.
        settled: The free unknowns of parts that are down to round-off while others are not. Their
            noise must not hide the others from the linear solver.
    """

    complaint: str
    settled: Mask | None = None


class Balance:
    """Judges states by their residual. All methods are collective."""

    def __init__(self, heat: Heat, groups: PartGroups, jacobian: Jacobian) -> None:
        self._heat = heat
        self._groups = groups
        self._jacobian = jacobian

    def _spread(self, values: Floats) -> Floats:
        """From the free unknowns to all owned ones."""
        owned = np.zeros(len(self._groups.group))
        owned[self._heat.free] = values
        return owned

    def _noise(self, evaluation: Evaluation, stalled: bool) -> Floats:
        """The round-off of each free residual."""
        heat = self._heat
        size = np.abs(evaluation.x[heat.free])
        if not stalled:
            return ROUND_OFF * self._jacobian.diagonal * size
        # Laws see the temperature and not the rise, and enthalpies count from the reference.
        terms = self._jacobian.diagonal * (size + heat.discretisation.reference)
        stored = evaluation.state.stage.alpha * np.abs(heat.weights * evaluation.enthalpy)
        terms += np.abs(heat.maps.test.back(stored))[heat.free]
        noise: Floats = STALLED_SLACK * ROUND_OFF * terms
        return noise

    def judge(
        self, evaluation: Evaluation, tolerance: float, scale: float, stalled: bool
    ) -> Verdict:
        """Whether the residual proves a state.

        Args:
            evaluation: The state.
            tolerance: The error allowed, relative to `scale`.
            scale: The largest rise.
            stalled: Whether the iteration can do no better.
        """
        heat = self._heat
        residual = evaluation.residual[heat.free]
        noise = self._noise(evaluation, stalled)
        turnover, drives_itself = self._groups.turnover(evaluation, evaluation.x)
        left, net, noises = self._groups.sums(
            self._spread(np.abs(residual)), self._spread(residual), self._spread(noise)
        )
        share = float(np.clip(RESIDUAL_PER_ERROR * tolerance, *RESIDUAL_RANGE))
        if stalled:
            share = min(STALLED_SLACK * share, RESIDUAL_RANGE[1])
        floor = np.where(drives_itself, 0, FOLLOWER_SHARE * turnover.max())
        failing = ~(left <= share * np.maximum(turnover, floor) + noises)
        if failing.any():
            worst = int(np.argmax(failing * left))
            settled = (left <= noises) & ~failing
            return Verdict(
                f"{left[worst]:.3g} W of {turnover[worst]:.3g} W are out of balance in "
                f"{self._groups.label(worst)}",
                settled[self._groups.group[heat.free]] if settled.any() else None,
            )
        if abs(net.sum()) > ENERGY_ERROR * turnover.sum() + noises.sum():
            return Verdict(f"{net.sum():.3g} W of {turnover.sum():.3g} W are out of balance")
        if not stalled:
            # Next to no heat passes an insulator, but its temperature must be right all the same.
            allowed = NODE_ALLOWANCE * tolerance * scale * self._jacobian.diagonal + noise
            if global_max(heat.comm, (np.abs(residual) > allowed).any()):
                return Verdict("single nodes are out of balance")
        return Verdict("")

    def conserving(self, evaluation: Evaluation, update: Floats, tolerance: float) -> Floats:
        """An update of the free rises, shifted so that `conserve` should find nothing to do."""
        heat = self._heat
        direction = np.abs(evaluation.x[heat.free])
        slopes = self._jacobian.total_slopes(evaluation.state)
        sums = [evaluation.residual[heat.free].sum() + slopes @ update, slopes @ direction]
        defect, slope = global_sum(heat.comm, np.array(sums))
        if not abs(defect) < LARGEST_SHIFT * tolerance * slope:
            return update
        shifted: Floats = update - defect / slope * direction
        return shifted

    def conserve(self, evaluation: Evaluation, tolerance: float) -> Evaluation:
        """Move a state, within its tolerance, until the residuals add up to zero.

        Their sum is the step's error in energy. This is far cheaper than iterating on.
        """
        heat = self._heat
        direction = np.abs(evaluation.x[heat.free])
        shift = 0.0
        last_defect = 0.0
        for _ in range(CONSERVING_ROUNDS):
            sums = [
                evaluation.residual[heat.free].sum(),
                evaluation.storing + np.abs(evaluation.gains).sum(),
            ]
            defect, turnover = global_sum(heat.comm, np.array(sums))
            if abs(defect) <= ENERGY_AIM * turnover:
                break
            if shift:
                slope = (defect - last_defect) / shift
            else:
                slopes = self._jacobian.total_slopes(evaluation.state)
                slope = global_sum(heat.comm, slopes @ direction)
            if not abs(defect) < LARGEST_SHIFT * tolerance * slope:
                break
            shift = -defect / slope
            last_defect = defect
            x = evaluation.x.copy()
            x[heat.free] += shift * direction
            evaluation = heat.evaluate(x, evaluation.state.stage)
        return evaluation
