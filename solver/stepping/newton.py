"""Newton's method for the heat equation: where a solve starts, and how it goes on at a jump."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from thinfem.algebra.options import PetscOptions
from thinfem.base.errors import Error, ModelError
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.term import Stage
from thinfem.model.laws.ramps import FINEST, in_force
from thinfem.stepping.balance import Balance
from thinfem.stepping.convergence import Tolerance
from thinfem.stepping.failures import Failure
from thinfem.stepping.forcing import DIRECT_FORCING
from thinfem.stepping.ignition import ignites
from thinfem.stepping.iteration import Iteration, Workspace
from thinfem.stepping.jumps import AbruptLaw, Jumps
from thinfem.stepping.parts import PartGroups
from thinfem.stepping.reuse import Jacobian, Steps
from thinfem.stepping.safeguards import Limiter

__all__ = ["Newton", "Steps", "Tolerance", "Work"]

MOST_ITERATIONS = 60
"""Doubling from 1 K to 10,000 K takes 14, and a Jacobian that halves the error takes 33 more."""

COARSEST = 2
"""The fineness of the widest ramps: a quarter of the temperature."""

RAMP_STAGE = 2
"""From one solve to the next, the ramps narrow by 2 to this power."""

ON_THE_WAY = 0.1
"""A solve with wide ramps ends on an update below this share of their width."""


@dataclass(frozen=True)
class Work:
    """What the solves have cost so far."""

    iterations: int
    krylov_iterations: int
    jacobians: int
    setups: int


class Newton:
    """Solves stages of the heat equation. All methods are collective.

    Attributes:
        heat: The equation.
        groups: Its unknowns by part.
        jacobian: With the linear solver.
        workspace: What the iterations of all stages share.
    """

    def __init__(
        self, heat: Heat, steps: Steps, options: PetscOptions, resources: ExitStack
    ) -> None:
        self.heat = heat
        self.groups = PartGroups(heat)
        self.jacobian = Jacobian(heat, steps, options, resources)
        self._jumps = Jumps(heat)
        self.workspace = Workspace(
            heat,
            self.jacobian,
            self._jumps,
            Balance(heat, self.groups, self.jacobian),
            Limiter(heat),
            most_iterations=int(options.number("snes_max_it", MOST_ITERATIONS)),
            monitors="snes_monitor" in options and options["snes_monitor"] is not False,
        )
        # Whatever reports on a solution must see the laws that it was solved with.
        resources.enter_context(in_force(self._jumps.ramps))

    @property
    def direct(self) -> bool:
        """Whether the preconditioner is a factorisation."""
        return self.jacobian.solver.direct

    @property
    def work(self) -> Work:
        """What the solves have cost so far."""
        solver = self.jacobian.solver
        return Work(
            self.workspace.iterations, solver.iterations, self.jacobian.count, solver.setups
        )

    def solve(
        self,
        guess: Floats,
        stage: Stage,
        tolerance: Tolerance,
        before: Floats | None = None,
        alpha_to_come: float | None = None,
        leash: float | None = None,
    ) -> Evaluation:
        """Solve one stage.

        Args:
            guess: The rises to start from.
            stage: The problem.
            tolerance: The error allowed.
            before: The rises before a step, if it must be made sure that the guess does not ignite.
            alpha_to_come: That of the next stages, if it is known to differ.
            leash: Given if the caller checks the solution against the guess, and so would notice a
                false ignition: the distance in K from which it has no use for the solution.

        Raises:
            Failure: There is no result.
            TooFar: The leash has run out.
        """
        try:
            evaluation = self._start(guess, stage, before)
            if self.jacobian.operator.size:
                if alpha_to_come is not None:
                    self.jacobian.anticipate(evaluation.state, alpha_to_come)
                try:
                    evaluation = Iteration(self.workspace, evaluation, tolerance, leash).run()
                except AbruptLaw as abrupt:
                    evaluation = self._narrow_ramps(abrupt, tolerance)
            self.heat.check(evaluation.rise)
        except Error as error:
            self.jacobian.discard()
            raise Failure(str(error), isinstance(error, ModelError)) from error
        except Failure:
            self.jacobian.discard()
            raise
        return evaluation

    def _start(self, guess: Floats, stage: Stage, before: Floats | None) -> Evaluation:
        heat = self.heat
        guess = heat.with_fixed_values(guess, stage)
        if before is None:
            return heat.evaluate(guess, stage)
        cold = np.minimum(guess, heat.with_fixed_values(before, stage))
        at_cold = heat.evaluate(cold, stage)
        at_guess = heat.evaluate(guess, stage)
        return heat.evaluate(cold, stage) if ignites(heat, at_cold, at_guess) else at_guess

    def _narrow_ramps(self, abrupt: AbruptLaw, tolerance: Tolerance) -> Evaluation:
        """Solve with ramps as wide as the update that failed, and then with ever narrower ones."""
        heat = self.heat
        evaluation = abrupt.start
        stage = evaluation.state.stage
        hottest = heat.discretisation.reference + global_max(heat.comm, evaluation.x.max(initial=0))
        widest = int(np.clip(np.log2(hottest / abrupt.size or 1), COARSEST, FINEST))

        def with_ramps(fineness: int, x: Floats) -> Iteration:
            self._jumps.ramps.fineness = fineness
            self.jacobian.discard()
            return Iteration(self.workspace, heat.evaluate(x, stage), tolerance)

        with self._jumps.widened():
            for fineness in range(widest, FINEST, RAMP_STAGE):
                width = hottest / 2**fineness
                evaluation = with_ramps(fineness, evaluation.x).approach(ON_THE_WAY * width)
            return with_ramps(FINEST, evaluation.x).run()

    def respond(self, evaluation: Evaluation, load: Floats) -> Floats:
        """How the free rises of the last solution change with some more heat into them."""
        if not self.heat.linear:
            self.jacobian.make_stale()
        try:
            self.jacobian.prepare(evaluation)
            return self.jacobian.solve(load, DIRECT_FORCING).values
        except Error as error:
            raise Failure(str(error), isinstance(error, ModelError)) from error
