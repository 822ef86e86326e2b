"""One step of implicit Euler or of BDF2, on the enthalpy."""

from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from thinfem.base.parallel import global_max
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.term import Stage
from thinfem.stepping import control, shocks
from thinfem.stepping.bdf import Point, Weights, extrapolated
from thinfem.stepping.bounds import Bounds, Range, Solver
from thinfem.stepping.close_guess import CloseGuess
from thinfem.stepping.failures import Failure
from thinfem.stepping.memory import Memory
from thinfem.stepping.newton import Newton, Tolerance
from thinfem.stepping.schedule import Schedule
from thinfem.stepping.steady import refuse_negative

LOOSEST_TOLERANCE = 1e-3
"""The solves' precision is in proportion to the steps' tolerance up to this."""

PRECISION = {"direct": 1e-5, "exacting": 1e-3, "plain": 5e-2}
"""That proportion: for fixed steps with a direct solver, which has the digits cheaply; for an error
estimate or a linear problem; and for the rest.
"""

SPARED_DIGIT = 10.0
"""By this, multigrid's precision is relaxed while the steps are judged against the whole rise."""

QUENCH_PRECISION = 0.05
"""In a quench, whose steps are judged by a change still to come, a solve may err by this share of
what a step may. Its laws are costly, so even factors do not have their digits cheaply.
"""

GUESS_FALL = 0.3
"""An extrapolated guess may lower a node's absolute temperature by this share, or double it."""


@dataclass(frozen=True)
class Step:
    """A solved step.

    Attributes:
        point: Its end.
        evaluation: The equation there.
        outflow: The heat that leaves by each subdomain.
        range: Of the data up to there, unless it is that of the memory.
        restarts: Whether the past is no guide to the steps after it.
    """

    point: Point
    evaluation: Evaluation
    outflow: Floats
    range: Range | None = None
    restarts: bool = False


