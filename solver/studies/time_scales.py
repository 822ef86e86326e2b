"""The time scales of a transient, as far as its schedule shows them before it runs."""

from collections.abc import Mapping

import numpy as np

from thinfem.base.types import Floats
from thinfem.model.times import TimeScales
from thinfem.stepping.schedule import Schedule

_KEPT = 1e-2
"""Without chosen times, about every hundredth of a run is kept."""

_EARLIEST = 1e-3
"""The arrival of heat is followed from this share of a run on."""

_EARLIEST_LIMIT = 1e-4
"""Likewise if a limit ends the run, for its end time is then only a bound."""


def time_scales(
    schedule: Schedule, has_limits: bool, resumed_cells: Mapping[str, Floats]
) -> TimeScales:
    """What a run with this schedule has to resolve."""
    end = schedule.end
    asked = np.append([] if schedule.kept is None else schedule.kept, end)
    pulses = np.diff(np.append(0.0, schedule.jumps[schedule.jumps < end]))
    judged = np.r_[asked[asked > 0], pulses[pulses > 0]].min()
    # What follows a jump of a load is as sudden as the start, up to the next time that matters.
    sudden = np.append(0.0, schedule.restarts[schedule.restarts < end])
    following = schedule.stops[np.searchsorted(schedule.stops, sudden, side="right")]
    shortest = min(_KEPT * end, (following - sudden).min())
    earliest = min(shortest, end * (_EARLIEST_LIMIT if has_limits else _EARLIEST))
    if schedule.step is not None:
        step = min(schedule.step, (following - sudden).min())
        shortest = max(shortest, step)
        earliest = max(earliest, step)
    return TimeScales(float(shortest), float(earliest), float(judged), resumed_cells)
