"""The choice of time steps, fixed or adaptive."""

from dataclasses import astuple, replace

import numpy as np

from thinfem.base.parallel import global_max
from thinfem.stepping import diagnosis, shocks
from thinfem.stepping.bdf import Point
from thinfem.stepping.control import FACTOR_RANGE, Scales, excess, step_factor
from thinfem.stepping.estimation import estimated
from thinfem.stepping.failures import Failure, Stuck, TooFar
from thinfem.stepping.memory import Memory
from thinfem.stepping.single_step import Step, StepSolver
from thinfem.stepping.watchdog import Watchdog

__all__ = ["Memory", "Point", "Step", "Stepper"]

FIRST_STEP = 1e-3
"""The first try of an adaptive run, as a share of the time to its first stop."""

RESTART_STEP = 0.05
"""Likewise at most after the first jump of a load."""

RETRY = 0.25
"""A step whose solve has failed is tried again at this share of its length."""

SHORTEST = {"of a fixed step": 1e-7, "of the time": 1e-11, "of the end": 1e-15}
"""The shortest step. A shorter one's length would have too few digits."""

MOST_FORCED = 20
"""How many steps in a row may be too inaccurate, and yet too short to shorten."""


class Stepper:
    """Advances the heat equation. All methods are collective.

    Args:
        solver: Solves each step.
        ceiling: A temperature at which the run will be stopped.

    Attributes:
        start: The state at time zero.
        memory: The past.
        rejected: How many tries were thrown away.
    """

    def __init__(self, solver: StepSolver, ceiling: float | None = None) -> None:
        self.newton = solver.newton
        self.heat = heat = solver.heat
        self.schedule = schedule = solver.schedule
        self.start = solver.start
        self.rejected = 0
        self._solver = solver
        self._watchdog = Watchdog()
        self._shock_tried_at = -np.inf
        self._last_failure: Failure | None = None

        reference = heat.discretisation.reference
        hottest = reference + global_max(heat.comm, self.start.point.x.max(initial=-np.inf))
        self._headroom = np.inf if ceiling is None else max(ceiling - hottest, 0)

        first_step = schedule.step or FIRST_STEP * schedule.next_stop(0)
        self.memory = Memory([self.start.point], first_step)

    def _across_shock(self, t: float) -> Step | None:
        """One longer step, in place of that to `t`, that higher degrees do not swing in."""
        last = self.memory.points[-1]
        if self.heat.discretisation.bodies.degree == 1 or self._shock_tried_at == last.time:
            return None
        self._shock_tried_at = last.time
        step = None
        for later in shocks.longer_steps(self.schedule, last.time, t):
            try:
                step = self._solver.solve(self.memory, later, [last])
            except Failure:
                step = None
            if step is not None and self._solver.swing(self.memory, step) <= shocks.HARMLESS:
                break
            self.rejected += 1
        if step is None:
            return None
        shocks.warn_if_felt(self.heat, self.schedule, last.time, step.point.time)
        self.memory.step = step.point.time - last.time
        return replace(step, restarts=True)

    def step_to(self, t: float) -> Step:
        """Solve a step to a given time, without taking it.

        Raises:
            Stuck: It failed.
        """
        try:
            return self._solver.solve(self.memory, t)
        except Failure as failure:
            raise self._stuck(failure, t - self.memory.points[-1].time) from failure

    def _shortest(self) -> float:
        now = self.memory.points[-1].time
        planned = min(self.schedule.step or 0, self.schedule.next_stop(now) - now)
        return max(
            SHORTEST["of a fixed step"] * planned,
            SHORTEST["of the time"] * now,
            SHORTEST["of the end"] * self.schedule.end,
        )

    def advance(self) -> Step:
        """Solve the next step, without taking it yet.

        Raises:
            Stuck: No step is short enough, or the run has stopped advancing.
        """
        memory = self.memory
        now = memory.points[-1].time
        while True:
            t = self.schedule.next_time(now, memory.step)
            try:
                step = self._fixed_step(t) if self.schedule.step else self._adaptive_step(t)
            except Failure as failure:
                if t - now <= self._shortest():
                    raise self._stuck(failure, t - now) from failure
                memory.step = RETRY * (t - now)
                self._last_failure = failure
                self._watchdog.failures += 1
                step = None
            if step is not None:
                break
            self.rejected += 1
        if self._watchdog.crawls(step.point.time, self.schedule.end, memory.change):
            last = memory.points[-1]
            raise diagnosis.crawling(self.heat, last, step, self.schedule.end, self._last_failure)
        return step

    def _fixed_step(self, t: float) -> Step:
        memory = self.memory
        step = self._solver.solve(memory, t)
        assert self.schedule.step is not None
        memory.step = min(2 * memory.step, self.schedule.step)
        change = np.abs(step.point.x - self.start.point.x).max(initial=0)
        memory.change = max(memory.change, global_max(self.heat.comm, change))
        return step

    def _adaptive_step(self, t: float) -> Step | None:
        """Try a step, and set the length of the next try. None means that it is too inaccurate."""
        memory = self.memory
        now = memory.points[-1].time
        solver = self._solver
        solver.suit_precision(memory)
        reach = None
        if len(memory.points) > 2 and t - now > self._shortest():
            reach = solver.leash(memory)
        try:
            step, estimate = estimated(solver, memory, solver.solve(memory, t, leash=reach))
        except TooFar:
            memory.step = RETRY * (t - now)
            self._watchdog.rejections += 1
            return None
        except Failure:
            # Only a start can fail for being too short.
            if len(memory.points) == 1 and (longer := self._across_shock(t)):
                return longer
            raise
        if (
            self.heat.discretisation.bodies.degree > 1
            and solver.swing(memory, step) > shocks.SERIOUS
        ):
            if longer := self._across_shock(t):
                return longer
            self.heat.evaluate(step.point.x, step.evaluation.state.stage)
        scales = Scales(np.array(memory.largest), np.array(memory.recent))
        scales.seed(estimate, self._headroom)
        self._remember(scales)
        scales = scales.after(estimate, now / t)
        precision = solver.precision.of(self.newton.direct)
        reference = self.heat.discretisation.reference
        over = excess(estimate, scales, self._solver.tolerance, precision, reference)
        factor = step_factor(over, estimate.order)
        if over > 1 and t - now > self._shortest():
            memory.step = factor * (t - now)
            self._watchdog.rejections += 1
            return None
        memory.forced = memory.forced + 1 if over > 1 else 0
        if memory.forced > MOST_FORCED:
            cause = Failure("The temperature changes too fast to follow: it runs away.")
            raise self._stuck(cause, t - now)
        wanted = factor * (step.point.time - now)
        memory.step = min(max(wanted, self._shortest()), self.schedule.longest)
        memory.foreseen = estimate.foreseen
        if len(memory.points) == 1 and now in self.schedule.restarts:
            # Just after a jump, errors follow the step less steeply than the order says.
            memory.opening = (t - now) * (factor if factor == FACTOR_RANGE[1] else 1)
        self._remember(scales)
        return step

    def _remember(self, scales: Scales) -> None:
        self.memory.largest = scales.largest.tolist()
        self.memory.recent = scales.recent.tolist()
        self.memory.change = float(scales.largest.max())

    def _stuck(self, cause: Failure, length: float) -> Stuck:
        return diagnosis.failed_step(self.heat, self.memory.points[-1], length, cause)

    def take(self, step: Step) -> None:
        """Make a step part of the past."""
        memory = self.memory
        t = step.point.time
        memory.points = [*memory.points[-2:], step.point]
        memory.steps += 1
        if step.range is not None:
            memory.range = astuple(step.range)
        if step.restarts:
            memory.points = [step.point]
        if t in self.schedule.restarts and t < self.schedule.end:
            memory.points = [step.point]
            if not self.schedule.step:
                cautious = RESTART_STEP * (self.schedule.next_stop(t) - t)
                # The jumps of a pulse train are alike, and each rejected try takes three solves.
                memory.step = min(memory.step, memory.opening or cautious)
