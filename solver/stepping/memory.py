"""The past of a transient, as far as it decides the steps to come."""

from dataclasses import dataclass, field
from typing import Any

from thinfem.stepping.bdf import Point


@dataclass
class Memory:
    """All that decides the steps to come, as a checkpoint needs it.

    Attributes:
        points: The last few, oldest first.
        step: The length to try next.
        change: The largest change of temperature so far.
        steps: How many have been taken.
        forced: How many in a row were too short to shorten further.
        largest: As in `Scales`.
        recent: Likewise.
        foreseen: As in `Estimate`, for the last step.
        opening: The length to try first after a restart, or zero before the first.
        range: The fields of the `Range` so far.
    """

    points: list[Point] = field(default_factory=list)
    step: float = 0.0
    change: float = 0.0
    steps: int = 0
    forced: int = 0
    largest: list[float] = field(default_factory=list)
    recent: list[float] = field(default_factory=list)
    foreseen: float = 0.0
    range: tuple[Any, ...] = ()
    opening: float = 0.0
