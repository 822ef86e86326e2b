"""Adaptive refinement of steady problems: solve, estimate, mark, refine."""

import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from typing import Protocol, Self

import numpy as np

from thinfem.base.arrays import norm
from thinfem.base.errors import ModelError
from thinfem.base.log import ModelWarning, Notices
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Array
from thinfem.fem.elements import is_simplex
from thinfem.meshes.generate.refinement import refined
from thinfem.meshes.mesh import Mesh
from thinfem.results.result import Result
from thinfem.results.store.output import Output
from thinfem.studies.problem import Problem, Start
from thinfem.studies.steady import run_steady

TOLERANCE = 1e-3
"""The tolerance where neither it nor a budget is given."""

BUDGET = 200_000
"""The most unknowns where no budget is given."""

EXACT = 1e-11
"""An estimate below this is round-off: the elements hold the solution."""

BULK = 0.6
"""The marked cells hold this share of the squared estimate (Dörfler's rule)."""

SMALLEST = 1e-9
"""Cells below this share of the largest coordinate are left alone: round-off would swamp them."""


class Refinable(Protocol):
    """What refinement needs of a model."""

    mesh: Mesh

    def _on(self, mesh: Mesh) -> Self: ...

    def _steady_problem(self, guess: Start, resources: ExitStack) -> Problem: ...


class AdaptedResult[M: Refinable](Result):
    """The result on the last mesh of an adaptive run.

    Attributes:
        model: The same statements on that mesh, ready for further solves.
        mesh: That mesh.
        estimate: Its estimated root mean square error, relative to the span of the temperature.
        refinements: The arrays "unknowns", "cells" and "estimate", with an entry for each mesh.
    """

    def __init__(self, result: Result, model: M, rows: list[tuple[int, int, float]]) -> None:
        vars(self).update(vars(result))
        self.model = model
        self.mesh = model.mesh
        self.estimate = rows[-1][2]
        columns = map(np.array, zip(*rows, strict=True))
        self.refinements = dict(zip(("unknowns", "cells", "estimate"), columns, strict=True))


@dataclass(frozen=True)
class _Refinement[M: Refinable]:
    """A solve on one mesh.

    Attributes:
        model: On that mesh.
        result: Its steady state.
        estimate: Of the relative error.
        squares: Each cell's share of its square, on every rank. Zero if the cell cannot be split.
        slopes: The same for the error of the gradient, up to a factor.
    """

    model: M
    result: Result
    estimate: float
    squares: Array
    slopes: Array | None

    @property
    def row(self) -> tuple[int, int, float]:
        return self.result.unknowns, self.model.mesh.num_cells, self.estimate


def _solve[M: Refinable](
    model: M, guess: Start, before: Result | None, budget: float
) -> _Refinement[M] | None:
    """Solve and estimate, unless the model has more unknowns than the budget."""
    from thinfem.equations.estimate import error_squares  # slow to load, and no other run needs it

    with ExitStack() as resources, warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # only those of the last mesh are issued
        problem = model._steady_problem(guess, resources)
        heat, parts = problem.heat, problem.discretisation
        if problem.recorder.record.layout.catalogue.unknowns[heat is None] > budget:
            return None
        iterates = heat is not None and (heat.coupled or not heat.linear)
        result = run_steady(problem, before if iterates and before is not None else guess)
        fields = result._snapshot.fields
        if heat is not None:
            rise = fields["rise"]
        else:
            rise = np.zeros(len(parts.nodes)) if guess is None else problem.nodal(guess)
        mine = error_squares(parts, rise, fields.get("potential"), heat)
    index = allgather_rows(parts.comm, parts.bodies.index)
    sizes = norm(np.ptp(parts.body.cells.vertices, axis=1)) / np.abs(model.mesh.bounds).max()
    squares, sizes = allgather_rows(parts.comm, np.column_stack([mine, sizes]))[np.argsort(index)].T
    # Along a wire the error of the gradient never falls, as the wire is a line source.
    slopes = None if parts.wires is not None else squares * (sizes > SMALLEST) / sizes**2
    return _Refinement(
        model, result, float(np.sqrt(squares.sum())), squares * (sizes > SMALLEST), slopes
    )


