"""Solving a model again on finer cells and steps, for the uncertainty of its result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace

from thinfem.base.types import Floats
from thinfem.model.laws.values import Value
from thinfem.results.result import Result
from thinfem.results.store.output import Output
from thinfem.studies.checking import Variant, estimate_errors
from thinfem.studies.outcome import keeping_result
from thinfem.studies.problem import Problem, Start
from thinfem.studies.settings import Transient
from thinfem.studies.specification import Specification
from thinfem.studies.steady import run_steady
from thinfem.studies.transient import run_transient


def _varied(model: Specification, variant: Variant) -> Specification:
    varied = replace(model, mesh=variant.mesh, statements=tuple(variant.statements))
    varied.setup.layer_refinement = variant.layer_refinement
    varied.setup.time_scales = model.setup.time_scales
    return varied


def _check(
    problem: Problem,
    result: Result,
    order: int | None,
    solve: Callable[[Variant], Result],
    files: Output | None,
) -> None:
    estimate_errors(result, problem.discretisation, problem.model.statements, order, solve)
    if files is not None:
        with keeping_result(lambda: result):
            files.amend(result._record)


def check_steady(
    problem: Problem,
    result: Result,
    guess: Start,
    probes: Mapping[str, Floats],
    files: Output | None,
) -> None:
    """Give a steady result its uncertainty, and store that. Collective."""
    # Starting from the result saves iterations, and keeps to the same steady state.
    start = guess if problem.heat is None else result

    def solve(variant: Variant) -> Result:
        with ExitStack() as resources:
            finer = Problem(_varied(problem.model, variant), start, None, resources)
            finer.recorder.add_probes(probes)
            return run_steady(finer, start)

    _check(problem, result, None, solve, files)


def check_transient(
    problem: Problem,
    result: Result,
    initial: Value | Result,
    settings: Transient,
    files: Output | None,
) -> None:
    """Give a transient's result its uncertainty, and store that. Collective."""

    def solve(variant: Variant) -> Result:
        with ExitStack() as resources:
            finer = Problem(_varied(problem.model, variant), initial, settings.stepping, resources)
            return run_transient(finer, initial, settings.repeated(result, variant.finer_steps))

    _check(problem, result, settings.order, solve, files)