class StepSolver:
    """Solves steps of a given length. All methods are collective.

    Args:
        newton: The nonlinear solver.
        schedule: When to step.
        initial: The rises at time zero.
        tolerance: Of adaptive steps, relative to the temperature change.
        order: 1 for implicit Euler, 2 for BDF2.
        splitting: Whether each step takes its Joule heat from the temperature at its start.

    Attributes:
        start: The state at time zero.
        bounds: Finds and corrects undershoots.
        precision: Of the solves.
    """

    def __init__(
        self,
        newton: Newton,
        schedule: Schedule,
        initial: Floats,
        tolerance: float,
        order: int,
        splitting: bool,
    ) -> None:
        self.newton = newton
        self.heat = heat = newton.heat
        self.schedule = schedule
        self.order = order
        self.bounds = Bounds(newton)
        self.tolerance = tolerance
        self._splitting = splitting
        self._close_guess = CloseGuess(newton.workspace)

        base = min(tolerance, LOOSEST_TOLERANCE)
        kind = "exacting" if heat.linear or not schedule.step else "plain"
        direct = PRECISION["direct" if schedule.step else "exacting"]
        self.precision = self._finest = Tolerance(base * direct, base * PRECISION[kind])
        if schedule.step and heat.linear:
            solver = newton.jacobian.solver
            solver.expect(replace(solver.workload, solves=schedule.end / schedule.step))

        evaluation = heat.evaluate(initial, Stage())
        heat.check(evaluation.rise)
        nothing = np.zeros(3)
        point = Point(
            0.0, initial, evaluation.enthalpy, nothing, nothing, self._scalars(evaluation)
        )
        self.start = Step(point, evaluation, heat.flows(evaluation)[0])

        fixed = heat.with_fixed_values(initial, Stage())[heat.dirichlet.places]
        coldest = min(evaluation.rise.min(initial=0), fixed.min(initial=0))
        self._from_zero = global_max(heat.comm, -coldest) >= heat.discretisation.reference

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip((it.name for it in self.heat.scalars), values.tolist(), strict=True))

    def _scalars(self, evaluation: Evaluation) -> Floats:
        """The scalar unknowns of a solution, which must lie within their limits."""
        values = [evaluation.state.scalars[it.name] for it in self.heat.scalars]
        for scalar, value in zip(self.heat.scalars, values, strict=True):
            if not scalar.lowest <= value <= scalar.highest:
                raise Failure(f"The {scalar.name} reaches {value:.4g}, which is not possible.")
        return np.array(values, float)

    def _stage(self, points: list[Point], t: float, weights: Weights) -> Stage:
        heat = self.heat
        last = points[-1]
        spans = [self.schedule.span(last.time, t, weights.alpha)]
        if weights.old:
            weight = -weights.old / weights.length
            spans.append(self.schedule.span(points[-2].time, last.time, weight))
        stage = Stage(
            time=self.schedule.load_time(t),
            alpha=weights.alpha,
            history=weights.history([point.enthalpy for point in points]),
            scalars=self._named(last.scalars),
            scalar_history=self._named(weights.history([point.scalars for point in points])),
            spans=tuple(spans),
        )
        if self._splitting and heat.joule is not None:
            return replace(stage, joule=heat.joule.during(heat.maps.trial(last.x), stage))
        return stage

    def _guess(self, points: list[Point], t: float) -> Floats:
        heat = self.heat
        last = points[-1].x
        if heat.linear and self.newton.direct and not heat.coupled:
            return last  # one solve is exact from anywhere
        room = np.abs(heat.discretisation.reference + last)
        change = extrapolated(points, t)[: len(last)] - last
        guess: Floats = last + change.clip(-GUESS_FALL * room, room)
        return guess

    def _alpha_to_come(self, points: list[Point], t: float) -> float | None:
        """That of BDF2's fixed steps, if this is the step of Euler that starts them."""
        step = self.schedule.step
        if (
            step
            and self.order == 2
            and len(points) == 1
            and np.isclose((t - points[0].time) / step, 1)
        ):
            return 1.5 / step
        return None

    def solve(
        self,
        memory: Memory,
        t: float,
        points: list[Point] | None = None,
        leash: float | None = None,
        near: Floats | None = None,
    ) -> Step:
        """Solve a step, without taking it.

        Args:
            memory: The past.
            t: The step's end.
            points: Those that it follows, if not the memory's.
            leash: As in `Newton.solve`.
            near: Rises to compare with, if the step serves only to find its distance from them.

        Raises:
            Failure: There is no solution.
            TooFar: The leash has run out.
        """
        heat = self.heat
        points = points or memory.points
        last = points[-1]
        used = points[-self.order :]
        if len(used) > 1 and not self.schedule.is_smooth(used[0].time, last.time, t):
            used = [last]
        weights = Weights.of(used, t)
        # An adaptive step that ignites falsely is far from its guess, and so is rejected.
        may_ignite = heat.feedback and self.schedule.step and len(points) > 1
        solver: Solver = partial(
            self.newton.solve,
            tolerance=self.precision,
            before=last.x if may_ignite else None,
            alpha_to_come=self._alpha_to_come(points, t),
            leash=leash,
        )
        guess = self._guess(points, t)
        if self._close_guess.applies and leash is not None:
            solver = partial(self._by_short_way, solver, leash)
        elif self._close_guess.applies and near is not None and not heat.feedback:
            guess = near
            solver = partial(self._by_short_way, solver, self.leash(memory))
        stage = self._stage(points, t, weights)
        evaluation, range_after = self.bounds.solve(
            solver, guess, stage, self.range(memory), memory.change
        )
        refuse_negative(heat, evaluation, self._from_zero)
        outflow, power = heat.flows(evaluation)
        # With the scheme's own weights, the balance shows the solver's error and not the step's.
        increment = weights.increment(power, last.increment)
        energy = last.energy + increment
        scalars = self._scalars(evaluation)
        point = Point(t, evaluation.x, evaluation.enthalpy, energy, increment, scalars)
        return Step(point, evaluation, outflow, range_after)

    def _by_short_way(
        self, solver: Solver, leash: float, guess: Floats, stage: Stage
    ) -> Evaluation:
        attempt = self._close_guess.attempt(guess, stage, self.precision.iterative, leash)
        return attempt.solution or solver(attempt.guess, stage)

    def leash(self, memory: Memory) -> float:
        """The distance from its guess, in K, at which an adaptive step is sure to be rejected."""
        return control.leash(memory.change, memory.foreseen, self.tolerance)

    def range(self, memory: Memory) -> Range:
        """That of the data so far."""
        if not memory.range:
            memory.range = astuple(self.bounds.of_start(memory.points[-1].x))
        return Range(*memory.range)

    def swing(self, memory: Memory, step: Step) -> float:
        """How far a step of a higher degree lies beyond the data, as in `shocks.swing`."""
        return shocks.swing(self.heat, self.bounds, step.evaluation, self.range(memory))

    def suit_precision(self, memory: Memory) -> None:
        """Spare the solves the digits that the scale of the steps' errors has no need of."""
        rise = global_max(self.heat.comm, np.abs(memory.points[-1].x).max(initial=0))
        share = min(max(memory.recent, default=0) / rise, 1) if rise else 0
        loose = SPARED_DIGIT * share * self._finest.iterative
        foreseen = min(memory.foreseen / rise, 1) if rise else 0
        in_quench = QUENCH_PRECISION * foreseen * min(self.tolerance, LOOSEST_TOLERANCE)
        self.precision = Tolerance(
            direct=max(self._finest.direct, in_quench),
            iterative=max(self._finest.iterative, loose, in_quench),
        )
