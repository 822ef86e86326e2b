"""The response of modes to histories of power. It is exact for powers that are piecewise linear."""

from dataclasses import dataclass

import numpy as np
import scipy

from thinfem.base.errors import ModelError
from thinfem.base.types import Array, Floats
from thinfem.model.laws.timelines import raw_at_times
from thinfem.model.laws.values import Value
from thinfem.stepping.outline import outline_of
from thinfem.studies.impedance.modes import CHUNK, Modes
from thinfem.studies.outlines import CHEAP_SAMPLES

CHORD = 1e-4
"""A function is sampled until straight lines follow it within this share of its range."""

FORGOTTEN = 36.0
"""After so many time constants, a mode's past is below round-off."""

EVEN = 1e-9
"""Steps that differ by less than this share count as equal."""


@dataclass(frozen=True)
class Polyline:
    """Power against time. It is constant beyond its rows, and a repeated time is a jump."""

    t: Floats
    power: Floats

    def after(self, t: Floats) -> Floats:
        """The power just after some times."""
        return np.interp(t, self.t, self.power)

    def before(self, t: Floats) -> Floats:
        """The power just before them."""
        return np.interp(-t, -self.t[::-1], self.power[::-1])


def _sampled(law: Value, end: float) -> Polyline:
    """A function of time as a polyline."""
    count, most = CHEAP_SAMPLES
    law(t=0.0)  # a fault is reported in its own words
    outline = outline_of(lambda t: raw_at_times(law, t)[:, None], end, count, most)
    if outline is not None and outline.complete and np.isfinite(outline.y).all():
        t = outline.t
        power = outline.y[:, 0]
        rows = np.flatnonzero(np.diff(t) > 1e-12 * end)
        while len(rows) and len(t) < most:
            middle = (t[rows] + t[rows + 1]) / 2
            found = raw_at_times(law, middle)
            bent = np.abs(found - (power[rows] + power[rows + 1]) / 2) > CHORD * np.ptp(power)
            bent &= middle - t[rows] > 1e-12 * end
            t = np.insert(t, rows + 1, middle)
            power = np.insert(power, rows + 1, found)
            rows = ((rows + np.arange(len(rows)))[bent, None] + [0, 1]).ravel()
        if not len(rows) and np.isfinite(power).all():
            return Polyline(t, power)
    raise ModelError(
        f"{law.label}: the function cannot be followed up to {end:g} s. It fails somewhere, is "
        f"random, or needs more than {most:,} samples. Give a Table, with period= if it repeats."
    )


def polyline_of(law: Value, end: float) -> Polyline:
    """A power from time zero to an end, which for a periodic table is at most its period."""
    table = law.table
    if law.constant is not None:
        return Polyline(np.zeros(1), np.full(1, law.constant))
    if table is None:
        return _sampled(law, end or 1.0)
    t, power = table._cycle
    if table.period is None:
        return Polyline(t, power)
    # Its own cycle may start at any time, so two of them cover the one from zero.
    cycles = np.floor(-t[0] / table.period) + np.arange(2)
    return Polyline(table._repeated(t, cycles), np.tile(power, 2))


def _recurrence(kept: Array, gained: Array) -> Array:
    """x[n] = kept[n] x[n - 1] + gained[n] along each row, as one banded triangular solve."""
    bands = np.empty((*gained.shape, 2), gained.dtype)
    bands[:, :-1, 1] = -np.broadcast_to(kept, gained.shape)[:, 1:]
    bands[:, -1, 1] = 0
    solve = scipy.linalg.get_blas_funcs("tbsv", (gained,))
    x = solve(1, bands.reshape(-1, 2).T, gained.ravel(), lower=1, diag=1, overwrite_x=1)
    return x.reshape(gained.shape)


def _advance(
    modes: Modes, state: Array, steps: Floats, start: Floats, end: Floats
) -> tuple[Floats, Array]:
    """The readings after each of some steps with linear powers, and the last state of the modes."""
    if np.ptp(steps) <= EVEN * steps[0]:
        steps = steps.mean(keepdims=True)
    change = end - start
    state = state.copy()

    # A mode that is far faster than the steps follows the power, late by its time constant.
    fast = steps.min() * (1 / modes.times).real > FORGOTTEN
    inputs = modes.inputs[fast]
    lags = modes.times[fast, None] * inputs
    slopes = change / steps
    outputs = modes.outputs[:, fast]
    readings = (outputs @ inputs).real @ end - (outputs @ lags).real @ slopes
    state[fast] = inputs @ end[:, -1] - lags @ slopes[:, -1]
    if fast.all():
        return readings, state

    inputs = modes.inputs[~fast]
    times = modes.times[~fast, None]
    kept = np.expm1(steps * (-1 / times))
    # A step adds (1 - kept) (start - τ slope) + change, for each unit of the mode's input.
    gained = np.dot(times * inputs, slopes)
    gained -= np.dot(inputs, start)
    gained *= kept
    gained += np.dot(inputs, change)
    kept += 1
    gained[:, 0] += kept[:, 0] * state[~fast]
    x = _recurrence(kept, gained)
    state[~fast] = x[:, -1]
    return readings + (modes.outputs[:, ~fast] @ x).real, state


def from_rest(
    modes: Modes, powers: dict[int, Polyline], times: Floats, end: float
) -> tuple[Floats, Array]:
    """The readings at some times up to an end, and the modes' state there, for sources' powers."""
    modes = Modes(modes.times, modes.inputs[:, list(powers)], modes.outputs)
    corners = [it.t[(it.t > 0) & (it.t < end)] for it in powers.values()]
    grid = np.unique(np.concatenate([[0.0, end], times, *corners]))
    starts = np.array([it.after(grid[:-1]) for it in powers.values()])
    ends = np.array([it.before(grid[1:]) for it in powers.values()])
    steps = np.diff(grid)
    state = np.zeros(len(modes.times), np.result_type(modes.times, modes.inputs))
    readings = np.zeros((len(modes.outputs), len(grid)))
    each = CHUNK // len(modes.times) + 1
    for first in range(0, len(steps), each):
        some = slice(first, first + each)
        found, state = _advance(modes, state, steps[some], starts[:, some], ends[:, some])
        readings[:, 1:][:, some] = found
    return readings[:, grid.searchsorted(times)], state


def repeating(
    modes: Modes, source: int, law: Value, period: float, times: Floats, settled: bool
) -> Floats:
    """The readings for a power that repeats: in its settled cycle, or else from rest.

    One period is followed, however many the times span.
    """
    phases = np.mod(times, period)
    readings, state = from_rest(modes, {source: polyline_of(law, period)}, phases, period)
    start = state / -np.expm1(-period / modes.times)
    readings += modes.decay(start, phases)
    return readings if settled else readings - modes.decay(start, times)
