"""A transient run, from a prepared problem to its result and its files."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from thinfem.base.log import advanced, inform
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats
from thinfem.model.laws.values import Value
from thinfem.results.layout import Snapshot
from thinfem.results.result import Result
from thinfem.results.store.output import Output
from thinfem.stepping.bounds import Range
from thinfem.stepping.modal import ModalStepper
from thinfem.stepping.schedule import Schedule
from thinfem.stepping.single_step import StepSolver
from thinfem.stepping.steady import Stuck
from thinfem.stepping.stepping import Step, Stepper
from thinfem.studies.limits import Limits
from thinfem.studies.outcome import keeping_result, solve_error
from thinfem.studies.outlines import outlines_of
from thinfem.studies.overshoot import CarriedOvershoot, warn_of_overshoot
from thinfem.studies.problem import Problem
from thinfem.studies.progress import Progress
from thinfem.studies.regional_start import RegionalStart
from thinfem.studies.resolution import Resolution
from thinfem.studies.resume.energy import stored_heat
from thinfem.studies.resume.signals import Signals, ending
from thinfem.studies.settings import Transient
from thinfem.studies.steady import solve_currents_at

if TYPE_CHECKING:
    from thinfem.studies.resume.checkpoints import Checkpoints

INTERRUPTED = "it was interrupted"


class _Run:
    """One transient with heat."""

    def __init__(
        self,
        problem: Problem,
        initial: Floats,
        settings: Transient,
        schedule: Schedule,
        files: "Checkpoints | None",
    ) -> None:
        assert problem.newton is not None
        self.problem = problem
        self.settings = settings
        self.schedule = schedule
        self.discretisation = problem.discretisation
        self.recorder = problem.recorder
        self.record = self.recorder.record
        self.files = files
        catalogue = self.record.layout.catalogue
        self.limits = Limits(self.recorder, settings.limits)
        # How far the present state is above each limit, unless the run has just been resumed.
        self.below: Floats | None = None
        solver = StepSolver(
            problem.newton,
            schedule,
            initial,
            settings.tolerance,
            settings.order,
            settings.splitting,
        )
        self.stepper = ModalStepper(solver, self.limits.ceiling)
        # Unless the user names times, keep about a hundred, or fewer where those would be large.
        self.frames = int(np.clip(2e7 // max(catalogue.unknowns[0], 1), 10, 100))
        self.limited = self.record.stopped
        self.resolution = Resolution(self.stepper.heat, self.stepper.start.point)
        self.carried = CarriedOvershoot(problem.newton)
        # The present state, while the record does not hold it: as solved, or as resumed.
        self.unkept: Step | Snapshot | None = None

    @property
    def time(self) -> float:
        return self.stepper.memory.points[-1].time

    @property
    def going(self) -> bool:
        return self.time < self.schedule.end and not self.record.stopped

    def is_kept(self, before: float, t: float) -> bool:
        if t == self.schedule.end or self.limited:
            return True
        if self.schedule.kept is not None:
            return self.settings.keeps_fields and t in self.schedule.kept
        frame = np.floor(np.array([before, t]) / self.schedule.end * self.frames + 1e-9)
        return bool(frame[1] > frame[0])

    def energy(self, step: Step) -> Floats:
        """The heat supplied, stored, lost and turned over up to the end of a step."""
        stored = stored_heat(self.stepper, step.point)
        if self.files is not None:
            stored += self.files.stored_offset
        supplied, lost, turnover = step.point.energy
        return np.array([supplied, stored, lost, turnover])

    def note(self, step: Step, keep: bool) -> None:
        self.recorder.note(step.point.time, step.evaluation, step.outflow, self.energy(step))
        self.unkept = None if keep else step
        if keep:
            self.record.snapshots.append(self.recorder.snapshot())

    def excesses(self, step: Step) -> Floats:
        """How far the step that was solved last ends above each limit."""
        figures = step.point.time, step.evaluation, step.outflow, self.energy(step)
        return self.limits.excesses(self.recorder.moment(*figures))

    def trial(self, t: float) -> tuple[Step, Floats]:
        """A step to a time, and its excesses."""
        step = self.stepper.step_to(t)
        return step, self.excesses(step)

    def stop_if_above(self, step: Step) -> Step:
        """Note in the record if a step passes a limit, and shorten it to where it does."""
        if not self.limits:
            return step
        excesses = self.excesses(step)
        if excesses.max() < 0:
            self.below = excesses
            return step
        if step is self.stepper.start:
            limit = self.limits.worst(excesses)
        else:
            # Where the start is not known, any values below the limits serve to begin the search.
            below = -np.abs(excesses).clip(1e-300) if self.below is None else self.below
            ends = (self.time, below), (step.point.time, excesses)
            step, limit = self.limits.first_reached(*ends, self.trial)
        self.limited = self.record.stopped = str(limit)
        return step

    def look(self, step: Step) -> None:
        """See whether the mesh resolves the time that a step has reached."""
        self.carried.note(step.evaluation)
        t = step.point.time
        kept = self.schedule.kept
        asked = not self.going or (kept is not None and t in kept)
        self.resolution.note(step.point, asked, t in self.schedule.restarts)

    def present(self) -> Result:
        """The result so far, which later steps leave as it is."""
        unkept = [] if self.unkept is None else [self.recorder.snapshot()]
        record = replace(
            self.record,
            snapshots=self.record.snapshots + unkept,
            warnings=list(self.record.warnings),
            statistics={**self.record.statistics, "steps": self.stepper.memory.steps},
        )
        return Result(record, probes=self.recorder.probes)

    def tell(self, before: float) -> None:
        """Log the step, and call the user's callback, which may stop the run."""
        t, peak = self.record.history[-1, :2].tolist()
        progress = Progress(t, self.schedule.end, t - before, self.stepper.memory.steps, peak)
        advanced(progress)
        if self.settings.callback is not None:
            progress = replace(progress)  # the log's records must not hold on to fields
            vars(progress)["_result"] = self.present()
            with collective_errors(self.discretisation.comm, doing="The callback"):
                stop = bool(self.settings.callback(progress))
            if global_max(self.discretisation.comm, stop) and self.going:
                self.record.stopped = "the callback stopped it"

    def result(self) -> Result:
        """End the record with the present state."""
        if isinstance(step := self.unkept, Step):
            if self.problem.currents is not None:  # a failed step has moved them on
                self.problem.currents.solve(step.evaluation.rise, step.point.time)
            self.unkept = self.recorder.snapshot()
        if isinstance(self.unkept, Snapshot):
            self.record.snapshots.append(self.unkept)
        self.resolution.warn()
        self.carried.warn()
        warn_of_overshoot(self.problem, Range(*self.stepper.memory.range))
        counts = {"steps": self.stepper.memory.steps, "rejected_steps": self.stepper.rejected}
        if self.stepper.follows_modes:
            counts["modal_steps"] = self.stepper.memory.steps
        earlier = {} if self.files is None else self.files.statistics(self.stepper)
        return self.problem.result(**{**counts, **earlier})

    def unwritten(self) -> Result:
        self.record.stopped = "its files could not be written"
        return self.result()

    def checkpoint(self) -> None:
        """Store a run that goes on, if the time is kept or a checkpoint is due."""
        if self.files is None or not self.going:
            return
        received, due = self.files.poll()
        if received:
            self.record.stopped = INTERRUPTED
        elif due or self.unkept is None:
            extra = None if self.unkept is None else self.recorder.snapshot()
            with keeping_result(self.unwritten):
                self.files.save(self.stepper, self.files.state(self.stepper), extra)

    def finish(self, stuck: Stuck | None = None) -> Result:
        if self.files is None:
            return self.result()
        # Taken first, it has neither the unkept state nor the warnings that sum up this run.
        state = self.files.state(self.stepper, self.limited)
        return _conclude(self.files, self.stepper, state, self.result(), stuck)

    def run(self) -> Result:
        stepper = self.stepper
        if self.files is not None and self.record.snapshots:
            self.unkept = self.files.restore(stepper)
        else:
            self.note(self.stop_if_above(stepper.start), True)
            self.checkpoint()
        self.carried.start_from(stepper.memory.points[-1].x)
        try:
            while self.going:
                before = self.time
                step = self.stop_if_above(stepper.advance())
                stepper.take(step)
                self.note(step, self.is_kept(before, self.time))
                self.checkpoint()
                self.tell(before)
                self.look(step)
        except Stuck as stuck:
            self.record.stopped = "a step failed"
            raise solve_error(stuck, self.finish(stuck)) from None
        return self.finish()


