"""Time steps in which a source switches on with the temperature, as in a quench.

Such a step can have two solutions: a cold one, and one that heats itself. The right one is the
coldest, which is connected to the state before the step. So Newton's method must come from the
cold side, and never pass it. All functions are collective.
"""

import numpy as np

from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.sparse import added, scale_rows
from thinfem.base.types import Floats, Matrix
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.term import State

LARGEST_GAIN = 0.5
"""A source's slope enters the Jacobian up to this share of the storage's.

Above 1 the update would point away from the solution. At a half it is at most twice that of a
fixed source.
"""

NOTABLE_WARMING = 0.02
"""Below this share of the temperature, a capacity like T³ makes an update overshoot by 0.06 %."""

ENTHALPY_ROUNDS = 3
"""Of the search along each node's enthalpy. It stays on the cold side, so it need not be exact."""

SETTLING = 0.01
"""Updates that shrink, and are below this share of the rise, have found their root."""

FALSE_SETTLING = 0.03
"""The factor on that share whenever it proves wrong, as where a turn is just about to ignite.

The true Jacobian would else undo the restrained one's progress, time after time.
"""


class Restraint:
    """Chooses the Jacobian: a restrained one creeps up to a root, and the true one then finishes.

    Attributes:
        is_on: Whether the next Jacobian is to be restrained.
    """

    def __init__(self, may_ignite: bool) -> None:
        self.is_on = may_ignite
        self._settling = SETTLING

    def review(self, may_ignite: bool, shrinks: bool, relative_size: float) -> None:
        """Choose after an update, which `shrinks` if it was whole and smaller than the last."""
        if may_ignite and not (self.is_on or shrinks):
            self._settling *= FALSE_SETTLING
        settles = shrinks and relative_size < self._settling
        self.is_on = may_ignite and not settles


def gathered(heat: Heat, values: Floats) -> Floats:
    """Values per volume at the nodes, summed to the owned unknowns."""
    gathered: Floats = heat.maps.test.back(np.abs(heat.weights) * values)
    return gathered


def restrained_jacobian(heat: Heat, state: State) -> tuple[list[Matrix], bool]:
    """The Jacobian with the sources' growth held to `LARGEST_GAIN`, and whether that changed it."""
    count = len(state.rise)
    with collective_errors(heat.comm):
        others = [m for term in heat.terms if not term.feedback for m in term.jacobian(state)]
        sources = [m for term in heat.terms if term.feedback for m in term.jacobian(state)]
    slopes = sum((matrix.diagonal() for matrix in sources), np.zeros(count))
    # A boundary's nodes store nothing, so the two are compared at the unknowns.
    growth = -heat.maps.test.back(slopes)
    storage = state.stage.alpha * heat.storage.mass.diagonal() * state.capacity
    allowed = LARGEST_GAIN * np.abs(heat.maps.test.back(storage))
    excess = np.zeros(len(growth))
    steep = heat.free[growth[heat.free] > allowed[heat.free]]
    excess[steep] = 1 - allowed[steep] / growth[steep]
    if not global_max(heat.comm, len(steep)):
        return others + sources, False
    share = 1 - heat.maps.trial(excess).clip(0, 1) * (slopes < 0)
    return [*others, scale_rows(added(sources, count), share)], True


def within_enthalpy(
    heat: Heat, evaluation: Evaluation, linearised: State, update: Floats, limited: Floats
) -> Floats:
    """Shorten an update so that no node gains more enthalpy than the linear problem gave it.

    Where the capacity grows with the temperature, the update would else overshoot.

    Args:
        heat: The equation.
        evaluation: The present state.
        linearised: Where the Jacobian was taken.
        update: The linear problem's solution, for the free unknowns.
        limited: What other safeguards have left of it.
    """
    free = heat.free
    temperature = heat.discretisation.reference + evaluation.x[free]
    if not global_max(heat.comm, (limited > NOTABLE_WARMING * temperature).any()):
        return limited

    def gained(step: Floats) -> Floats:
        x = evaluation.x.copy()
        x[free] += step
        rise = heat.maps.trial(x)
        with collective_errors(heat.comm):
            enthalpy = heat.storage.enthalpy(rise)[0]
        return gathered(heat, enthalpy - evaluation.enthalpy)[free]

    granted = gathered(heat, linearised.capacity)[free] * update
    at_end = gained(limited)
    over = np.flatnonzero((limited > 0) & (granted > 0) & (at_end > granted))
    step = limited.copy()
    step[over] = 0
    reached = np.zeros(len(free))
    for round_ in range(ENTHALPY_ROUNDS):
        if round_:
            reached = np.minimum(gained(step), granted)
        share = (granted - reached)[over] / (at_end - reached)[over]
        step[over] += share * (limited - step)[over]
    return step


def ignites(heat: Heat, before: Evaluation, guess: Evaluation) -> bool:
    """Whether the sources at a guess exceed those at the state before by enough to sustain it."""
    back = heat.maps.test.back
    surge = back(heat.load_losses(before) - heat.load_losses(guess))[heat.free]
    warming = guess.state.stage.alpha * gathered(heat, guess.enthalpy - before.enthalpy)
    warming = warming[heat.free]
    return bool(global_max(heat.comm, ((warming > 0) & (surge > LARGEST_GAIN * warming)).any()))
