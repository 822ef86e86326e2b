"""The Jacobian and its linear solver, and when each is renewed."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from petsc4py import PETSc

from thinfem.algebra.operator import Operator
from thinfem.algebra.options import PetscOptions
from thinfem.algebra.solver import LinearSolver, Solution, Workload
from thinfem.base.errors import Error
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.term import Stage, State
from thinfem.stepping.ignition import restrained_jacobian

type Steps = Literal["fixed", "adaptive"] | None
"""The kind of time steps, or None for a steady state."""

SAME_STEP = 1 + 1e-6
"""Steps within this ratio differ by round-off in their times."""

SIMILAR_STEP = 1.1
"""A nonlinear problem keeps its Jacobian over this ratio of steps. It is inexact anyway."""

PRECONDITIONER_STEP_RATIO = 2.5
"""A costly preconditioner serves over this ratio of steps, for a few more Krylov iterations."""

STEPS_AHEAD = 2.0
"""Where steps have outgrown it, the next is built for this many times their length, to last."""

PRECONDITIONER_DRIFT = 0.1
"""It also serves until the updates add up to this share of the largest rise."""

COSTLY_FROM = {1: np.inf, 2: 20_000, 3: 1_500}
"""By dimension, the unknowns from which a factorisation costs many times a solve with it."""


def _is_within(first: float, second: float, ratio: float) -> bool:
    return first <= ratio * second and second <= ratio * first


def _workload(heat: Heat, steps: Steps) -> Workload:
    """Typical counts of preconditioners and solves."""
    dimension = heat.discretisation.mesh.dimension
    if steps is None:
        return Workload(dimension, 1, 2) if heat.linear else Workload(dimension, 3, 8, digits=1.5)
    if not heat.linear:
        return Workload(dimension, 30, 500, digits=1)
    if steps == "fixed":
        return Workload(dimension, 1, 50)
    return Workload(dimension, 25, 200, digits=3)


class _Product:
    """The context of a PETSc shell matrix: the sparse Jacobian, and what it leaves out.

    An error must not unwind through PETSc, so it is kept in `error` for the caller.

    Attributes:
        stage: That of the nonlocal part.
        storage_gap: For each node, by how much `alpha` times the capacity has grown since the
            sparse Jacobian was taken, if that is made up for.
    """

    def __init__(self, heat: Heat, operator: Operator) -> None:
        self._heat = heat
        self._operator = operator
        self.stage = Stage()
        self.storage_gap: Floats | None = None
        self.error: Error | None = None

    def mult(self, _: Any, change: Any, result: Any) -> None:
        heat = self._heat
        self._operator.matrix.mult(change, result)
        if self.storage_gap is not None:
            owned = np.zeros(heat.maps.trial.owned)
            owned[heat.free] = change.array_r
            stored = heat.storage.mass @ (self.storage_gap * heat.maps.trial(owned))
            result.array[:] += heat.maps.test.back(stored)[heat.free]
        if self.error is None and heat.follows(self.stage):
            try:
                result.array[:] += heat.nonlocal_product(self.stage, change.array_r)
            except Error as error:
                self.error = error


class Jacobian:
    """A Jacobian that is kept until it is declared stale. All methods are collective.

    Attributes:
        operator: Its sparse part.
        solver: The linear solver.
        state: Where it was taken, or None before the first.
        diagonal: The magnitudes of its diagonal, for the free unknowns.
        is_fresh: Whether it was taken at the state that `prepare` was given last.
        is_restrained: Whether it leaves out some of the growth of a source.
        count: How many have been taken.
    """

    def __init__(
        self, heat: Heat, steps: Steps, options: PetscOptions, resources: ExitStack
    ) -> None:
        self._heat = heat
        self._resources = resources
        self._has_fixed_steps = steps == "fixed"
        self.operator = Operator(heat.maps.trial, heat.maps.test, heat.free)
        blocks = heat.discretisation.blocks(heat.free)
        self.solver = LinearSolver(options, _workload(heat, steps), resources, blocks)
        self.state: State | None = None
        self.diagonal: Floats = np.zeros(len(heat.free))
        self.is_fresh = False
        self.is_restrained = False
        self.count = 0
        self._is_stale = True
        self._preconditioned_alpha = np.nan
        self._anticipates = False
        self._drift = 0.0
        self._product = _Product(heat, self.operator)
        self._shell: Any = None
        self._column_sums: Floats | None = None

    def make_stale(self) -> None:
        """Have the next `prepare` take a new Jacobian."""
        self._is_stale = True

    def discard(self) -> None:
        """Have it build a new preconditioner as well, as after a failed solve."""
        self._is_stale = True
        self._drift = np.inf

    def note_update(self, relative_size: float) -> None:
        """Note how far the state has moved on."""
        self._drift += relative_size

    def anticipate(self, state: State, alpha: float) -> None:
        """Build the preconditioner of a linear problem for the steps to come, and not the first."""
        if self.state is None and self._heat.linear:
            self._take(replace(state, stage=replace(state.stage, alpha=alpha)), restrain=False)
            self.solver.set_matrix(self.operator.matrix)
            self.solver.solve(np.zeros(len(self.diagonal)), 0.5)  # the set-up is lazy
            self._preconditioned_alpha = alpha
            self._anticipates = True

    def prepare(self, evaluation: Evaluation, restrain: bool = False) -> None:
        """Make ready for solves at the state that was evaluated last.

        Args:
            evaluation: That state.
            restrain: Whether a new Jacobian should be kept positive where sources grow quickly.
        """
        state = evaluation.state
        self.is_fresh = self._is_stale or not self._suits(state.stage)
        if self.is_fresh:
            self._renew(state, restrain)
        self._heat.linearise(state)
        gap = self._storage_gap(state) if self._follows_capacity(state.stage) else None
        self._hand_over(state.stage, gap)

    def _follows_capacity(self, stage: Stage) -> bool:
        """Whether products with an old Jacobian should take the present heat capacity.

        That costs little beside a cycle of multigrid, and saves iterations. The safeguards against
        ignition and for melting need the capacity that the Jacobian was taken with.
        """
        heat = self._heat
        if self.is_fresh or self.solver.direct or not stage.alpha:
            return False
        return not (heat.storage.linear or heat.storage.melting or heat.feedback)

    def prepare_for_any_step(self, evaluation: Evaluation) -> None:
        """As `prepare`, but the Jacobian is kept for as long as its preconditioner.

        The heat stored is then taken at the present step and state in each product. That costs far
        less than a new Jacobian for each length of step.
        """
        state = evaluation.state
        stage = state.stage
        self.is_fresh = False
        if self._is_stale or not self._is_near_preconditioner(stage.alpha):
            alpha = stage.alpha
            if alpha * PRECONDITIONER_STEP_RATIO < self._preconditioned_alpha:
                alpha /= STEPS_AHEAD
            self._renew(replace(state, stage=replace(stage, alpha=alpha)), restrain=False)
        self._heat.linearise(state)
        self._hand_over(stage, self._storage_gap(state))

    def _storage_gap(self, state: State) -> Floats:
        """By how much `alpha` times the capacity has grown since the Jacobian was taken."""
        kept = self.state
        assert kept is not None
        return state.stage.alpha * state.capacity - kept.stage.alpha * kept.capacity

    def _renew(self, state: State, restrain: bool) -> None:
        """Take a new Jacobian, and a new preconditioner unless the last one serves for it."""
        matrix = self.operator.matrix
        alpha = state.stage.alpha
        self._take(state, restrain)
        if self.operator.matrix is not matrix or not self._preconditioner_serves(alpha):
            self._preconditioned_alpha = alpha
            self._drift = 0.0
            self.solver.set_matrix(self.operator.matrix)

    def _suits(self, stage: Stage) -> bool:
        is_linear = self._heat.is_linear(stage)
        if self.state is None or self._heat.is_linear(self.state.stage) != is_linear:
            return False
        ratio = SAME_STEP if is_linear else SIMILAR_STEP
        return _is_within(self.state.stage.alpha, stage.alpha, ratio)

    def _take(self, state: State, restrain: bool) -> None:
        if restrain:
            matrices, self.is_restrained = restrained_jacobian(self._heat, state)
        else:
            matrices = self._heat.jacobian(state)
            self.is_restrained = False
        self.operator.update(matrices)
        diagonal = self.operator.matrix.getDiagonal()
        self.diagonal = np.abs(diagonal.array_r)
        diagonal.destroy()
        self._column_sums = None
        self.state = state
        self._is_stale = False
        self.count += 1

    def _preconditioner_serves(self, alpha: float) -> bool:
        heat = self._heat
        if self._anticipates:
            self._anticipates = False
            return True
        dimension = heat.discretisation.mesh.dimension
        is_costly = not self.solver.direct or self.operator.size > COSTLY_FROM[dimension]
        # Fixed steps of a linear problem will use the new one many times.
        if not is_costly or (heat.linear and self._has_fixed_steps):
            return heat.linear and _is_within(self._preconditioned_alpha, alpha, SAME_STEP)
        return self._is_near_preconditioner(alpha)

    def _is_near_preconditioner(self, alpha: float) -> bool:
        if not _is_within(self._preconditioned_alpha, alpha, PRECONDITIONER_STEP_RATIO):
            return False
        return self._heat.linear or self._drift < PRECONDITIONER_DRIFT

    def _hand_over(self, stage: Stage, storage_gap: Floats | None = None) -> None:
        matrix = self.operator.matrix
        needs_shell = self._heat.follows(stage) or storage_gap is not None
        if needs_shell and self._shell is None:
            self._shell = PETSc.Mat().createPython(
                matrix.getSizes(), self._product, comm=self._heat.comm
            )
            self._resources.callback(self._shell.destroy)
        self._product.stage = stage
        self._product.storage_gap = storage_gap
        self.solver.set_matrix(
            matrix, self._shell if needs_shell else None, keep_preconditioner=True
        )

    def solve(self, load: Floats, reduction: float) -> Solution:
        """The change of the free rises for more heat into them."""
        self._product.error = None
        solution = self.solver.solve(load, reduction)
        if self._product.error is not None:
            raise self._product.error
        return solution

    def total_slopes(self, state: State) -> Floats:
        """How the sum of the free residuals changes with each free rise, but for nonlocal terms.

        Conduction adds next to nothing to that sum, so with the storage taken at the given state
        it is accurate even where the Jacobian is old.
        """
        if self._column_sums is None:
            sums, ones = self.operator.matrix.createVecs()
            ones.set(1)
            self.operator.matrix.multTranspose(ones, sums)
            self._column_sums = sums.array_r.copy()
            sums.destroy()
            ones.destroy()
        gap = self._storage_gap(state)
        stored: Floats = self._heat.maps.trial.back(gap * self._free_weights)[self._heat.free]
        return self._column_sums + stored

    @cached_property
    def _free_weights(self) -> Floats:
        """The volume that each node's enthalpy counts with in the sum of the free residuals."""
        heat = self._heat
        is_free = np.zeros(heat.maps.test.owned)
        is_free[heat.free] = 1
        weights: Floats = heat.storage.mass.T @ heat.maps.test(is_free)
        return weights
