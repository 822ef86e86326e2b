"""The current equation ∇·(σ(T) ∇φ) = 0 in all parts, and its Joule heat."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np

from thinfem.base.errors import SolveError
from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.current import outputs
from thinfem.equations.current.conductors import Conductors, Potentials
from thinfem.equations.current.matrix import ConductanceMatrix
from thinfem.equations.current.offsets import offsets_of
from thinfem.equations.current.solution import Drive, Solution
from thinfem.equations.current.unknowns import PotentialDofs
from thinfem.parts.discretisation import Discretisation

PRECISION = 1e-10
"""Of the potential, relative. Newton's method for the heat needs a Joule heat without noise."""

MOST_CORRECTIONS = 60
"""Each gains a digit or more, so this many mean that the matrix does not fit the currents."""

STRAY_WEIGHT = 0.1
"""What stray currents count beside the error in power. Their sum overstates them, by its signs."""

RATE_MARGIN = 3.0
"""The next correction may gain this many times less than the last did."""

STALLED = 0.5
"""A correction above this share of the one before has met round-off, or has failed."""

ROUND_OFF = 1e-12
"""The power of a stalled correction may be this share of the power that flows."""

LEVEL_ROUND_OFF = 1e-23
"""Where nothing flows, it may be this share of the power that the potentials could drive."""


