"""The error that an adaptive step may make, and the length of the next."""

from dataclasses import dataclass, field

import numpy as np

from thinfem.base.types import Floats, Mask

LOCAL_SHARE = 0.25
"""The error of one step may be this share of the tolerance, because the steps' errors add up."""

PART_SHARE = 1.0
"""The same for a part on its own scale, where that is far below the model's."""

FOLLOWER_SHARE = 0.1
"""A part that only follows its neighbours has at least this share of the model's scale."""

FIRST_TRY_SHARE = 0.5
"""A change that starts from nothing looks alike at all lengths of step, and so does its error.

So this share of what the first try finds is taken for its scale.
"""

HEADROOM_SHARE = 0.1
"""But at most this share of the way to a limit at which the run stops."""

FADING_POWER = 2
"""Once a part has settled, its scale fades as this power of the time."""

LEAST_FADED = 0.02
"""It fades to this share of the part's largest change, so that steps can grow at rest."""

STEPS_PER_SWING = 30
"""A ripple that is followed to the tolerance moves by its whole height in about this many steps."""

SOLVER_NOISE = 10.0
"""An error estimate magnifies the errors of the solves by about this much."""

SAFETY = 0.85
"""Steps are this much shorter than the estimate allows, since a rejected one is wasted."""

KEPT_BETWEEN = (0.95, 1.3)
"""A step that would change by a factor in this range stays the same, and keeps its Jacobian."""

FACTOR_RANGE = (0.2, 2.0)
"""From one step to the next. BDF2 is stable up to 2.41."""

LEAST_RETRY = 0.1
"""The factor for a rejected step is at least this: so large an error is poorly estimated."""

QUENCH_SCALE = 60.0
"""In K. A magnet that quenches on its stored energy is judged by its hot spot, of 100 to 300 K.

So its errors are relative to at least this from the first, unless it warms too slowly to get there.
"""

COLDEST_SHARE = 0.2
"""In a quench, an error at a lower temperature T counts with T over that scale, or this at least.

Heat capacities grow faster than T there, so such an error stands for little heat.
The limit keeps the errors well within the margin of the turns that have yet to quench.
"""

LEASH = 25.0
"""A solution this many allowed errors from its extrapolation is rejected several times over."""


@dataclass(frozen=True)
class Estimate:
    """What a step does. The arrays have an entry for each group of `PartGroups`.

    Attributes:
        errors: The largest of any unknown, in K.
        changes: The largest change since the start.
        moves: The largest change in this step.
        drives_itself: Whether its own loads cause that.
        of_scalars: The largest error of a scalar unknown, relative to its scale.
        foreseen: A change that is known to come, or zero.
        order: Of the method, whose error grows with the step to one power more.
    """

    errors: Floats
    changes: Floats
    moves: Floats
    drives_itself: Mask
    of_scalars: float
    foreseen: float
    order: int


@dataclass
class Scales:
    """What each group's errors are relative to, in K.

    Attributes:
        largest: Its largest change so far.
        recent: The same, but fading once it has settled.
    """

    largest: Floats = field(default_factory=lambda: np.zeros(0))
    recent: Floats = field(default_factory=lambda: np.zeros(0))

    def seed(self, estimate: Estimate, headroom: float) -> None:
        """Give a scale to the groups that start to change in a step's first try."""
        if len(self.largest) != len(estimate.changes):
            self.largest = np.zeros(len(estimate.changes))
            self.recent = np.zeros(len(estimate.changes))
        ceiling = FOLLOWER_SHARE * self.recent.max() or HEADROOM_SHARE * headroom
        seeds = np.minimum(FIRST_TRY_SHARE * estimate.changes, ceiling)
        starts = seeds > self.largest
        self.largest[starts] = seeds[starts]
        self.recent[starts] = seeds[starts]

    def after(self, estimate: Estimate, time_ratio: float) -> "Scales":
        """The scales after a step, whose start is `time_ratio` of the time at its end."""
        largest = np.maximum(self.largest, estimate.changes)
        # This gain makes up for the fading while a part warms at a constant rate.
        growth = (1 + FADING_POWER) * (largest - self.largest)
        recent = self.recent * time_ratio**FADING_POWER + growth
        recent = np.maximum(recent, STEPS_PER_SWING * estimate.moves)
        return Scales(largest, recent.clip(LEAST_FADED * largest, largest))


def excess(
    estimate: Estimate, scales: Scales, tolerance: float, precision: float, reference: float
) -> float:
    """A step's error over what is allowed.

    Args:
        estimate: Of the step.
        scales: After it.
        tolerance: The user's.
        precision: Of the solves.
        reference: The temperature that rises are counted from.
    """
    whole = scales.recent.max()
    own = np.maximum(scales.recent, FOLLOWER_SHARE * whole * ~estimate.drives_itself)
    allowed = tolerance * np.minimum(LOCAL_SHARE * whole, PART_SHARE * own)
    allowed = np.maximum(allowed, tolerance * estimate.foreseen)
    noise = np.finfo(float).eps * reference + SOLVER_NOISE * precision * estimate.changes
    of_parts = estimate.errors / np.maximum(allowed, noise).clip(np.finfo(float).tiny ** 0.5)
    return max(float(of_parts.max()), estimate.of_scalars / (LOCAL_SHARE * tolerance))


def leash(change: float, foreseen: float, tolerance: float) -> float:
    """How far a solve may stray from its extrapolated guess, after this largest change, in K."""
    return LEASH * tolerance * max(LOCAL_SHARE * change, foreseen) or np.inf


def step_factor(excess: float, order: int) -> float:
    """The length of the next step, or of the next try, over that of one with this excess."""
    factor = SAFETY * excess ** (-1 / (order + 1)) if excess else np.inf
    if excess > 1:
        return max(factor, LEAST_RETRY)
    if KEPT_BETWEEN[0] < factor < KEPT_BETWEEN[1]:
        return 1.0
    return float(np.clip(factor, *FACTOR_RANGE))
