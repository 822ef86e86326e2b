"""Newton's iteration for one stage: find an update, take what is safe, and judge the state."""

from dataclasses import dataclass

import numpy as np

from thinfem.base import parallel
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats, Mask
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.stepping.balance import Balance
from thinfem.stepping.convergence import Contraction, Tolerance
from thinfem.stepping.failures import Failure, TooFar
from thinfem.stepping.forcing import linear_forcing, nonlinear_forcing
from thinfem.stepping.ignition import Restraint, within_enthalpy
from thinfem.stepping.jumps import Jumps
from thinfem.stepping.reuse import Jacobian
from thinfem.stepping.safeguards import Damping, Limiter, LineSearch

SLOW_RATE = {"direct": 0.05, "iterative": 0.3}
"""By linear solver, the rate of the updates above which the Jacobian is renewed."""

LARGE_FIRST_UPDATE = 0.05
"""It is also renewed after a first update of this share of the rise."""

NEGLIGIBLE_LIMIT = 1e-3
"""A safeguard that takes less than this share of an update has not spoilt its rate."""

VANISHING = 1e-13
"""A solution of zero is approached for ever. It is there once rise and residual fall this far."""

PATIENCE = 5
"""Iterations within which a solve ends unless it is in trouble."""

CREEPING = 1e-3
"""Slow updates above this share of the leash give up a step of a coil.

A turn is then igniting faster than the step can follow. Creeping up to the solution would take tens
of iterations, where shorter steps take two each.
"""

RAMP_TOLERANCE = 1e-6
"""The least tolerance where there are ramps. They are wider than that themselves."""


@dataclass
class Workspace:
    """What the iterations of all stages share.

    Attributes:
        monitors: Whether each iteration prints a line.
        iterations: How many there have been.
        expected_update: The last stage's first update, relative to the largest rise.
    """

    heat: Heat
    jacobian: Jacobian
    jumps: Jumps
    balance: Balance
    limiter: Limiter
    most_iterations: int
    monitors: bool
    iterations: int = 0
    expected_update: float = 1.0


