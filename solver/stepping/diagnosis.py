"""Words for a transient that cannot go on. All functions are collective."""

from thinfem.equations.heat.equation import Heat
from thinfem.stepping.bdf import Point
from thinfem.stepping.failures import Failure, Stuck
from thinfem.stepping.jumps import steepest_law
from thinfem.stepping.single_step import Step


def _hottest(heat: Heat, point: Point) -> str:
    discretisation = heat.discretisation
    peak, where = discretisation.worst(heat.maps.trial(point.x))
    return f"The hottest point was at {discretisation.reference + peak:.5g} K, at {where}."


def failed_step(heat: Heat, last: Point, length: float, cause: Failure) -> Stuck:
    """The error for a step after `last` that failed, and cannot be shortened."""
    return Stuck(
        f"The step after t = {last.time:.6g} s did not converge, even when "
        f"cut to {length:.2g} s. {cause} {_hottest(heat, last)}",
        cause,
    )


def crawling(heat: Heat, last: Point, step: Step, end: float, failure: Failure | None) -> Stuck:
    """The error for a run whose steps are too short to reach its end, with its last failure."""
    suspect = steepest_law(heat, last.x, step.evaluation)
    cause = Failure(
        f"The law that changes most from step to step is {suspect}. Make it a smooth function "
        "of its arguments alone, with no memory and no random numbers."
    )
    earlier = "" if failure is None else f"{failure} "
    return Stuck(
        f"The run has stopped advancing at t = {last.time:.6g} of {end:.6g} s, "
        f"in steps of {step.point.time - last.time:.2g} s. {earlier}{cause} {_hottest(heat, last)}",
        cause,
    )
