"""A model made ready to solve: its equations, their solver, and its starting state."""

import time
from contextlib import ExitStack, suppress
from dataclasses import asdict

import numpy as np
from petsc4py import PETSc

from thinfem._startup import one_thread
from thinfem.algebra.options import PetscOptions
from thinfem.base.errors import ModelError
from thinfem.base.log import Notices, finished, solving
from thinfem.base.parallel import collective_errors
from thinfem.base.roll_call import all_present
from thinfem.base.types import Array
from thinfem.equations.current.equation import Currents
from thinfem.equations.heat.checks import check_connections
from thinfem.equations.heat.equation import Heat
from thinfem.meshes.mesh import Mesh
from thinfem.model.conditions import Convection, Radiation, Temperature
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.parts import Field
from thinfem.results.result import Result
from thinfem.stepping.newton import Newton, Steps
from thinfem.studies.coils import take_currents
from thinfem.studies.continuing import carried_over, take_wire_numbers
from thinfem.studies.recording import Recorder
from thinfem.studies.regional_start import RegionalStart
from thinfem.studies.size import check_size, explaining_memory_errors
from thinfem.studies.specification import Specification

ROOM = 300.0
"""The temperature in K assumed where a model states none."""

IMBALANCE = 1e-4
"""Each solve balances energy to 1e-6 or to round-off. An error above this gets a warning."""

type Start = Value | Result | None


def stated_temperatures(mesh: Mesh, setup: Setup) -> list[float]:
    """A sample of each fixed and ambient temperature."""
    laws = [it._value for it in setup.all(Temperature)]
    laws += [it._ambient for it in setup.all(Convection, Radiation)]
    return [T for law in laws if (T := _sample(mesh, law)) is not None]


def _sample(mesh: Mesh, law: Value) -> float | None:
    with suppress(ModelError):  # it need not hold at the middle of the mesh
        return float(law(ROOM, mesh.bounds.mean(axis=0), 0.0)[0])
    return None


def _reference(mesh: Mesh, setup: Setup, start: Start, transient: bool) -> float:
    """The temperature that rises are counted from: if possible, one at which nothing happens."""
    if any(wire.coupling == "scaled" for wire in setup.wires) and (setup.heated or transient):
        return 0.0  # that coupling multiplies the temperature itself
    stated = stated_temperatures(mesh, setup)
    if stated and not transient:
        return min(stated)
    if isinstance(start, Result):
        return start._catalogue.reference
    sample = None if start is None else _sample(mesh, start)
    return min(stated, default=ROOM) if sample is None else sample


class Equations:
    """The discrete equations of a model. Collective.

    Attributes:
        model: What they are built from.
        options: The user's, for PETSc.
        discretisation: The parts.
        currents: The current equation, if there are terminals.
        heat: The heat equation, unless the model is of current only.
    """

    def __init__(
        self,
        model: Specification,
        start: Start,
        thermal: bool,
        transient: bool,
        resources: ExitStack,
    ) -> None:
        mesh = model.mesh
        setup = model.setup
        check_size(mesh, model.degree)
        # On several ranks, PETSc only sets aside the objects that earlier solves have dropped.
        PETSc.garbage_cleanup(mesh.comm)
        self.model = model
        self.options = PetscOptions(model.options)
        if isinstance(start, Result):
            take_wire_numbers(setup, start)
        if transient and isinstance(start, Result):
            take_currents(setup, start)
        fields: list[Field] = []
        if thermal:
            fields.append("heat")
        if setup.terminals:
            fields.append("current")
        reference = _reference(mesh, setup, start, transient)
        self.discretisation = discretisation = Discretisation(
            mesh, setup, model.degree, model.section, reference, fields, Notices()
        )
        self.currents = (
            Currents(discretisation, self.options, resources) if setup.terminals else None
        )
        self.heat = Heat(discretisation, self.currents, transient) if thermal else None

    def nodal(self, start: Value | Result) -> Array:
        """The rises at the nodes for a given temperature, or an earlier result."""
        discretisation = self.discretisation
        nodes = self.discretisation.nodes
        if isinstance(start, RegionalStart):
            return start.on_nodes(discretisation, self.heat)
        real = nodes.subdomain != discretisation.setup.circuit
        rise = np.zeros(len(nodes))
        if isinstance(start, Value):
            with collective_errors(discretisation.comm):
                rise[real] = start(x=nodes.x[real].T, t=0.0) - discretisation.reference
            return rise
        return carried_over(discretisation, None if self.heat is None else self.heat.maps, start)

    def owned(self, rise: Array) -> Array:
        """The rises of the owned degrees of freedom, from those at the nodes."""
        numbering = self.discretisation.parts.numbering
        place, values = numbering.deliver(self.discretisation.nodes.dof, rise)
        x = np.full(len(numbering), np.nan)
        np.fmax.at(x, place, values)
        return np.nan_to_num(x)


class Problem(Equations):
    """What a solve needs: the equations, their solver and a recorder. Collective.

    Attributes:
        newton: The solver of the heat equation.
        recorder: Collects the results.
    """

    def __init__(
        self, model: Specification, start: Start, steps: Steps, resources: ExitStack
    ) -> None:
        began = time.perf_counter()
        comm = model.mesh.comm
        transient = steps is not None
        thermal = model.setup.needs_heat(transient)
        resources.enter_context(all_present(comm))
        resources.enter_context(explaining_memory_errors())
        resources.enter_context(one_thread())
        resources.enter_context(solving(comm))
        super().__init__(model, start, thermal, transient, resources)
        self.newton = None
        if self.heat is not None:
            check_connections(self.heat, steady=not transient)
            self.newton = Newton(self.heat, steps, self.options, resources)
        self.recorder = Recorder(self.discretisation, self.heat, self.currents, transient)
        self._built = time.perf_counter()
        self.recorder.record.statistics["seconds building"] = self._built - began

    def result(self, **statistics: float) -> Result:
        """The result so far."""
        record = self.recorder.record
        self.recorder.warn_of_ranges()
        if (shells := self.discretisation.shells) is not None and self.heat is not None:
            too_few = shells.grading.too_few(
                record.history[-1, 0], self.recorder.reached.sum(axis=0)
            )
            self.discretisation.notices.warn_merged(too_few)
        self.recorder.warn_of_fronts()
        self.options.warn_of_unused(self.discretisation.comm, self.discretisation.notices)
        record.statistics |= {} if self.newton is None else asdict(self.newton.work)
        record.statistics |= {**statistics, "seconds solving": time.perf_counter() - self._built}
        if self.heat is not None:
            self._judge_energy(self.heat)
        result = Result(record)
        finished(result)
        return result

    def _judge_energy(self, heat: Heat) -> None:
        record = self.recorder.record
        error = Result(record).energy.error
        if error <= IMBALANCE:
            return
        if self.recorder.is_at_rest(heat):  # its flows are round-off, and so is their balance
            record.snapshots[-1].totals["energy"] = np.zeros(4)
            return
        self.discretisation.notices.warn(
            f"The energy balance is off by {error:.1g} of the heat that flows, because round-off "
            "swamps the flows. Lower any conductivity or conductance that is meant to be perfect "
            "to a million times that of its neighbours."
        )