def _currents_limited(problem: Problem, rise: Floats, limits: Limits, t: float) -> float:
    """The next time of a model of current only: `t`, or that at which it reaches a limit."""
    record = problem.recorder.record

    def trial(t: float) -> tuple[float, Floats]:
        assert problem.currents is not None
        problem.currents.solve(rise, t)
        return t, limits.excesses(problem.recorder.moment(t, None, np.zeros(0), np.zeros(0)))

    after = trial(t)
    if after[1].max() >= 0:
        limit = limits.worst(after[1])
        if record.snapshots:
            t, limit = limits.first_reached(trial(record.snapshots[-1].time), after, trial)
        record.stopped = str(limit)
    return t


def _follow_currents(
    problem: Problem,
    rise: Floats,
    settings: Transient,
    schedule: Schedule,
    files: "Checkpoints | None",
) -> Result:
    """A transient of current only: one steady state after another."""
    record = problem.recorder.record
    limits = Limits(problem.recorder, settings.limits)
    times = schedule.kept if settings.steps is None else settings.steps
    if times is None:
        steps = np.ceil(schedule.end / (schedule.step or schedule.longest) - 1e-6)
        count = int(np.clip(steps, 1 if schedule.step else 20, 100))
        times = np.union1d(np.linspace(0, schedule.end, count + 1), schedule.stops)
    times = np.union1d(times, [0.0, schedule.end])
    if record.snapshots:
        times = times[times > record.snapshots[-1].time * (1 + 1e-12)]
    for t in times.tolist():
        if record.stopped:
            break
        reached = _currents_limited(problem, rise, limits, t) if limits else t
        solve_currents_at(problem, rise, reached)
        if files is not None and t < schedule.end and not record.stopped:
            if files.poll()[0]:
                record.stopped = INTERRUPTED
                break
            with keeping_result(problem.result):
                files.save(None, files.state(None))
    if files is None:
        return problem.result()
    limited = "" if record.stopped == INTERRUPTED else record.stopped
    return _conclude(files, None, files.state(None, limited), problem.result())


