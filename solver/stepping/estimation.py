"""The error of a solved step, in each part. All functions are collective."""

from dataclasses import replace

import numpy as np

from thinfem.base.parallel import collective_errors
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Heat
from thinfem.stepping.bdf import Point, local_error
from thinfem.stepping.control import COLDEST_SHARE, QUENCH_SCALE, Estimate
from thinfem.stepping.ignition import gathered
from thinfem.stepping.memory import Memory
from thinfem.stepping.single_step import Step, StepSolver

CORNER = 1.5
"""A node whose capacity changes by this factor within a few steps has begun or ended to melt."""


def estimated(solver: StepSolver, memory: Memory, step: Step) -> tuple[Step, Estimate]:
    """The step to take in place of a solved one, and the error."""
    heat = solver.heat
    points = memory.points
    end = step.point
    if len(points) == 1:
        # Without a past, compare with two half steps, and take the first of them.
        step = solver.solve(memory, (points[0].time + end.time) / 2)
        halved = solver.solve(memory, end.time, [step.point], near=end.x)
        error = end.unknowns - halved.point.unknowns
        # Nonlocal terms report on the state that was evaluated last.
        heat.evaluate(step.point.x, step.evaluation.state.stage)
        order = 1
    else:
        used = points[-solver.order - 1 :]
        error = local_error(used, end)
        if heat.storage.melting:
            error = _without_corners(heat, used, step, error)
        order = len(used) - 1
    count = len(end.x)
    scales = [
        scalar.scale + scalar.relative * abs(value)
        for scalar, value in zip(heat.scalars, end.scalars.tolist(), strict=True)
    ]
    of_scalars = float(np.abs(error[count:] / scales).max(initial=0))
    of_free = np.zeros(count)
    of_free[heat.free] = np.abs(error[heat.free])
    change = end.x - solver.start.point.x
    groups = solver.newton.groups
    changes, moves = groups.maxima(np.abs(change), np.abs(end.x - points[-1].x))
    drives_itself = np.ones(groups.count, bool)
    if np.count_nonzero(changes) > 1:
        drives_itself = groups.turnover(step.evaluation, change)[1]
    foreseen = _foreseen(solver, step, float(moves.max()) / (end.time - points[-1].time))
    if foreseen:
        T = heat.discretisation.reference + end.x
        of_free *= (T / foreseen).clip(COLDEST_SHARE, 1)
    (errors,) = groups.maxima(of_free)
    return step, Estimate(errors, changes, moves, drives_itself, of_scalars, foreseen, order)


def _without_corners(heat: Heat, used: list[Point], step: Step, error: Floats) -> Floats:
    """The errors of the unknowns, held to what those of their enthalpy can cause.

    A node's temperature turns a corner where it begins or ends to melt, which looks like an error.
    Its enthalpy, which is what the scheme integrates, does not.
    """
    earliest = heat.maps.trial(used[0].x)
    with collective_errors(heat.comm):
        capacities = [heat.storage.enthalpy(earliest)[1], step.evaluation.state.capacity]
    least = gathered(heat, np.min(capacities, axis=0))
    most = gathered(heat, np.max(capacities, axis=0))
    *before, end = (replace(it, x=it.enthalpy, scalars=np.zeros(0)) for it in (*used, step.point))
    of_heat = gathered(heat, np.abs(local_error(before, end)))
    turns = np.flatnonzero((least > 0) & (most > CORNER * least))
    held = np.abs(error)
    held[turns] = np.minimum(held[turns], of_heat[turns] / least[turns])
    return held


def _foreseen(solver: StepSolver, step: Step, rate: float) -> float:
    """The change that a quench is known to bring, if the model warms at `rate` K/s."""
    for coil in solver.heat.coils:
        times = coil.quench_times(step.evaluation.state)
        # A turn that is resistive from the start is no superconductor.
        if coil.winding.coil.inductance is not None and ((times > 0) & (times < np.inf)).any():
            return min(QUENCH_SCALE, rate * (solver.schedule.end - step.point.time))
    return 0.0
