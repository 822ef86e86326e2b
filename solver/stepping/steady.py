"""The steady state: by Newton's method, or else by raising the loads gradually."""

from contextlib import suppress
from functools import partial

import numpy as np

from thinfem.base.errors import Error
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.term import Stage
from thinfem.stepping.bounds import Bounds, Range
from thinfem.stepping.failures import Failure, Stuck
from thinfem.stepping.forcing import DIRECT_FORCING
from thinfem.stepping.newton import Newton, Tolerance

__all__ = ["Stuck", "refuse_negative", "solve_steady", "stable_state"]

TOLERANCE = Tolerance(direct=1e-10, iterative=1e-10)

ON_THE_WAY = Tolerance(direct=1e-6, iterative=1e-6)
"""For a share of the loads, whose solution only gives the next its guess."""

BELOW_ZERO = {True: 0.02, False: 1e-9}
"""The share of its span that a model may fall below 0 K, if it starts there and if it does not."""

UNSTABLE_SHARE = 0.25
"""A state is suspect if more heat cools some of a part by this share of what it warms the rest."""

DISTURBANCE = 1e-6
"""The share of the temperature by which those places are then warmed, to see if they run away."""

GUESS_ROUND_OFF = 1e-12
"""A solution below this share of its guess may be no more than the guess's round-off."""

FIRST_LOAD_STEP = 0.25

LOAD_RESOLUTION = 1e-3
"""Halving finds a limit of the loads to this share of it."""

LEAST_LOAD = 1e-9
"""While no share of the loads has been solved, shares down to this are tried."""


def refuse_negative(heat: Heat, evaluation: Evaluation, from_zero: bool) -> None:
    """Fail below absolute zero. A model that starts at 0 K may undershoot it slightly."""
    discretisation = heat.discretisation
    rise = evaluation.rise[discretisation.nodes.is_physical]
    extremes = np.array([-rise.min(initial=0), np.abs(rise).max(initial=0)])
    fall, span = global_max(heat.comm, extremes)
    if fall - discretisation.reference > BELOW_ZERO[from_zero] * span:
        _, where = discretisation.worst(-evaluation.rise)
        advice = ""
        if discretisation.bodies.degree > 1:
            advice = "; at a steep front, use degree 1 or leave the steps to the solver"
        raise Failure(
            f"The temperature falls to {discretisation.reference - fall:.4g} K, below absolute "
            f"zero, at {where}. Check that temperatures are in kelvin and the signs of the "
            f"loads{advice}.",
            law=True,
        )


def _refuse_unstable(newton: Newton, evaluation: Evaluation) -> None:
    """Fail where more heat would cool the model: such a solution exists on paper only."""
    heat = newton.heat
    volumes = np.abs(heat.maps.test.back(heat.discretisation.volume))
    change = np.zeros(len(volumes))
    change[heat.free] = newton.respond(evaluation, volumes[heat.free])
    cooling, warming = newton.groups.maxima((-change).clip(0), change.clip(0))
    # The response of a part that hardly responds is the linear solver's noise.
    notable = cooling > DIRECT_FORCING * warming.max()
    if not (notable & (cooling > UNSTABLE_SHARE * warming))[1:].any():
        return
    # A controller also answers more heat by cooling some places. But it resists their warming.
    hottest = heat.discretisation.reference + global_max(heat.comm, evaluation.x.max(initial=0))
    disturbance = DISTURBANCE * hottest / cooling.max() * (-change).clip(0)
    stage = evaluation.state.stage
    try:
        disturbed = heat.evaluate(evaluation.x + disturbance, stage)
        heat.evaluate(evaluation.x, stage)  # nonlocal terms report on the last state
    except Error as error:
        raise Failure(str(error), law=True) from error
    if global_sum(heat.comm, disturbance @ (disturbed.residual - evaluation.residual)) <= 0:
        raise Failure("The heat released grows faster with the temperature than it can escape.")


def stable_state(newton: Newton, guess: Floats, load_factor: float = 1.0) -> Evaluation:
    """A stable steady state under a share of the loads.

    Raises:
        Failure: None was found from this guess.
    """
    heat = newton.heat
    stage = Stage(load_factor=load_factor)
    solver = partial(newton.solve, tolerance=TOLERANCE if load_factor == 1 else ON_THE_WAY)
    evaluation = Bounds(newton).solve(solver, guess, stage, Range())[0]
    sizes = np.abs([evaluation.x, guess])[:, heat.free].max(axis=1, initial=0)
    of_solution, of_guess = global_max(heat.comm, sizes)
    if of_solution < GUESS_ROUND_OFF * of_guess:
        evaluation = newton.solve(np.zeros(len(guess)), stage, TOLERANCE)
    if heat.feedback and newton.jacobian.operator.size:
        _refuse_unstable(newton, evaluation)
    refuse_negative(heat, evaluation, heat.discretisation.reference == 0)
    return evaluation


def _at_rest(heat: Heat) -> Evaluation | None:
    """The reference, if there are no loads. A law with no slope there only creeps to it."""
    with suppress(Error):
        x = heat.with_fixed_values(np.zeros(heat.maps.trial.owned), Stage())
        rest = heat.evaluate(x, Stage())
        if not global_max(heat.comm, rest.x.any() or rest.residual.any()):
            heat.check(rest.rise)
            return rest
    return None


def solve_steady(newton: Newton, guess: Floats) -> tuple[Evaluation, Stage]:
    """The steady state. Collective.

    Raises:
        Stuck: There is none, or none was found.
    """
    try:
        evaluation = stable_state(newton, guess)
    except Failure as failure:
        evaluation = _at_rest(newton.heat) or _raise_loads(newton, guess, failure)
    return evaluation, evaluation.state.stage


def _raise_loads(newton: Newton, guess: Floats, cause: Failure) -> Evaluation:
    reached = 0.0
    step = FIRST_LOAD_STEP
    last: Evaluation | None = None
    while step > (LOAD_RESOLUTION * reached or LEAST_LOAD):
        load_factor = min(reached + step, 1.0)
        try:
            last = stable_state(newton, guess if last is None else last.x, load_factor)
        except Failure as failure:
            cause = failure
            step = (load_factor - reached) / (2 if reached else 8)
            continue
        if load_factor == 1:
            return last
        # Steps that have become small are closing in on a limit, and would only fail if they grew.
        if step > 0.1 * reached:
            step *= 2
        reached = load_factor
    raise _no_steady_state(newton.heat, last, cause)


def _no_steady_state(heat: Heat, last: Evaluation | None, cause: Failure) -> Stuck:
    if last is None:
        return Stuck(
            f"No steady state was found, even for a small share of the loads. {cause}", cause
        )
    reference = heat.discretisation.reference
    stage = last.state.stage
    peak, where = heat.discretisation.worst(last.rise)
    limit = (
        f"beyond {100 * stage.load_factor:.4g} % of the heat loads, where the hottest point is at "
        f"{reference + peak:.5g} K, at {where}"
    )
    # A law that fails only at thrice the reference was driven there by the runaway.
    if heat.feedback and peak > 0 and (not cause.law or peak > 2 * reference):
        return Stuck(
            f"Thermal runaway: there is no steady state {limit}. The heat released grows faster "
            "with the temperature than it can escape. Lower the current or the source, improve "
            "the cooling, or follow it with transient(stop_above=...).",
            Failure(str(cause)),
            (last, stage),
        )
    return Stuck(f"No steady state was found {limit}. {cause}", cause, (last, stage))