def _largest(squares: Array, share: float, most: int) -> Array:
    """The fewest cells that hold a share of the sum, and any that differ from them by round-off."""
    falling = np.sort(squares)[::-1]
    sums = np.cumsum(falling)
    last = min(int(np.searchsorted(sums, share * sums[-1] * (1 - 1e-6))), most - 1)
    return squares >= falling[last] * (1 - 1e-5)


def _marked(refinement: _Refinement, share: float) -> Array:
    """The cells to split: those with most of the error, and of the error of the gradient.

    Above degree 1, the first alone grade a corner too gently for the flux to converge at its best.
    """
    marked = _largest(refinement.squares, share, len(refinement.squares))
    if refinement.slopes is not None:
        marked |= _largest(refinement.slopes, share, int(marked.sum()))
    return marked


def _next[M: Refinable](
    refinement: _Refinement[M], guess: Start, budget: int
) -> tuple[_Refinement[M] | None, bool]:
    """The next refinement within the budget, if there is one, and whether the budget is spent."""
    tried = 0
    for share in BULK / 2.0 ** np.arange(4):
        marked = _marked(refinement, share)
        if marked.sum() != tried:
            tried = marked.sum()
            model = refinement.model._on(refined(refinement.model.mesh, marked))
            if finer := _solve(model, guess, refinement.result, budget):
                return finer, share < BULK and finer.result.unknowns > 0.8 * budget
    return None, True


def _refine[M: Refinable](
    refinement: _Refinement[M], guess: Start, tolerance: float | None, budget: int
) -> AdaptedResult[M]:
    """Go on from the first refinement. A missed tolerance joins the result's warnings, unissued."""
    rows = [refinement.row]
    spent = refinement.result.unknowns >= budget
    goal = tolerance or EXACT
    while (
        refinement.estimate > goal
        and not spent
        and refinement.squares.sum() > 0.01 * refinement.estimate**2
    ):
        finer, spent = _next(refinement, guess, budget)
        if finer is not None:
            refinement = finer
            rows = [*rows, finer.row]
    if tolerance is not None and refinement.estimate > tolerance:
        cause = "the cells at a singular point are as small as round-off allows. Raise"
        if spent:
            cause = f"the budget of {budget:,} unknowns is spent. Raise max_unknowns, the degree or"
        refinement.result._record.warnings.append(
            f"adapt: the estimated error is {refinement.estimate:.2g}, above the tolerance of "
            f"{tolerance:g}, but {cause} the tolerance."
        )
    return AdaptedResult(refinement.result, refinement.model, rows)


def adapt[M: Refinable](
    model: M,
    tolerance: float | None,
    max_unknowns: int | None,
    guess: Start,
    output: str | PathLike[str] | None,
) -> AdaptedResult[M]:
    """Refine until the estimate meets the tolerance, or the budget is spent. Collective."""
    mesh = model.mesh
    if not is_simplex(mesh.cell_type):
        simplex = "triangle" if mesh.dimension == 2 else "tetrahedron"
        raise ModelError(
            f"adapt: {mesh.cell_type} cells cannot be refined locally. Give a grid "
            f'cell_type="{simplex}", or mesh the geometry in Gmsh without recombining.'
        )
    if tolerance is None and max_unknowns is None:
        tolerance = TOLERANCE
    budget = BUDGET if max_unknowns is None else max_unknowns

    with ExitStack() as resources:
        files = None if output is None else resources.enter_context(Output(mesh.comm, output))
        first = _solve(model, guess, None, np.inf if max_unknowns is None else budget)
        if first is None:
            raise ModelError(
                f"adapt: the model already has more than max_unknowns={budget:,}. Raise it, or "
                "start from a coarser mesh."
            )
        result = _refine(first, guess, tolerance, budget)
        if files is not None:
            files.begin(result._record)
            files.save(result._record)
    notices = Notices(model.mesh.comm)
    for message in result.warnings:
        notices.warn(message)
    return result
