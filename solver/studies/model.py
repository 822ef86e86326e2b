"""The model: a mesh, what is stated on it, and the two ways to solve it."""

import copy
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any, Self

from thinfem.base.errors import ModelError
from thinfem.base.roll_call import all_present
from thinfem.base.units import brief, count, positive
from thinfem.meshes.mesh import Mesh
from thinfem.model.description import description
from thinfem.model.section import section_of
from thinfem.model.setup import STATEMENTS
from thinfem.model.statement import Statement
from thinfem.model.times import TimeScales
from thinfem.results.report.display import model_html
from thinfem.results.result import Result
from thinfem.results.store.output import Output
from thinfem.studies.adaptivity import AdaptedResult, adapt
from thinfem.studies.arguments import (
    checked_limits,
    checked_probes,
    checked_start,
    checked_times,
)
from thinfem.studies.impedance.impedance import Impedance
from thinfem.studies.linearisation import Linearisation, tangent_at
from thinfem.studies.outlines import rough_outlines
from thinfem.studies.problem import Equations, Problem, Start
from thinfem.studies.progress import Progress
from thinfem.studies.settings import Transient, checked_scheme, checked_step, checked_step_tolerance
from thinfem.studies.size import check_kept_times, explaining_memory_errors
from thinfem.studies.specification import Specification
from thinfem.studies.steady import run_steady
from thinfem.studies.steering import Steering
from thinfem.studies.time_scales import time_scales
from thinfem.studies.transient import run_transient

MAX_DEGREE = 12


