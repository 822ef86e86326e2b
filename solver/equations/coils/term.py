"""A coil as a term of the heat equation."""

from dataclasses import replace

import numpy as np

from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Floats, Matrix
from thinfem.equations.coils.capacity import CapacityShift
from thinfem.equations.coils.circuit import Circuit, ImposedCurrent, integrated
from thinfem.equations.coils.turns import Sharing, Turns
from thinfem.equations.heat.storage import Storage
from thinfem.equations.laws import nudge
from thinfem.equations.term import Contribution, NonlocalTerm, Scalar, Scalars, Stage, State, Term
from thinfem.model.windings import Winding
from thinfem.parts.discretisation import Discretisation

NEVER = -1.0
"""The quench time of a turn that has not quenched. A scalar unknown must be finite."""

HEAT_SHARE = 0.5
"""The share of the heat released so far that a step's tolerance refers to.

A conductor's resistance grows with the heat in it, so the errors of all steps grow as well. At the
default tolerance, this keeps the MIITs of an adiabatic turn within 0.2 %.
"""

NOTABLE_ENERGY = 0.01
"""The share of a circuit's magnetic energy below which the heat needs no digits of its own."""

WEAK_COUPLING = 0.02
"""A step below this share of the coil's own L / R needs no nonlocal Jacobian to converge fast."""

CURRENT_NUDGE = 1e-7
"""The relative step of difference quotients by the current."""


def _thermal_energy(discretisation: Discretisation, turns: Turns, storage: Storage) -> float:
    """The turns' heat capacity times their temperature, before they warm up. Collective."""
    with collective_errors(discretisation.comm):
        capacity = storage.enthalpy(np.zeros(len(discretisation.nodes)))[1]
    mine = turns.points.weight @ (turns.values @ capacity)
    return discretisation.reference * float(global_sum(discretisation.comm, mine))


