"""The Joule heat σ |∇φ|² as a term of the heat equation."""

import numpy as np

from thinfem.base.parallel import global_sum, on_root
from thinfem.base.types import Floats, Matrix
from thinfem.equations.current.equation import Currents
from thinfem.equations.spans import TimeRule, fewest_for_squares, of_time_alone, step_rule
from thinfem.equations.term import Contribution, NonlocalTerm, Scalars, Stage, State
from thinfem.model.laws.timelines import raw_at_times
from thinfem.model.terminals import Current, Voltage

SQUARES_TOLERANCE = 1e-7
"""Of the Joule heat of a step, where a few solves stand for all its times."""


def _solve_times(terminals: list[Voltage | Current], stage: Stage) -> TimeRule:
    """The times at which to solve for the current, to have the heat of a whole step.

    The heat is quadratic in the terminals' values. So where they keep their proportions, the
    solve at the step's end serves alone, with a weight.
    """
    laws = [it._value for it in terminals]
    times, weights = step_rule(stage.spans, stage.time, laws)
    if len(times) == 1 or not of_time_alone(laws):
        return times, weights
    times = np.r_[stage.time, times]
    weights = np.r_[0, weights]
    values = np.ones((len(times), len(laws)))
    for column, law in enumerate(laws):
        if "t" in law.depends:
            values[:, column] = raw_at_times(law, times)
        elif law.constant is not None:
            values[:, column] = law.constant
    if not np.isfinite(values).all():
        return times, weights  # the solves report it
    # A level that all voltages share drives nothing, but would hide what does.
    voltages = np.array([isinstance(it, Voltage) for it in terminals])
    if voltages.any() and not any("x" in law.depends for law in laws):
        values[:, voltages] -= values[:, [voltages.argmax()]]
    return fewest_for_squares((times, weights), values, SQUARES_TOLERANCE)


class JouleHeat(NonlocalTerm):
    """The heat of the currents. The potentials are its unknowns."""

    def __init__(self, currents: Currents) -> None:
        self._currents = currents
        self._timed = any("t" in it._value.depends for it in currents.dofs.terminals)
        self._when: object = None
        self._times: TimeRule = np.zeros(0), np.zeros(0)
        self._heat = np.zeros(0)
        self._weight = 1.0
        self._factor = 1.0
        self.linear = True  # it has no sparse Jacobian
        self.feedback = currents.varies

    def during(self, rise: Floats, stage: Stage) -> Floats:
        """The heat at the nodes that counts in a stage. It leaves the currents at its time."""
        currents = self._currents
        if not self._timed:
            return currents.solve(rise, stage.time)
        if self._when != (stage.time, stage.spans):
            # One rank chooses, as all must solve equally often.
            chosen = on_root(currents.comm, lambda: _solve_times(currents.dofs.terminals, stage))
            self._times = currents.comm.bcast(chosen)
            self._when = stage.time, stage.spans
        elif not currents.varies and currents.solution.drive.time == stage.time:
            return self._heat
        times, weights = self._times
        at_end = times == stage.time
        heat = np.zeros(len(rise))
        for t, weight in zip(times[~at_end].tolist(), weights[~at_end], strict=True):
            heat += weight * currents.solve(rise, t)
        last = currents.solve(rise, stage.time)
        self._heat = heat + weights[at_end].sum() * last
        # The Jacobian is that at the end, scaled to the heat of the whole step.
        whole, final = global_sum(currents.comm, np.array([self._heat.sum(), last.sum()]))
        self._weight = whole / final if final > SQUARES_TOLERANCE * abs(whole) else 0.0
        return self._heat

    def solve(self, rise: Floats, stage: Stage) -> Scalars:
        if stage.joule is None:
            self._heat = self.during(rise, stage)
        return {}

    def evaluate(self, state: State) -> Contribution:
        heat = state.stage.joule
        if heat is None:
            heat = state.stage.load_factor * self._heat
        return Contribution(-heat, released=heat.sum())

    def jacobian(self, state: State) -> list[Matrix]:
        return []

    def follows(self, stage: Stage) -> bool:
        return self._currents.varies and stage.joule is None

    def linearise(self, state: State) -> None:
        self._factor = state.stage.load_factor * self._weight
        self._currents.linearise()

    def apply(self, change: Floats) -> Floats:
        return -self._factor * self._currents.heat_response(change)

    def apply_transpose(self, weights: Floats) -> Floats:
        return -self._factor * self._currents.heat_response_transpose(weights)
