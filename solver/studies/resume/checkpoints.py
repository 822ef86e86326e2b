"""Stores a transient as it runs, and takes it up again."""

import time
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from thinfem.algebra.transfer import Transfer
from thinfem.base.errors import ModelError
from thinfem.base.log import inform
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Array
from thinfem.equations.heat.weak_form import WeakFormTerm
from thinfem.results.layout import Record, Snapshot
from thinfem.results.result import Result
from thinfem.results.store.archives import Damaged, share_of
from thinfem.results.store.folders import MODEL, PREVIOUS, RESULT
from thinfem.results.store.output import SOON, Output
from thinfem.results.store.storage import EXTRAS, Stored, stored_in
from thinfem.stepping.schedule import Schedule
from thinfem.stepping.stepping import Memory, Point, Step, Stepper
from thinfem.studies.problem import Problem
from thinfem.studies.resume.carrying import has_same_nodes, reached_by_label, with_columns
from thinfem.studies.resume.energy import change_warning, stored_heat, with_balanced_steps
from thinfem.studies.resume.identity import (
    MESH,
    Identity,
    differences,
    identity,
    library_edition,
    reconciled,
)
from thinfem.studies.resume.renumbering import has_same_geometry, sorted_in_bodies
from thinfem.studies.resume.signals import Signals

INTERVAL = 60.0
"""Seconds after which a checkpoint is due, if no kept time has brought one."""

UNFINISHED = "the run has not finished"


