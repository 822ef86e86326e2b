"""The maximum principle: no temperature lies beyond those that the data can bring about."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thinfem.base.parallel import global_max
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.term import UNBOUNDED, Stage
from thinfem.stepping.failures import Failure
from thinfem.stepping.newton import Newton

NEGLIGIBLE_OF_CHANGE = 1e-3
"""An undershoot below this share of the change is left alone, as is the error of a step.

Correcting it makes even a linear problem nonlinear.
"""

NEGLIGIBLE_OF_TEMPERATURE = (1e-5, 1e-4)
"""That limit is kept between these shares of the temperature: 3 and 30 mK at 300 K."""

NEGLIGIBLE_IN_GRIDS = 1e-3
"""The limit for quadrilaterals and hexahedra, as a share of the temperature.

Flat ones undershoot a little beside every edge of a load, and correcting that would smear the edge.
"""

type Solver = Callable[[Floats, Stage], Evaluation]


@dataclass(frozen=True)
class Range:
    """The rises that the data have brought about so far.

    Attributes:
        lowest: Of the initial state, of fixed nodes, and of nodes that a load cools.
        highest: Likewise, with the nodes that a load heats.
        guards_lowest: Whether the flux correction is needed at that bound.
        guards_highest: Likewise.
    """

    lowest: float = np.inf
    highest: float = -np.inf
    guards_lowest: bool = False
    guards_highest: bool = False

    @property
    def guarded(self) -> tuple[float, float]:
        """As `Stage.bounds`."""
        return (
            self.lowest if self.guards_lowest else -np.inf,
            self.highest if self.guards_highest else np.inf,
        )


class Bounds:
    """Finds undershoots, and at degree 1 corrects them. All methods are collective."""

    def __init__(self, newton: Newton) -> None:
        self._heat = heat = newton.heat
        discretisation = heat.discretisation
        group = newton.groups.group
        self._is_fixed = np.zeros(len(group), bool)
        self._is_fixed[heat.dirichlet.places] = True
        self._is_used = self._is_fixed.copy()
        self._is_used[heat.free] = group[heat.free] > 0
        self._in_bodies = heat.free[np.r_[False, discretisation.meshed][group[heat.free]]]
        self._may_correct = discretisation.bodies.degree == 1 and discretisation.mesh.dimension > 1

    def of_start(self, x: Floats) -> Range:
        """The range of an initial state."""
        used = x[self._is_used]
        extremes = np.array([-used.min(initial=np.inf), used.max(initial=-np.inf)])
        fall, highest = global_max(self._heat.comm, extremes).tolist()
        return Range(-fall, highest)

    def examine(self, evaluation: Evaluation, before: Range) -> tuple[Range, float, float]:
        """The range with a solution's data, and how far the bodies lie below and above it, in K."""
        heat = self._heat
        x = evaluation.x
        losses = heat.maps.test.back(heat.load_losses(evaluation))
        cooled = x[self._is_fixed | (self._is_used & (losses > 0))]
        heated = x[self._is_fixed | (self._is_used & (losses < 0))]
        bodies = x[self._in_bodies]
        extremes = [
            -cooled.min(initial=before.lowest),
            heated.max(initial=before.highest),
            -bodies.min(initial=np.inf),
            bodies.max(initial=-np.inf),
        ]
        fall, highest, found_fall, found_highest = global_max(
            heat.comm, np.array(extremes)
        ).tolist()
        after = replace(before, lowest=-fall, highest=highest)
        if not np.isfinite(highest + fall):  # nothing drives it
            return after, 0.0, 0.0
        return after, max(found_fall - fall, 0), max(found_highest - highest, 0)

    def negligible(self, data: Range, change: float) -> float:
        """The undershoot that is left alone, in K."""
        discretisation = self._heat.discretisation
        span = max(data.highest - data.lowest, change)
        # From 0 K, only the change can be the measure.
        T = max(discretisation.reference + data.lowest, 0) or span
        if discretisation.bodies.cells.shape not in ("triangle", "tetrahedron"):
            return NEGLIGIBLE_IN_GRIDS * T
        least, most = NEGLIGIBLE_OF_TEMPERATURE
        return min(max(NEGLIGIBLE_OF_CHANGE * span, least * T), most * T)

    def matters(self, evaluation: Evaluation, before: Range, change: float) -> tuple[Range, bool]:
        """The range with a solution's data, and whether `solve` would correct that solution."""
        after, below, above = self.examine(evaluation, before)
        exceeds = max(below, above) > self.negligible(after, change)
        return after, self._may_correct and exceeds and self._can_correct

    @cached_property
    def _can_correct(self) -> bool:
        is_fixed = self._heat.maps.trial(self._is_fixed.astype(float)) > 1 - 1e-9
        return self._heat.conduction.prepare_correction(is_fixed)

    def _is_corrected(self, evaluation: Evaluation, bounds: tuple[float, float]) -> float:
        """The largest heat that the correction moves at a node, for these bounds."""
        moved = self._heat.conduction.correction(evaluation.rise, bounds)
        return float(global_max(self._heat.comm, np.abs(moved).max(initial=0)))

    def solve(
        self, solver: Solver, guess: Floats, stage: Stage, before: Range, change: float = 0.0
    ) -> tuple[Evaluation, Range]:
        """Solve a stage, with the flux correction if it would else leave the range.

        Args:
            solver: Solves a stage from a guess.
            guess: The first.
            stage: The problem, without bounds.
            before: The range before it.
            change: A change of temperature that matters in this run, if one is known.
        """
        if not self._may_correct:
            evaluation = solver(guess, stage)
            is_watched = self._heat.discretisation.bodies.degree > 1  # for shocks
            return evaluation, self.examine(evaluation, before)[0] if is_watched else before
        if before.guarded != UNBOUNDED and not self._can_correct:  # which also prepares it
            before = Range(before.lowest, before.highest)
        try:
            evaluation = solver(guess, replace(stage, bounds=before.guarded))
        except Failure:
            # A trough that reaches 0 K has no solution to examine.
            if before.guards_lowest or not np.isfinite(before.lowest) or not self._can_correct:
                raise
            before = replace(before, guards_lowest=True)
            evaluation = solver(guess, replace(stage, bounds=before.guarded))
        after, below, above = self.examine(evaluation, before)
        negligible = self.negligible(after, change)
        # A bound that the loads move on must not hold the field back.
        wanted = replace(
            after,
            guards_lowest=below > negligible
            or (before.guards_lowest and after.lowest >= before.lowest - negligible),
            guards_highest=above > negligible
            or (before.guards_highest and after.highest <= before.highest + negligible),
        )
        if wanted.guarded == UNBOUNDED:
            return evaluation, wanted
        if not (self._can_correct and self._is_corrected(evaluation, wanted.guarded)):
            return evaluation, Range(after.lowest, after.highest)
        if max(below, above) > negligible and wanted.guarded != before.guarded:
            try:
                evaluation = solver(evaluation.x, replace(stage, bounds=wanted.guarded))
            except Failure:
                if stage.alpha:  # a shorter step will do
                    raise
                return self._uncorrected(evaluation, max(below, above)), after
        return evaluation, wanted

    def _uncorrected(self, evaluation: Evaluation, excess: float) -> Evaluation:
        self._heat.discretisation.notices.warn(
            f"The temperature lies up to {excess:.2g} K beyond what its loads can cause. Some "
            "cells are too flat or too obtuse for the conductivity: refine them, or use degree 2."
        )
        return self._heat.evaluate(evaluation.x, evaluation.state.stage)