class Currents:
    """Gives the potential and the Joule heat for a temperature field. All methods are collective.

    Attributes:
        dofs: The electrical unknowns.
        offsets: The change of those that keeps their digits.
        unknowns: How many are solved for, on all ranks.
        varies: Whether a conductivity depends on the temperature.
    """

    def __init__(
        self, discretisation: Discretisation, options: Mapping[str, Any], resources: ExitStack
    ) -> None:
        self.discretisation = discretisation
        self.comm = discretisation.comm
        self.dofs = PotentialDofs(discretisation)
        self.offsets = offsets_of(discretisation, self.dofs)
        self._options = options
        self._resources = resources
        self.varies = self.conductors.varies
        self.unknowns = self._matrix.size
        self._corners = outputs.corners_of(self.dofs)
        self._solution: Solution | None = None
        self._totals: dict[str, Floats] | None = None

    @cached_property
    def conductors(self) -> Conductors:
        """What carries the current."""
        return Conductors(self.discretisation, self.dofs.network)

    @cached_property
    def _matrix(self) -> ConductanceMatrix:
        return ConductanceMatrix(
            self.dofs, self.offsets, self.conductors, self._options, self._resources
        )

    @property
    def solution(self) -> Solution:
        """That of the last `solve`."""
        assert self._solution is not None
        return self._solution

    def solve(self, rise: Floats, t: float) -> Floats:
        """The Joule heat at the nodes, for their rises above the reference temperature."""
        last = self._solution
        timed = any("t" in terminal._value.depends for terminal in self.dofs.terminals)
        if last is None or (timed and t != last.drive.time):
            drive = self._drive(t)
        elif self.varies:
            drive = last.drive
        else:
            return last.heat

        T = self.discretisation.reference + rise
        with collective_errors(self.comm):
            self.conductors.set_temperature(T)
        self._matrix.refresh()
        y = np.zeros(len(drive.load)) if last is None or drive.idle else last.y.copy()
        y[self.dofs.is_fixed] = drive.fixed
        if not self._correct(y, drive.load):
            self._matrix.forget()
            raise SolveError(
                f"The current equation did not converge at t = {t:g} s. Try a direct solver, with "
                'petsc_options={"pc_type": "lu"}.'
            )
        is_final = not (timed or self.varies)  # then its memory is better left to the heat
        if is_final:
            self._matrix.destroy()
            del self._matrix
        potentials = self._at_nodes(y)
        self._solution = Solution(drive, T, y, potentials, self._heat(drive, potentials))
        self._totals = None
        if is_final:
            self.totals()
            del self.conductors
        return self._solution.heat

    def _drive(self, t: float) -> Drive:
        terminals = self.discretisation.terminal_dofs
        with collective_errors(self.comm):
            currents = self.dofs.currents(t)
        fed = np.zeros(len(self.discretisation.nodes))
        fed[terminals.node[terminals.feeds]] = currents[terminals.feeds]
        load = self.offsets.loads(self.dofs.test.back(fed))
        fixed = self.offsets.unknowns(self.dofs.voltages(t))[self.dofs.is_fixed]
        idle = not global_max(self.comm, bool(fixed.any() or load.any()))
        return Drive(t, currents, fed, load, fixed, idle)

    def _at_nodes(self, y: Floats) -> Potentials:
        driving = self.offsets.trial(y)
        symmetric = self.offsets.test is self.offsets.trial
        return Potentials(driving, driving if symmetric else self.offsets.test(y))

    def _heat(self, drive: Drive, potentials: Potentials) -> Floats:
        heat = self.conductors.heat(potentials)
        if any(wire.coupling == "scaled" for wire in self.discretisation.setup.wires):
            # A scaled wire that is a terminal stands above the point where its current enters.
            terminals = self.discretisation.terminal_dofs
            node = terminals.node[terminals.feeds]
            entering = drive.fed - self.conductors.outflow(potentials.driving)
            heat[node] += (entering * (potentials.driving - potentials.opposing))[node]
        return heat

    def _correct(self, y: Floats, load: Floats) -> bool:
        """Improve the unknowns in place, until what is left is negligible; gives success.

        The matrix may be stale, and its round-off is worse than that of flows from differences.
        """
        last = np.inf
        for _ in range(MOST_CORRECTIONS):
            potential = self.offsets.trial(y)
            outflow = self.conductors.outflow(potential)
            defect = load - self.offsets.test.back(outflow)
            step = self._matrix.solve(defect)
            y += step
            sums = [
                np.abs(step * defect).sum(),
                potential @ outflow,
                np.abs(defect[self.dofs.free]).sum(),
                np.abs(defect[self.dofs.is_fixed]).sum() + np.abs(load).sum(),
                self._matrix.diagonal @ potential**2,
            ]
            correction, power, stray, passing, level = global_sum(self.comm, np.array(sums))
            if not np.isfinite(correction):
                return False
            # Both count: a good conductor's currents may be wrong at next to no cost in power.
            of_power = np.sqrt(correction / (abs(power) or 1))
            error = max(of_power, STRAY_WEIGHT * stray / (passing or 1))
            rate = 1.0
            if self._matrix.direct and last < np.inf:
                rate = min(RATE_MARGIN * error / last, 1)
            if error * rate <= PRECISION:
                return True
            noise = max(ROUND_OFF * power, LEVEL_ROUND_OFF * level, 1e-280)
            if error > STALLED * last and correction <= noise:
                return True
            last = error
        return False

    def potential(self) -> Floats:
        """At the nodes, in V. It means nothing in insulators."""
        return self._potential(self.solution.y)

    def _potential(self, y: Floats) -> Floats:
        return self.dofs.trial(self.offsets.potentials(y))

    def along_wires(self) -> Floats:
        """The current at each node of the wires."""
        return outputs.along_wires(self.dofs, self.solution)

    def totals(self) -> dict[str, Floats]:
        """The terminals' currents and voltages, the power that enters, and the Joule heat."""
        if self._totals is None:
            solution = self.solution
            outflow = self.conductors.outflow(solution.potentials.driving)
            owned = self.offsets.potentials(solution.y)
            self._totals = outputs.terminal_totals(
                self.dofs, self._corners, solution, owned, outflow
            )
        return dict(self._totals)

    def linearise(self) -> None:
        """Prepare the responses below, at the last solution."""
        conductors = self.conductors
        with collective_errors(self.comm):
            for conductor in conductors.all:
                conductor.linearise(self.solution.potentials)

    def _follow(self, change: Floats) -> tuple[Floats, Floats]:
        """For a change of the temperatures: that of the unknowns, and of the heat without it."""
        outflow, heat = np.zeros((2, len(change)))
        for conductor in self.conductors.varying:
            more_outflow, more_heat = conductor.by_temperature(change)
            outflow += more_outflow
            heat += more_heat
        return -self._matrix.solve(self.offsets.test.back(outflow)), heat

    def _follow_transpose(self, of_unknowns: Floats, of_heat: Floats) -> Floats:
        of_outflow = -self.offsets.test(self._matrix.solve(of_unknowns, transposed=True))
        product = np.zeros(len(of_heat))
        for conductor in self.conductors.varying:
            product += conductor.by_temperature_transpose(of_outflow, of_heat)
        return product

    def heat_response(self, change: Floats) -> Floats:
        """The change of the Joule heat for a small change of the nodes' temperatures."""
        y, heat = self._follow(change)
        potentials = self._at_nodes(y)
        for conductor in self.conductors.all:
            heat += conductor.by_potential(potentials)
        return heat

    def heat_response_transpose(self, weights: Floats) -> Floats:
        """The transpose of that."""
        of_potentials = np.zeros((2, len(weights)))
        for conductor in self.conductors.all:
            of_potentials += conductor.by_potential_transpose(weights)
        of_driving, of_opposing = of_potentials
        of_unknowns = self.offsets.trial.back(of_driving) + self.offsets.test.back(of_opposing)
        return self._follow_transpose(of_unknowns, weights)

    def potential_response(self, change: Floats) -> Floats:
        """The change of the potential for a small change of the nodes' temperatures."""
        return self._potential(self._follow(change)[0])

    def potential_response_transpose(self, weights: Floats) -> Floats:
        """The transpose of that."""
        of_unknowns = self.offsets.loads(self.dofs.trial.back(weights))
        return self._follow_transpose(of_unknowns, np.zeros(len(weights)))