class Checkpoints:
    """The checkpoints of one transient. All methods are collective.

    Args:
        problem: The model.
        output: Where they go.
        schedule: When the run steps.
        settings: All but the mesh and the statements that a resumed run must share with the first.
        initial: The owned rises at time zero.
        signals: Those that ask for a last checkpoint.

    Attributes:
        initial: After `resume`, the first run's.
        counts: The statistics of the runs before this one.
        stored_offset: The heat that those runs stored, less what their last state holds here.
    """

    def __init__(
        self,
        problem: Problem,
        output: Output,
        schedule: Schedule,
        settings: Mapping[str, Any],
        initial: Array,
        signals: Signals,
    ) -> None:
        self._problem = problem
        self._discretisation = problem.discretisation
        self._recorder = problem.recorder
        self._comm = problem.discretisation.comm
        self._output = output
        self._schedule = schedule
        self._settings = settings
        self._signals = signals
        self.initial = initial
        self._keys = self._discretisation.parts.numbering.keys
        self._identity = self._identify(schedule.end)
        self._begun = False
        self._rises: list[Array] = []
        self._state: dict[str, Any] = {}
        self._due = time.monotonic() + INTERVAL
        self.counts: dict[str, float] = {}
        self.stored_offset = 0.0
        self._is_carried = False

    def _identify(self, end: float) -> Identity:
        # What a user's form says is known only once it has been given a mesh.
        terms = self._problem.heat.terms if self._problem.heat else []
        forms = [term for term in terms if isinstance(term, WeakFormTerm)]
        settings = dict(self._settings)
        for form in forms:
            settings[form.label] = f"{settings.get(form.label, '#')}{form.signature}"
        return identity(
            self._discretisation.mesh, self._discretisation.setup.statements, settings, end
        )

    def _refusal(self, cause: str) -> ModelError:
        return ModelError(
            f"resume: the checkpoint in {self._output.path} is of another run: {cause}. Undo the "
            "change, give another output=, or leave out resume=True to replace that result."
        )

    def _check_model(self, stored: Stored) -> tuple[list[str], bool]:
        """Refuse another model.

        Returns:
            The entries that differ as the library's data do; and whether the mesh has another
            hash in format 1, so that its geometry is yet to be compared.
        """
        about = self._state.get("model") or stored.open(MODEL).about
        end = about["end"]
        now = self._identity if end == self._schedule.end else self._identify(end)
        was, corrected = reconciled(about["identity"], about.get("library"), now)
        renumbered = "library" not in about and was[MESH] != now.texts[MESH]
        excused = {MESH: now.texts[MESH]} if renumbered else {}
        if differences(was | excused, now.texts):
            raise self._refusal(differences(was, now.texts))
        return corrected, renumbered

    def _check_initial(self, initial: Array, ours: Array) -> None:
        """Compare some of the first run's initial rises with ours."""
        reference = self._discretisation.reference
        initial = initial + (self._state["reference"] - reference)
        sizes = [np.abs(it).max(initial=0) for it in (initial - ours, initial)]
        apart, size = global_max(self._comm, np.array(sizes))
        # An earlier result that is solved again, on other ranks, is the same only nearly.
        if apart > 1e-5 * size + 1e-13 * reference:
            raise self._refusal("the initial temperature differs")

    def _take_renumbered(self, stored: Stored, earlier: Record) -> None:
        """Carry the last state over by position, if the mesh differs in its numbering alone."""
        problem, discretisation = self._problem, self._discretisation
        file = stored.listing
        share = share_of(self._comm, len(file["keys"]))
        initial = sorted_in_bodies(discretisation, file["keys"][share], file["rises"][share][:, 0])
        ours = sorted_in_bodies(discretisation, self._keys, self.initial)
        # Bodies that are joined in one mesh and not in the other differ in their number of nodes.
        if len(initial) != len(ours) or not has_same_geometry(
            earlier.layout, self._recorder.record.layout, discretisation
        ):
            raise self._refusal(f"{MESH} differs")
        self._check_initial(initial, ours)
        if problem.heat is not None:
            self._rises = [problem.owned(problem.nodal(Result(earlier)))]

    def _take_rises(self, stored: Stored, earlier: Record) -> bool:
        """Fetch the rises of the last few steps; gives whether the unknowns are the same.

        If they are not, the last state is carried over as for `initial=result`. The steps before
        it are kept only if nothing has changed but unknowns that help to couple, as a wire's rings.
        """
        problem, discretisation = self._problem, self._discretisation
        file = stored.listing
        share = share_of(self._comm, len(file["keys"]))
        keys = file["keys"][share].copy()
        transfer = Transfer(self._comm, keys, self._keys)
        initial, *rises = np.ascontiguousarray(transfer(file["rises"][share].copy()).T)
        same = (
            transfer.complete
            and global_sum(self._comm, len(self._keys)) == len(file["keys"])
            and has_same_nodes(earlier.layout, self._recorder.record.layout)
        )
        if same:
            self._check_initial(initial, self.initial)
            self.initial = initial
            self._rises = rises
            return True
        in_bodies = discretisation.parts.numbering.marked(discretisation.bodies.node_dof)
        found = transfer(np.ones(len(keys), bool))
        # A start by region has been compared as it was stated. Its value at a node that a body
        # shares with a shell depends on the cells through the shell.
        if "initial" not in self._settings:
            self._check_initial(initial[in_bodies & found], self.initial[in_bodies & found])
        if rises:
            last = problem.owned(problem.nodal(Result(earlier)))
            nodes = discretisation.nodes
            physical = discretisation.parts.numbering.marked(nodes.dof[nodes.is_physical])
            solved = np.zeros(len(last), bool)
            solved[[] if problem.heat is None else problem.heat.free] = True
            changed = physical & solved & ~(found & np.isclose(last, rises[-1]))
            past = [] if global_sum(self._comm, int(changed.sum())) else rises[:-1]
            self._rises = [*(last + rise - rises[-1] for rise in past), last]
        return False

    def _check_times(self, snapshots: list[Snapshot]) -> None:
        kept = np.array([it.time for it in snapshots])
        schedule = self._schedule
        if schedule.end < kept[-1] * (1 - 1e-12):
            raise self._refusal(f"it has reached {kept[-1]:g} s, beyond end={schedule.end:g}")
        if schedule.kept is not None:
            past = schedule.kept[schedule.kept <= kept[-1]]
            absent = past[kept[np.searchsorted(kept, past * (1 - 1e-9))] > past * (1 + 1e-9)]
            if len(absent):
                raise self._refusal(f"it has passed {absent[0]:g} s without keeping the fields")

    def _check_columns(self, earlier: Record) -> None:
        ours = dict(self._recorder.record.columns)
        for name, _ in earlier.columns:
            if name not in ours:
                raise self._refusal(f'its history has the column "{name}", which would be lost')

    def resume(self) -> bool:
        """Fill the record from the last whole checkpoint, if any. Its last snapshot is that state.

        Raises:
            ModelError: The checkpoint is of another model.
        """
        damage = None
        warn = self._discretisation.notices.warn
        for name in (RESULT, PREVIOUS):
            try:
                stored = stored_in(self._comm, self._output.data.parent, name)
                if stored is None:
                    continue
                if not stored.about.get("checkpoint"):
                    return False
                self._take_up(stored)
            except Damaged as error:
                damage = damage or str(error)
                continue
            t = self._recorder.record.snapshots[-1].time
            if damage:
                warn(f"{damage} The run goes on from the checkpoint before, at t = {t:.6g} s.")
            inform(f"Resuming from t = {t:.6g} s in {self._output.path}.")
            return True
        if damage:
            warn(
                f"{damage} No checkpoint is whole, so the run starts afresh. The old files are "
                f"kept in {self._output.set_aside()}."
            )
        return False

    def _take_up(self, stored: Stored) -> None:
        """Nothing is changed before every file has been read, so another can be tried."""
        recorder, output = self._recorder, self._output
        record = recorder.record
        self._state = stored.about["checkpoint"]
        corrected, renumbered = self._check_model(stored)
        earlier, owned, seals = stored.read()
        if renumbered:
            self._take_renumbered(stored, earlier)
        self._check_times(earlier.snapshots)
        self._check_columns(earlier)
        same = not renumbered and self._take_rises(stored, earlier)
        output.take_up(stored, earlier, seals)
        if same:
            output.share_layout(stored, earlier, owned, record)
            record.snapshots += earlier.snapshots
        else:
            record.snapshots += [
                replace(it, layout=it.layout or earlier.layout) for it in earlier.snapshots
            ]
            inform(
                "The checkpoint has other unknowns than the model has in this run. Its last state "
                "is interpolated, and its earlier times stay as they were solved."
            )
        if earlier.columns != record.columns:
            output.restart_history()
        recorder.append(with_columns(earlier, record.columns))
        recorder.reached[:] = reached_by_label(
            self._state["reached"], earlier.layout.catalogue, record.layout.catalogue
        )
        record.stopped = self._state["ended"]
        for name in EXTRAS:
            setattr(record, name, getattr(earlier, name))
        for message in self._state["warnings"]:
            self._discretisation.notices.warn(message)
        if corrected:
            self._discretisation.notices.warn(
                f"The checkpoint was made with another edition of the library of materials, and "
                f"{', '.join(corrected)} differ{'s' * (len(corrected) == 1)}. The run goes on "
                f"with the present data from t = {earlier.snapshots[-1].time:.6g} s. If the "
                "change is your own, run again without resume=True."
            )
        self.counts = self._state["counts"]
        self.stored_offset = self._state.get("stored_offset", 0.0)
        self._is_carried = not same or bool(corrected)
        self._begun = True

    def _carry_stored_heat(self, stepper: Stepper, last: Point) -> None:
        """Count on from the heat that was stored, so that the balance is that of the solver."""
        before = float(self._recorder.record.snapshots[-1].totals["energy"][1])
        change = stored_heat(stepper, last) + self.stored_offset - before
        self.stored_offset -= change
        if message := change_warning(stepper, last, change):
            self._discretisation.notices.warn(message)

    def restore(self, stepper: Stepper) -> Snapshot | None:
        """Give the stepper its past, after `resume`.

        Returns:
            The state there, taken out of the record, unless it is at a time to keep.
        """
        heat = stepper.heat
        state = self._state
        schedule = self._schedule
        points = []
        past = state["points"][-len(self._rises) :]
        for x, (t, energy, increment, *scalars) in zip(self._rises, past, strict=True):
            enthalpy = heat.storage.enthalpy(heat.maps.trial(x))[0]
            points.append(
                Point(t, x, enthalpy, np.array(energy), np.array(increment), np.array(scalars))
            )
        if self._is_carried:
            self._carry_stored_heat(stepper, points[-1])
            points = with_balanced_steps(stepper, points)
        # Other times, or another end, may put a stop within round-off of the checkpoint.
        last = points.pop()
        if (stop := schedule.next_stop(last.time * (1 - 1e-12))) <= last.time * (1 + 1e-12):
            last = replace(last, time=stop)
        # Taking the last step again forgets the past if a load jumps where an earlier run ended.
        known = {field.name for field in fields(Memory)}
        memory = {name: value for name, value in state["memory"].items() if name in known}
        highest, fall = self._recorder.reached.max(axis=1).tolist()
        memory.setdefault("range", (-fall, highest))  # which format 1 lacks
        stepper.memory = Memory(points, **memory)
        stepper.memory.steps -= 1
        stepper.take(Step(last, stepper.start.evaluation, stepper.start.outflow))
        snapshots = self._recorder.record.snapshots
        wanted = schedule.kept is not None and last.time in schedule.kept
        return None if len(snapshots) == state["kept"] or wanted else snapshots.pop()

    def statistics(self, stepper: Stepper | None) -> dict[str, float]:
        """The counts of this run and those before it."""
        if stepper is None:
            return {}
        mine = {**asdict(stepper.newton.work), "rejected_steps": stepper.rejected}
        sums = {name: count + self.counts.get(name, 0) for name, count in mine.items()}
        return {**sums, "steps": stepper.memory.steps}

    def poll(self) -> tuple[int, bool]:
        """The signal that any rank has received, or zero; and whether a checkpoint is due."""
        mine = np.array([self._signals.received, time.monotonic() >= self._due], int)
        received, due = global_max(self._comm, mine).tolist()
        return received, bool(due)

    def state(self, stepper: Stepper | None, ended: str = "") -> dict[str, Any]:
        """What the run needs in order to go on from now, but for the rises.

        Args:
            stepper: None for a model of current only, which has no past.
            ended: Why it will not go on, if a limit has been reached.
        """
        record = self._recorder.record
        reached = self._recorder.reached
        memory = Memory() if stepper is None else stepper.memory
        return {
            "kept": len(record.snapshots),
            "ended": ended,
            "reference": self._discretisation.reference,
            "reached": [[it if it > -np.inf else None for it in row] for row in reached.tolist()],
            "warnings": list(record.warnings),
            "counts": self.statistics(stepper),
            "stored_offset": self.stored_offset,
            "points": [
                (it.time, it.energy, it.increment, *it.scalars.tolist()) for it in memory.points
            ],
            "memory": {name: value for name, value in vars(memory).items() if name != "points"},
        }

    def save(
        self,
        stepper: Stepper | None,
        state: dict[str, Any],
        extra: Snapshot | None = None,
        last: bool = False,
    ) -> None:
        """Store the result so far with a checkpoint.

        Args:
            stepper: As for `state`.
            state: From that method.
            extra: The present state, if the record does not hold it.
            last: Whether the run ends here.
        """
        record = self._recorder.record
        output = self._output
        if not self._begun:
            output.begin(record)
        self._begun = True
        model = {
            "end": self._schedule.end,
            "identity": self._identity.texts,
            "library": library_edition(),
        }
        if not last:
            record = replace(record, stopped=UNFINISHED, statistics=state["counts"])
        if extra is not None:
            record = replace(record, snapshots=[*record.snapshots, extra])
        points = [] if stepper is None else stepper.memory.points
        rises = np.column_stack([self.initial, *(point.x for point in points)])
        output.save(record, {**state, "model": model}, {"keys": self._keys, "rises": rises}, last)
        self._due = time.monotonic() + (INTERVAL if output.is_committed else min(INTERVAL, SOON))