class Iteration:
    """Solves one stage. All methods are collective.

    The sizes of the updates say when to stop, and the residual of the state then has to prove it.

    Args:
        workspace: The equation, and the tools.
        start: The state that was evaluated last.
        tolerance: The error allowed.
        leash: The distance in K from `start` beyond which the caller has no use for a solution.
    """

    def __init__(
        self,
        workspace: Workspace,
        start: Evaluation,
        tolerance: Tolerance,
        leash: float | None = None,
    ) -> None:
        heat = workspace.heat
        self._workspace = workspace
        self._heat = heat
        self._jacobian = workspace.jacobian
        self._jumps = workspace.jumps
        self._tolerances = tolerance
        self._stage = start.state.stage
        self._has_fixed_matrix = heat.is_linear(self._stage)
        self._is_linear = self._has_fixed_matrix and not heat.follows(self._stage)
        self._leash = leash
        self._guess = start.x
        self._evaluation = start
        self._contraction = Contraction(heat.discretisation.reference)
        self._update: Floats = np.zeros(len(heat.free))
        self._settled: Mask | None = None
        self._restraint = Restraint(self._may_ignite)
        self._damping = Damping(heat)
        self._searches = 0
        self._first_residual = 0.0
        self._complaint = ""

    def run(self) -> Evaluation:
        """The solution.

        Raises:
            Failure: There is none.
            TooFar: The leash has run out.
            AbruptLaw: A law needs a wider ramp.
        """
        for _ in range(self._workspace.most_iterations):
            is_whole = self._iterate()
            if is_whole and self._is_solved():
                return self._evaluation
            self._plan_jacobian(is_whole)
            self._check_leash()
        raise self._failure()

    def approach(self, distance: float) -> Evaluation:
        """A state within about this many K of the solution, or the best that is found."""
        for _ in range(self._workspace.most_iterations):
            is_whole = self._iterate()
            if self._contraction.size <= distance:
                break
            self._plan_jacobian(is_whole)
        return self._evaluation

    @property
    def _direct(self) -> bool:
        return self._jacobian.solver.direct

    @property
    def _tolerance(self) -> float:
        tolerance = self._tolerances.of(self._direct)
        return max(tolerance, RAMP_TOLERANCE) if self._jumps.are_known else tolerance

    @property
    def _may_ignite(self) -> bool:
        """Whether the solution must be approached from the cold side."""
        is_checked = self._leash is not None and self._contraction.count < PATIENCE
        heat = self._heat
        return bool(heat.feedback and self._stage.alpha and not (heat.linear or is_checked))

    def _iterate(self) -> bool:
        """Gives whether the whole update of a converged linear solve was taken."""
        self._workspace.iterations += 1
        is_whole = self._find_update()
        is_whole &= self._move()
        if self._workspace.monitors:
            self._report()
        return is_whole

    def _forcing(self) -> float:
        if not self._is_linear:
            return nonlinear_forcing(self._tolerance, self._direct)
        expected = self._workspace.expected_update
        return linear_forcing(self._tolerance, self._direct, expected, self._stage.alpha > 0)

    def _find_update(self) -> bool:
        """Solve the linear problem; gives whether that went as far as was asked."""
        heat = self._heat
        evaluation = self._evaluation
        self._jacobian.prepare(evaluation, self._restraint.is_on)
        load = -evaluation.residual[heat.free]
        if self._settled is not None:
            load[self._settled] = 0
        solution = self._jacobian.solve(load, self._forcing())
        if not solution.converged and not solution.reduction < 1:
            raise Failure("The linear solver did not converge.")
        self._update = solution.values
        after = evaluation.x.copy()
        after[heat.free] += self._update
        largest = np.array([np.abs(self._update).max(initial=0), np.abs(after).max(initial=0)])
        size, scale = global_max(heat.comm, np.nan_to_num(largest, nan=np.inf, posinf=np.inf))
        if not np.isfinite(size):
            raise self._failure()
        contraction = self._contraction
        is_linear_step = self._is_linear and self._stage.alpha > 0
        contraction.note(size, scale, solution, is_linear_step, self._direct)
        self._jacobian.note_update(contraction.relative_size)
        if contraction.count == 1:
            self._workspace.expected_update = max(contraction.relative_size, self._tolerance)
        return solution.converged or contraction.is_noise

    def _move(self) -> bool:
        """Take the update, or what is safe of it; gives whether that was all."""
        update = self._update if self._is_linear else self._limited()
        search = LineSearch(self._heat, self._evaluation, update)
        self._first_residual = self._first_residual or search.residual_before
        is_whole = True
        if search.overshoots and not self._is_linear and not self._contraction.is_noise:
            self._searches += 1
            if not self._jumps.narrow(search, self._searches, self._contraction.size):
                raise self._failure()
            is_whole = False
        elif update is not self._update:
            taken_off = np.abs(update - self._update).max(initial=0)
            taken_off = global_max(self._heat.comm, taken_off)
            is_whole = taken_off <= NEGLIGIBLE_LIMIT * self._contraction.size
        self._evaluation = search.evaluation
        return is_whole

    def _limited(self) -> Floats:
        heat = self._heat
        contraction = self._contraction
        limited = self._workspace.limiter(
            self._evaluation, self._update, contraction.size, self._may_ignite
        )
        if contraction.count > PATIENCE and not contraction.is_noise:
            limited = limited * self._damping(limited, contraction.rate, self._jacobian.is_fresh)
        if self._may_ignite and not heat.storage.linear:
            assert self._jacobian.state is not None
            return within_enthalpy(
                heat, self._evaluation, self._jacobian.state, self._update, limited
            )
        return limited

    def _is_solved(self) -> bool:
        contraction = self._contraction
        if contraction.scale < VANISHING * contraction.first:
            left = np.abs(self._evaluation.residual[self._heat.free]).sum()
            if global_sum(self._heat.comm, left) <= VANISHING * self._first_residual:
                return True
        stalled = contraction.has_stalled and (self._jacobian.is_fresh or self._has_fixed_matrix)
        if not (contraction.error <= self._tolerance or stalled):
            return False
        balance = self._workspace.balance
        if self._stage.alpha or self._jumps.are_known:
            self._evaluation = balance.conserve(self._evaluation, self._tolerance)
        verdict = balance.judge(self._evaluation, self._tolerance, contraction.scale, stalled)
        self._complaint = verdict.complaint
        self._settled = verdict.settled
        return not verdict.complaint

    def _plan_jacobian(self, is_whole: bool) -> None:
        """Decide whether the next iteration needs a new Jacobian, and of which kind."""
        if self._has_fixed_matrix:
            return
        contraction = self._contraction
        if contraction.count == 1:
            is_slow = contraction.relative_size > LARGE_FIRST_UPDATE
        else:
            is_slow = contraction.rate > SLOW_RATE["direct" if self._direct else "iterative"]
            shrinks = is_whole and contraction.rate < 1
            self._restraint.review(self._may_ignite, shrinks, contraction.relative_size)
        if is_slow or not is_whole:
            self._jacobian.make_stale()

    def _check_leash(self) -> None:
        # The first update may come from a stale Jacobian, and one on a jump overshoots.
        contraction = self._contraction
        if self._leash is None or contraction.count < 2 or self._jumps.are_known:
            return
        if contraction.rate <= SLOW_RATE["iterative"]:
            return
        if self._heat.coils and contraction.count > 2 and contraction.size > CREEPING * self._leash:
            raise TooFar
        if not self._searches:
            distance = np.abs(self._evaluation.x - self._guess).max(initial=0)
            if global_max(self._heat.comm, distance) > self._leash:
                raise TooFar

    def _report(self) -> None:
        residual = self._evaluation.residual[self._heat.free]
        norm = np.sqrt(global_sum(self._heat.comm, residual @ residual))
        contraction = self._contraction
        parallel.print(
            f"{contraction.count:3d} Newton residual {norm:.6e} W, update {contraction.size:.6e} K"
        )

    def _failure(self) -> Failure:
        heat = self._heat
        change = np.zeros(len(self._evaluation.x))
        change[heat.free] = np.nan_to_num(np.abs(self._update), nan=1e300, posinf=1e300)
        size, where = heat.discretisation.worst(np.abs(heat.maps.trial(change)))
        complaint = f", and {self._complaint}" if self._complaint else ""
        advice = ""
        # Updates of next to nothing that leave heat out of balance also lead across a jump.
        if self._jumps.has_bare_jump or (self._complaint and self._contraction.is_noise):
            advice = (
                " The heat balance jumps with the temperature, as with a conditional in a WeakForm."
                " Give that jump a width, with ufl.erf for example."
            )
        return Failure(
            f"Newton's method did not converge: its last change was {size:.3g} K at {where}"
            f"{complaint}.{advice}"
        )
