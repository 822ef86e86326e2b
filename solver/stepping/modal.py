"""Large linear models under constant loads, which need no solve for each time step.

Their state is a sum of a few dozen decaying modes. Those are found once, and a step is then only a
row of the history. Where that fails, the ordinary steps take over.
"""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from thinfem.algebra.costs import Workload
from thinfem.algebra.modes import Modes
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats, Mask
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.term import Stage
from thinfem.stepping import control, shocks
from thinfem.stepping.balance import ENERGY_ERROR
from thinfem.stepping.bdf import Point
from thinfem.stepping.stepping import FIRST_STEP, RESTART_STEP, Step, Stepper
from thinfem.stepping.tangent import Tangent

FROM_UNKNOWNS = 10_000
"""Smaller models take their ordinary steps in a few seconds."""

FINEST_TOLERANCE = 1e-5
"""Below this, the modes' own round-off would count."""

MOST_MODES = 200
"""Each takes the memory of one field. The devices in benchmarks/ need 30 to 50."""

ACCURACY = 2.0
"""In tolerances, how much the last vector of a shift may still change the response.

The next shift adds to it too. On the stack and the chip, a thirtieth of this is left as error.
"""

SHIFT_RATIO = 100.0
"""From one shift s to the next. Solves with K + s M serve the times around 1 / s."""

REDUCTION = 0.1
"""Of the residual in those solves, as a share of the tolerance."""

CHECK_REDUCTION = 0.1
"""Of the residual in the solve that measures the error."""

SETTLED_RATE = 5.0
"""A part's scale fades once it changes by less than its change over this many times its age."""

MOST_SHIFTS = 9
"""They span the fifteen decades that a run's times can."""

NOISE = 1e-7
"""A change below this share of the initial rises is what an earlier solve left."""

ROW_ERROR = 2.0
"""In tolerances, how far a straight line between two rows of the history may be off."""


_SPREAD = SHIFT_RATIO**0.5


@dataclass
class _Scales:
    """What the errors in each part are relative to, by the rules of ordinary steps.

    Attributes:
        drives_itself: Whether a part has loads of its own.
        floors: The least scale of each, in K.
    """

    drives_itself: Mask
    floors: Floats

    def of(self, sizes: Floats) -> Floats:
        """From rows of the parts' responses, followed by as many of the shares still moving."""
        changes, moves = np.split(sizes, 2)
        scales = (SETTLED_RATE * moves).clip(control.LEAST_FADED * changes, changes)
        scales = np.maximum(scales, self.floors)
        whole = scales.max(axis=1, keepdims=True)
        found: Floats = np.maximum(scales, control.FOLLOWER_SHARE * whole * ~self.drives_itself)
        return found


@dataclass(frozen=True)
class _Plan:
    """The modes, the first step, and the least scale of the change in K."""

    modes: Modes
    first_step: float
    least_scale: float