class CoilHeat(NonlocalTerm):
    """The heat J max(J − Jc, 0) / σ in a coil's turns. The current is its unknown.

    Its scalars also hold all that is told of its past, such as when each turn quenched. So a step
    that is refused leaves no trace, and a checkpoint has it all.

    Attributes:
        winding: The coil.
        turns: Its points.
        shift: A further term, if a heat capacity takes the current.
        followers: The other terms whose laws may take the current.
    """

    def __init__(self, discretisation: Discretisation, winding: Winding, storage: Storage) -> None:
        self.winding = winding
        self.turns = Turns(discretisation, winding)
        self.linear = False
        self.feedback = True
        self._comm = discretisation.comm
        self.shift = CapacityShift.of(discretisation, winding, storage)
        self.followers: list[Term] = []
        name = winding.coil.name
        imposed = winding.coil.inductance is None
        self._circuit = ImposedCurrent(winding) if imposed else Circuit(winding)
        self._varies = "t" in winding.coil._current.depends
        self._clock = f"time {name}"
        self._shifted = f"shifted enthalpy {name}"
        self._excesses = [f"excess of {turn} in {name}" for turn in winding.turns]
        self._quenches = [f"quench of {turn} in {name}" for turn in winding.turns]
        self._released = f"heat of {name}"
        least_heat = self.turns.multiple * _thermal_energy(discretisation, self.turns, storage)
        if not imposed:
            least_heat += NOTABLE_ENERGY * winding.coil.inductance * winding.start**2 / 2
        self.scalars = (
            *self._circuit.scalars,
            Scalar(self._released, 0.0, HEAT_SHARE * least_heat or np.inf, relative=HEAT_SHARE),
            *(Scalar(it, 0.0, np.inf) for it in (self._clock, self._shifted, *self._excesses)),
            *(Scalar(it, NEVER, np.inf) for it in self._quenches),
        )
        self._last: tuple[Floats, Sharing] | None = None
        self._last_heat: tuple[Floats, Stage, Floats] | None = None
        self._resistance = np.inf
        self._slopes: tuple[State, Floats] | None = None
        self._linearised: Stage | None = None

    def sharing(self, rise: Floats, current: float) -> Sharing:
        """The state of the points. The last one is kept, as `solve` has mostly just found it."""
        last = self._last
        if last is None or last[0] is not rise or last[1].current != current:
            last = self._last = rise, self.turns.sharing(self.turns.temperatures(rise), current)
        return last[1]

    def current(self, state: State) -> float:
        """In A."""
        return state.scalars[f"current {self.winding.coil.name}"]

    def quench_times(self, state: State) -> Floats:
        """When each turn began to share current, in s; infinite if it has not."""
        times = np.array([state.scalars[name] for name in self._quenches])
        return np.where(times == NEVER, np.inf, times)

    def shifted_enthalpy(self, state: State) -> float:
        """The heat that the model has stored beyond the enthalpy at the starting current."""
        return state.scalars[self._shifted]

    def solve(self, rise: Floats, stage: Stage) -> Scalars:
        name = self.winding.coil.name
        found: dict[str, float] = {}

        def resistance(current: float) -> float:
            self.winding.current = current
            with collective_errors(self._comm):
                mine = self.sharing(rise, current).resistance.sum()
            whole = stage.load_factor * self.turns.multiple * float(global_sum(self._comm, mine))
            self._resistance = whole
            found[f"current {name}"] = current
            found[f"resistance {name}"] = whole
            found[f"voltage {name}"] = whole * current
            return whole

        began = stage.scalars.get(self._clock, stage.time)
        found.update(self._circuit.solve(stage, resistance))
        found.update(self._transitions(self.sharing(rise, self.winding.current), stage, began))
        power = self._resistance * self.winding.current**2
        if self._varies:
            with collective_errors(self._comm):
                mine = self._step_heat(rise, stage, self.winding.current).sum()
            power = self.turns.multiple * float(global_sum(self._comm, mine))
        found[self._released] = integrated(stage, self._released, power)
        shifting = 0.0
        if self.shift is not None and stage.alpha:
            with collective_errors(self._comm):
                mine = self.shift.losses(rise, stage).sum()
            shifting = float(global_sum(self._comm, mine))
        found[self._shifted] = integrated(stage, self._shifted, shifting)
        found[self._clock] = stage.time
        return found

    def _transitions(self, sharing: Sharing, stage: Stage, began: float) -> Scalars:
        """Each turn's largest J − Jc, and when that first rose through zero. Collective."""
        excess = global_max(self._comm, self.turns.largest(sharing.excess))
        before = np.array([stage.scalars.get(name, 0.0) for name in self._excesses])
        times = np.array([stage.scalars.get(name, NEVER) for name in self._quenches])
        new = (times == NEVER) & (excess > 0)
        share = before[new] / (before[new] - excess[new])
        times[new] = began + share * (stage.time - began)
        values = [*excess.tolist(), *times.tolist()]
        return dict(zip(self._excesses + self._quenches, values, strict=True))

    def _heat(self, sharing: Sharing, stage: Stage) -> Floats:
        return stage.load_factor * sharing.current**2 * sharing.resistance

    def _heat_at(self, T: Floats, stage: Stage, current: float) -> Floats:
        """The points' heat in a stage that ends with this current, in W."""
        if not isinstance(self._circuit, ImposedCurrent):
            return self._heat(self.turns.sharing(T, current), stage)
        heat = np.zeros(len(T))
        for level, weight in zip(*self._circuit.levels(stage), strict=True):
            if level and weight:
                heat += weight * self._heat(self.turns.sharing(T, float(level)), stage)
        return heat

    def _step_heat(self, rise: Floats, stage: Stage, current: float) -> Floats:
        """The same at some rises. The last one is kept, as for `sharing`."""
        if not self._varies:
            return self._heat(self.sharing(rise, current), stage)
        last = self._last_heat
        if last is None or last[0] is not rise or last[1] is not stage:
            heat = self._heat_at(self.turns.temperatures(rise), stage, current)
            last = self._last_heat = rise, stage, heat
        return last[2]

    def evaluate(self, state: State) -> Contribution:
        heat = self._step_heat(state.rise, state.stage, self.current(state))
        return Contribution(-self.turns.spread(heat), released=heat.sum())

    def _heat_slopes(self, state: State) -> Floats:
        """How the heat of each point grows with its temperature, in W/K."""
        if self._slopes is None or self._slopes[0] is not state:
            current = self.current(state)
            T = self.turns.temperatures(state.rise)
            step = nudge(T)
            heat = self._step_heat(state.rise, state.stage, current)
            self._slopes = state, (self._heat_at(T + step, state.stage, current) - heat) / step
        return self._slopes[1]

    def jacobian(self, state: State) -> list[Matrix]:
        self._linearised = None
        return [self.turns.matrix(-self._heat_slopes(state))]

    def follows(self, stage: Stage) -> bool:
        inductance = self.winding.coil.inductance
        if inductance is None or not stage.alpha:
            return False
        return bool(self._resistance > WEAK_COUPLING * stage.alpha * inductance)

    def linearise(self, state: State) -> None:
        """The product has rank one: warmer turns lower the current, which lowers all their heat.

        Like the sparse part, it is kept through the iterations of a stage until that is renewed.
        """
        assert isinstance(self._circuit, Circuit)
        stage = state.stage
        if stage is self._linearised:
            return
        self._linearised = stage
        current = self.current(state)
        self._by_current = self._current_by_rise = np.zeros(len(state.rise))
        if not current:
            return
        nudged = current * (1 - CURRENT_NUDGE)
        with collective_errors(self._comm):
            heat = self._heat(self.sharing(state.rise, current), stage)
            lower = self.turns.sharing(self.turns.temperatures(state.rise), nudged)
            by_current = (self._heat(lower, stage) - heat) / (nudged - current)
            by_rise = self.turns.spread(self._heat_slopes(state))
            others = self._followed(state, current)
            others = (self._followed(replace(state), nudged) - others) / (nudged - current)
        stiffness = self._circuit.stiffness(stage, current, nudged)
        stiffness += self.turns.multiple * global_sum(self._comm, by_current.sum())
        self._by_current = others - self.turns.spread(by_current)
        self._current_by_rise = -self.turns.multiple / stiffness * by_rise

    def _followed(self, state: State, current: float) -> Floats:
        """The losses of `followers` at a current. They may keep values for one `State`."""
        losses = np.zeros(len(state.rise))
        self.winding.current = current
        try:
            for term in self.followers:
                losses += term.evaluate(state).losses
        finally:
            self.winding.current = self.current(state)
        return losses

    def apply(self, change: Floats) -> Floats:
        return self._by_current * global_sum(self._comm, self._current_by_rise @ change)

    def apply_transpose(self, weights: Floats) -> Floats:
        return self._current_by_rise * global_sum(self._comm, self._by_current @ weights)
