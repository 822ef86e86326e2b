"""A steady run, from a prepared problem to its result and its files."""

import numpy as np

from thinfem.base.types import Array
from thinfem.equations.heat.equation import Evaluation
from thinfem.equations.term import Stage
from thinfem.model.laws.values import Value
from thinfem.results.result import Result
from thinfem.results.store.output import Output
from thinfem.stepping.branches import warn_of_another
from thinfem.stepping.steady import Stuck, solve_steady
from thinfem.studies.outcome import keeping_result, solve_error
from thinfem.studies.overshoot import CarriedOvershoot, warn_of_overshoot
from thinfem.studies.problem import ROOM, Problem, Start, stated_temperatures


def solve_currents_at(problem: Problem, rise: Array, t: float) -> None:
    """Solve and keep one time of a model of current only."""
    assert problem.currents is not None
    problem.currents.solve(rise, t)
    problem.recorder.note(t, None, np.zeros(0), np.zeros(0))
    problem.recorder.record.snapshots.append(problem.recorder.snapshot())


def _first_guess(problem: Problem) -> Value:
    discretisation, heat = problem.discretisation, problem.heat
    if heat is None or heat.linear:
        return Value(discretisation.reference, "guess")
    T = float(np.mean(stated_temperatures(discretisation.mesh, discretisation.setup) or [ROOM]))
    # At the ambient temperature itself, radiation and free convection may have no slope.
    return Value(T if T > 0 and heat.loads.linear else 1.01 * T or ROOM, "guess")


def _steady(problem: Problem, guess: Start) -> Stuck | None:
    """Keep the steady state, or else the last good one if there is any, and give the failure."""
    heat = problem.heat
    recorder = problem.recorder
    failure = None
    rise = problem.nodal(_first_guess(problem) if guess is None else guess)
    if heat is None or problem.newton is None:
        if guess is None and problem.currents is not None and problem.currents.varies:
            problem.discretisation.notices.warn(
                f"Nothing cools the model, so it is solved for current only, at {ROOM:g} K. Give "
                "guess= for another temperature, or a Temperature or Convection to solve for heat "
                "too."
            )
        solve_currents_at(problem, rise, 0.0)
        return None
    x = problem.owned(rise)
    heat.evaluate(
        heat.with_fixed_values(x, Stage()), Stage()
    )  # a fault here is the model's, not the solver's
    state: tuple[Evaluation, Stage] | None
    try:
        state = solve_steady(problem.newton, x)
        if not isinstance(guess, Result):  # which has chosen its branch
            warn_of_another(problem.newton, state[0])
    except Stuck as stuck:
        state = stuck.state
        failure = stuck.with_traceback(None)
        recorder.record.stopped = "no steady state was found"
    if state is not None:
        evaluation, stage = state
        evaluation = heat.evaluate(evaluation.x, stage) if stage.load_factor < 1 else evaluation
        outflow, (supplied, lost, turnover) = heat.flows(evaluation)
        recorder.note(0.0, evaluation, outflow, np.array([supplied, 0.0, lost, turnover]))
        recorder.record.snapshots.append(recorder.snapshot())
        warn_of_overshoot(problem, evaluation)
        carried = CarriedOvershoot(problem.newton)
        carried.note(evaluation)
        carried.warn()
    return failure


def run_steady(problem: Problem, guess: Start, output: Output | None = None) -> Result:
    """Solve for the steady state. Collective."""
    stuck = _steady(problem, guess)
    record = problem.recorder.record
    if stuck is not None and not record.snapshots:
        raise solve_error(stuck, None)
    result = problem.result()
    if output is not None:
        with keeping_result(lambda: result, stuck):
            output.begin(record)
            output.save(record)
    if stuck is not None:
        raise solve_error(stuck, result)
    return result