class ModalStepper(Stepper):
    """Takes its steps from the modes while it can. All methods are collective."""

    _has_given_up = False
    _is_on_course = False

    @property
    def follows_modes(self) -> bool:
        """Whether the last step came from the modes."""
        return self._is_on_course and not self._has_given_up

    @property
    def _first_try(self) -> float:
        return FIRST_STEP * self.schedule.next_stop(0)

    def _applies(self) -> bool:
        heat = self.heat
        plain = (heat.conduction, heat.loads, heat.storage, heat.joule)
        if (
            self.schedule.step
            or self._solver.order != 2
            or self._solver.tolerance < FINEST_TOLERANCE
            or self.newton.jacobian.operator.size < FROM_UNKNOWNS
            or not heat.linear
            or heat.feedback
            or any(term not in plain for term in heat.terms)
            or any("t" in load.depends for load in heat.discretisation.setup.loads)
        ):
            return False
        # A fixed temperature that jumps at the start is an impulse, and no constant load.
        start = self.start.point.x
        return not global_max(heat.comm, (heat.with_fixed_values(start, Stage()) != start).any())

    def _owned(self, values: Floats) -> Floats:
        owned = np.zeros(len(self.start.point.x))
        owned[self.heat.free] = values
        return owned

    def _largest(self, *fields: Floats) -> Floats:
        """For fields on the free unknowns, their largest sizes in each part."""
        return self.newton.groups.maxima(*(self._owned(np.abs(field)) for field in fields))

    @cached_property
    def _plan(self) -> _Plan | None:
        if not self._applies():
            return None
        solver = self.newton.jacobian.solver
        workload = solver.workload
        solver.expect(Workload(workload.dimension, matrices=6, solves=80, digits=1))
        try:
            return self._find_modes()
        finally:
            solver.clear()
            solver.expect(workload)

    def _find_modes(self) -> _Plan | None:
        """Cover one span of times after another, going back from the end."""
        heat = self.heat
        start = heat.evaluate(self.start.point.x, Stage())
        with ExitStack() as resources:
            tangent = Tangent(heat, start.state, {}, resources)
            conductance, capacity = tangent.conductance, tangent.capacity
        del tangent
        first_try = self._first_try
        load = -start.residual[heat.free]
        modes = Modes(conductance, capacity, load, MOST_MODES)
        noise = NOISE * global_max(heat.comm, np.abs(start.x).max(initial=0))
        scales = None
        shifted = conductance.copy()
        last_shift = 0.0
        for shift in (_SPREAD / self.schedule.end * SHIFT_RATIO ** np.arange(MOST_SHIFTS)).tolist():
            shifted.axpy(shift - last_shift, capacity, PETSc.Mat.Structure.UNKNOWN)
            last_shift = shift
            self.newton.jacobian.solver.set_matrix(shifted)
            if scales is None:
                scales = _Scales(
                    self._drivers(load, shift), np.full(self.newton.groups.count, noise)
                )
            if not self._cover(modes, shift, scales):
                return None
            if shift * _SPREAD * first_try < 1:
                continue
            # As with ordinary steps, earlier changes are measured against that of the first try.
            at_first_try, now = modes.harmonics([1 / first_try, 1j * shift])
            changes, lagging = self._largest(at_first_try, now.real)
            scales.floors = np.maximum(scales.floors, control.FIRST_TRY_SHARE * changes)
            if lagging.max() <= ROW_ERROR * self._solver.tolerance * scales.floors.max():
                # With these among the test functions, energy is conserved exactly.
                modes.add(self._summing_weights())
                has_modes = modes.close(1 / shift, self.schedule.end)
                return _Plan(modes, 1 / shift, scales.floors.max()) if has_modes else None
        return None

    def _summing_weights(self) -> Floats:
        """Those with which the equations add up to the energy balance: some are stated negated."""
        test = self.heat.maps.test
        is_negated = test.back(test(np.ones(test.owned)) < -0.5) < 0
        return np.where(is_negated, -1.0, 1.0)[self.heat.free]

    def _drivers(self, load: Floats, shift: float) -> Mask:
        """The parts that drive themselves in one long step of Euler."""
        start = self.start.point
        solution = self.newton.jacobian.solver.solve(load, REDUCTION * self._solver.tolerance)
        change = self._owned(solution.values)
        stage = Stage(alpha=shift, history=-shift * start.enthalpy)
        return self.newton.groups.turnover(self.heat.evaluate(start.x + change, stage), change)[1]

    def _cover(self, modes: Modes, shift: float, scales: _Scales) -> bool:
        """Add vectors until the response near this rate is accurate; gives whether it became so."""
        solver = self.newton.jacobian.solver
        frequencies = [1j * shift / _SPREAD, 1j * shift]
        responses = modes.harmonics(frequencies)
        sequence: list[Floats] = []
        while modes.count < MOST_MODES - 1:
            solution = solver.solve(modes.next_load(sequence), REDUCTION * self._solver.tolerance)
            if not solution.converged:
                return False
            sequence.append(solution.values)
            modes.add(solution.values)
            before = responses
            responses = modes.harmonics(frequencies)
            scale = scales.of(self._largest(*responses, *responses.imag))
            allowed = ACCURACY * self._solver.tolerance * scale
            if len(sequence) > 1 and (self._largest(*(responses - before)) <= allowed).all():
                # The sequence does not show the errors of its own solves, but the residual does.
                error = solver.solve(modes.residual(shift), CHECK_REDUCTION)
                if error.converged and (self._largest(error.values) <= allowed[1]).all():
                    return True
                if not modes.add(error.values):
                    return False
        return False

    def _evaluate(self, x: Floats, rate: Floats, t: float, length: float) -> Evaluation:
        """The balance at a state whose enthalpy changes at a given rate."""
        heat = self.heat
        enthalpy = heat.storage.enthalpy(heat.maps.trial(x))[0]
        history = rate - enthalpy / length
        return heat.evaluate(x, Stage(time=t, alpha=1 / length, history=history))

    def _from_modes(self, plan: _Plan, t: float) -> tuple[Step, Floats]:
        """The step to a time, and the state's second derivative there."""
        heat = self.heat
        start = self.start.point
        last = self.memory.points[-1]
        length = t - last.time
        change, rate, bend, mean = map(self._owned, plan.modes.at(t, last.time))
        capacity = self.start.evaluation.state.capacity
        # The flows are linear, so their mean over the step is that at the mean state.
        stored = capacity * heat.maps.trial(start.x + change - last.x)
        increment = (
            length * heat.flows(self._evaluate(start.x + mean, stored / length, t, length))[1]
        )
        evaluation = self._evaluate(start.x + change, capacity * heat.maps.trial(rate), t, length)
        energy = last.energy + increment
        point = Point(t, evaluation.x, evaluation.enthalpy, energy, increment, last.scalars)
        return Step(point, evaluation, heat.flows(evaluation)[0]), bend

    def _checked(self, step: Step) -> Step | None:
        """The step, unless it loses energy by the equation itself, or undershoots too far."""
        heat = self.heat
        point = step.point
        stored = global_sum(heat.comm, heat.weights @ (point.enthalpy - self.start.point.enthalpy))
        supplied, lost, turnover = point.energy
        fall = global_max(heat.comm, -step.evaluation.rise.min(initial=0))
        is_balanced = abs(supplied - lost - stored) <= ENERGY_ERROR / 2 * turnover
        after, undershoots = self._solver.bounds.matters(
            step.evaluation, self._solver.range(self.memory), self.memory.change
        )
        if heat.discretisation.bodies.degree > 1:
            undershoots = self._solver.swing(self.memory, step) > shocks.SERIOUS
        if undershoots or not is_balanced or fall > heat.discretisation.reference:
            return None
        return replace(step, range=after)

    def _active_plan(self) -> _Plan | None:
        plan = None if self._has_given_up else self._plan
        if plan is None or self._is_on_course:
            return plan
        last = self.memory.points[-1]
        if last.time == 0:
            self.memory.step = plan.first_step
        else:
            # A resumed run goes on with the modes only if they are the ones that brought it here.
            change = plan.modes.at(last.time)[0]
            off = (last.x - self.start.point.x)[self.heat.free] - change
            size, off = self._largest(change, off).max(axis=1)
            self._has_given_up = not off <= 1e-10 * size
        self._is_on_course = not self._has_given_up
        return plan if self._is_on_course else None

    def step_to(self, t: float) -> Step:
        plan = self._active_plan()
        return super().step_to(t) if plan is None else self._from_modes(plan, t)[0]

    def advance(self) -> Step:
        plan = self._active_plan()
        if plan is None:
            return super().advance()
        memory = self.memory
        now = memory.points[-1].time
        tried, bend = self._from_modes(plan, self.schedule.next_time(now, memory.step))
        step = self._checked(tried)
        if step is None:
            self._has_given_up = True
            memory.points = memory.points[-1:]
            memory.step = RESTART_STEP * memory.step if now else self._first_try
            return super().advance()
        sizes = np.abs([step.point.x - self.start.point.x, bend]).max(axis=1, initial=0)
        change, curvature = global_max(self.heat.comm, sizes)
        memory.change = max(memory.change, change)
        allowed = ROW_ERROR * self._solver.tolerance * max(memory.change, plan.least_scale)
        straight = np.sqrt(8 * allowed / curvature) if curvature else np.inf
        memory.step = float(min(straight, step.point.time, self.schedule.longest))
        return step