def _conclude(
    files: "Checkpoints",
    stepper: Stepper | None,
    state: dict[str, Any],
    result: Result,
    stuck: Stuck | None = None,
) -> Result:
    """Store the end of a transient, and then act on any signal that was held back."""
    with keeping_result(lambda: result, stuck):
        files.save(stepper, state, last=True)
    if received := files.poll()[0]:
        inform(f"Interrupted. The run is stored up to t = {result.time:.6g} s, and can be resumed.")
        raise ending(received)
    return result


def run_transient(
    problem: Problem, initial: Value | Result, settings: Transient, output: Output | None = None
) -> Result:
    """Follow the model in time. Collective."""
    problem.recorder.add_probes(settings.probes)
    discretisation = problem.discretisation
    schedule = settings.schedule(
        discretisation.setup.loads, outlines_of(discretisation, settings.end)
    )
    rise = problem.nodal(initial)
    files = None
    x = problem.owned(rise)
    with ExitStack() as held:
        if output is not None:
            from thinfem.studies.resume.checkpoints import Checkpoints

            identity = settings.identity(problem.model)
            if isinstance(initial, RegionalStart):
                identity = identity | {"initial": initial.stated}
            signals = held.enter_context(Signals())
            files = Checkpoints(problem, output, schedule, identity, x, signals)
            if settings.resume and files.resume():
                x = files.initial
        if problem.heat is None:
            return _follow_currents(problem, rise, settings, schedule, files)
        return _Run(problem, x, settings, schedule, files).run()