class Model:
    """Heat and current in the bodies of a mesh, and in the shells and wires added to it.

    Args:
        mesh: From `read_mesh`, `Mesh.from_gmsh`, `interval`, `rectangle` or `box`.
        degree: Of the Lagrange elements.
        axisymmetric: Whether x is the radius, and y the axis. By default only if the mesh's file
            says so.
        area: The cross-section of a 1D model in m²: a number, or a table or function of x.
        petsc_options: Options for PETSc's KSP, which override the defaults. Newton's method
            reads `snes_max_it` and `snes_monitor`.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int = 1,
        axisymmetric: bool | None = None,
        area: Any = None,
        *,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise ModelError(f"Model: {brief(mesh)} is not a mesh. Use read_mesh(path) for a file.")
        self.mesh = mesh
        self.degree = count(degree, "Model.degree", MAX_DEGREE)
        self.axisymmetric = mesh.axisymmetric if axisymmetric is None else bool(axisymmetric)
        self.area = area
        self.petsc_options = dict(petsc_options or {})
        self._statements: list[Statement] = []
        self._specification()

    def __repr__(self) -> str:
        return f"<thinfem model of degree {self.degree}, {len(self._statements)} statements>"

    def _repr_html_(self) -> str:
        mesh = self.mesh
        about = f"{mesh.num_cells:,} {mesh.cell_type} cells, elements of degree {self.degree}"
        rows = [["Mesh", about + ", axisymmetric" * self.axisymmetric]]
        rows += [[it._label, description(it)] for it in self.statements]
        return model_html(rows)

    @property
    def statements(self) -> tuple[Statement, ...]:
        """What has been added, in order."""
        return tuple(self._statements)

    def add(self, *statements: Any) -> Self:
        """Add materials, loads, shells, wires and terminals, singly or in lists."""
        flat = [
            it
            for item in statements
            for it in (item if isinstance(item, Iterable) and not isinstance(item, str) else [item])
        ]
        for statement in flat:
            if not isinstance(statement, STATEMENTS):
                raise ModelError(
                    f"Model.add: {brief(statement)} is not one of "
                    f"{', '.join(kind.__name__ for kind in STATEMENTS)}."
                )
        if len({*self._statements, *flat}) < len(self._statements) + len(flat):
            twice = next(
                it for i, it in enumerate(flat) if it in self._statements or it in flat[:i]
            )
            raise ModelError(f"Model.add: {twice._label} is added twice. Add it once.")
        self._statements += flat
        return self

    def _specification(self, options: Mapping[str, Any] | None = None) -> Specification:
        """The model as it is now, with the options for PETSc of one solve."""
        return Specification(
            self.mesh,
            self.statements,
            self.degree,
            section_of(self.mesh, self.area, self.axisymmetric),
            {**self.petsc_options, **(options or {})},
        )

    def _steady_problem(self, guess: Start, resources: ExitStack) -> Problem:
        return Problem(self._specification(), guess, None, resources)

    def _on(self, mesh: Mesh) -> Self:
        """The same statements on another mesh."""
        model = copy.copy(self)
        model.mesh = mesh
        model._statements = list(self._statements)
        return model

    def _output(self, folder: str | PathLike[str] | None, resources: ExitStack) -> Output | None:
        return None if folder is None else resources.enter_context(Output(self.mesh.comm, folder))

    def steady(
        self,
        guess: Any = None,
        output: str | PathLike[str] | None = None,
        *,
        probes: Mapping[str, Any] | None = None,
        check: bool = False,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> Result:
        """Solve for the steady state, with loads that vary in time taken at t = 0.

        A model with terminals but no thermal load or condition is solved for current only.

        Args:
            guess: Where the iteration starts, in K: a number, a function of x, or a result.
            output: A folder for the result's files.
            probes: Points by name. Each adds the column "temperature NAME" to the history.
            check: Whether to solve again on finer cells, for `result.uncertainty`.
            petsc_options: Options for this solve alone.

        Raises:
            ModelError: The model is incomplete or contradicts itself.
            SolveError: No steady state was found.
        """
        guess = None if guess is None else checked_start(guess, "steady.guess")
        probes = checked_probes(probes, self.mesh.dimension)
        model = self._specification(petsc_options)
        model.check()
        with ExitStack() as resources:
            files = self._output(output, resources)
            problem = Problem(model, guess, None, resources)
            problem.recorder.add_probes(probes)
            result = run_steady(problem, guess, files)
            if check:
                from thinfem.studies.variants import check_steady

                check_steady(problem, result, guess, probes, files)
            return result

    def adapt(
        self,
        tolerance: float | None = None,
        *,
        max_unknowns: int | None = None,
        guess: Any = None,
        output: str | PathLike[str] | None = None,
    ) -> AdaptedResult[Self]:
        """Solve for the steady state, refining the mesh where the estimated error is largest.

        The model and its mesh stay as they are.

        Args:
            tolerance: Stop when the estimated error, relative to the temperature change, is below.
            max_unknowns: Stop before there are more unknowns than this.
            guess: As for `steady`.
            output: A folder for the last result's files.
        """
        if tolerance is not None:
            tolerance = positive(tolerance, "", "adapt.tolerance")
        if max_unknowns is not None:
            max_unknowns = count(max_unknowns, "adapt.max_unknowns", 2**31)
        guess = None if guess is None else checked_start(guess, "adapt.guess")
        return adapt(self, tolerance, max_unknowns, guess, output)

    def transient(
        self,
        initial: Any,
        end: Any,
        *,
        step: Any = None,
        tolerance: float = 1e-3,
        scheme: str = "bdf2",
        times: Any = None,
        output: str | PathLike[str] | None = None,
        resume: bool = False,
        stop_above: Any = None,
        splitting: bool = False,
        callback: Callable[[Progress], Any] | None = None,
        probes: Mapping[str, Any] | None = None,
        check: bool = False,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> Result:
        """Follow the model from t = 0 to `end`.

        Args:
            initial: K: a number, a function of x, an earlier result, or a dictionary of numbers
                or functions by region.
            end: s.
            step: A fixed step in s. Without it, steps adapt.
            tolerance: Of adaptive steps, relative to the largest change of temperature so far.
            scheme: "bdf2", or "euler" for implicit Euler.
            times: Hit exactly and kept, with 0 and `end`. Otherwise up to 100 steps are kept.
            output: A folder for the fields, the history and checkpoints.
            resume: Whether to continue from the checkpoint in `output`, if there is one.
            stop_above: K. The run ends at the moment any point reaches it. A dictionary gives
                limits for named regions, boundaries, shells or wires instead, or for any columns
                of the history.
            splitting: Whether each step solves the current once, at the temperature before it.
            callback: Called with a `Progress` after each step. Returning True stops the run.
            probes: Points by name. Each adds the column "temperature NAME" to the history.
            check: Whether to solve again on finer cells and steps, for `result.uncertainty`.
            petsc_options: Options for this solve alone.

        Raises:
            ModelError: The model is incomplete or contradicts itself, or is not the checkpoint's.
            SolveError: A step failed however short it was made, or a file could not be written.
        """
        initial = checked_start(initial, "transient.initial")
        end = positive(end, "s", "transient.end")
        if callback is not None and not callable(callback):
            raise ModelError(f"transient.callback: {brief(callback)} is not a function.")
        if resume and output is None:
            raise ModelError("transient: resume=True needs output=, the folder to resume from.")
        settings = Transient(
            end=end,
            step=checked_step(step, end),
            kept=checked_times(times, end),
            tolerance=checked_step_tolerance(tolerance),
            scheme=checked_scheme(scheme),
            splitting=bool(splitting),
            limits=checked_limits(stop_above),
            callback=callback,
            resume=bool(resume),
            probes=checked_probes(probes, self.mesh.dimension),
        )
        model = self._specification(petsc_options)
        steering = None
        if check and callback is not None:
            steering = Steering(model, callback)
            settings = replace(settings, callback=steering)
        setup = model.setup
        check_kept_times(self.mesh, self.degree, settings.kept)
        with ExitStack() as resources:
            files = self._output(output, resources)
            if setup.interfaces:
                from thinfem.studies.resume.layer_cells import stored_cells

                schedule = settings.schedule(setup.loads, rough_outlines(self.mesh, setup, end))
                resumed = stored_cells(self.mesh.comm, files.path) if files and resume else {}
                setup.time_scales = time_scales(schedule, bool(settings.limits), resumed)
            problem = Problem(model, initial, settings.stepping, resources)
            result = run_transient(problem, initial, settings, files)
            if steering is not None and steering.prevents_check(problem.discretisation.notices):
                return result
            if check and result.time > 0:
                from thinfem.studies.variants import check_transient

                check_transient(problem, result, initial, settings, files)
            return result

    def linearise(self, result: Result) -> Linearisation:
        """The conductance and capacity matrices at a result's temperatures, as PETSc blocks.

        Loads that vary in time are taken at the result's time.

        Raises:
            ModelError: The model is incomplete, or the result has no temperatures for it.
        """
        if not isinstance(result, Result):
            raise ModelError(f"linearise: {brief(result)} is not a result. Give model.steady().")
        result._rise("linearise")
        model = self._specification()
        model.setup.needs_heat(transient=False)
        resources = ExitStack()
        with all_present(self.mesh.comm):
            equations = Equations(model, result, thermal=True, transient=True, resources=resources)
            tangent = tangent_at(equations, result, resources)
        return Linearisation(tangent, resources)

    def impedance(
        self, sources: Any, sensors: Any = None, *, times: Any, tolerance: float = 1e-2
    ) -> Impedance:
        """The thermal impedance Zth: the response to more power in some parts, against time.

        A nonlinear model is linearised about its steady state, with the loads that it has.

        Args:
            sources: Regions, boundaries, shells or wires, each with its power spread evenly. A
                pattern gives a source for each group. A dict names sources of several groups.
            sensors: A dict from names to points or to groups, whose means are read. By default,
                the sources' means.
            times: The first and the last of interest, in s.
            tolerance: Of the reduction, relative to each source's own impedance at the same time.

        Raises:
            ModelError: Nothing cools the model, a sensor lies outside it, or the mesh cannot
                resolve the first time.
            SolveError: A nonlinear model has no steady state.
        """
        from thinfem.studies.impedance.study import checked_span, checked_tolerance, impedance_of

        span = checked_span(times)
        tolerance = checked_tolerance(tolerance)
        model = self._specification()
        setup = model.setup
        if not setup.needs_heat(transient=True):
            raise ModelError(
                "impedance: the model is of current only. Give its materials thermal properties, "
                "and add a Temperature or a Convection."
            )
        setup.time_scales = TimeScales(span[0], span[0], span[0])
        with ExitStack() as resources:
            resources.enter_context(all_present(self.mesh.comm))
            resources.enter_context(explaining_memory_errors())
            equations = Equations(model, None, thermal=True, transient=True, resources=resources)
            return impedance_of(
                equations, self.steady, sources, sensors, span, tolerance, resources
            )
