"""The current at which a wire reaches its melting point."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError, SolveError, suggestion
from thinfem.base.log import ModelWarning, Notices
from thinfem.base.units import brief, positive
from thinfem.model.terminals import Current, Voltage
from thinfem.model.wires import Wire
from thinfem.results.result import Result
from thinfem.studies.melting import MELTS
from thinfem.studies.model import Model

MOST_SOLVES = 40

PRECISION = 1e-3
"""Of the drive, in a pulse or at a limit of stability. A steady search goes further."""


@dataclass(frozen=True)
class _Trial:
    """A solve at a multiple of the drive: the share of the rise to melting, and the current."""

    factor: float
    share: float
    current: float


def _driven(model: Model, factor: float) -> Model:
    """A copy of the model with every voltage and current multiplied."""
    copy = Model(
        model.mesh, model.degree, model.axisymmetric, model.area, petsc_options=model.petsc_options
    )
    return copy.add(
        it._times(factor) if isinstance(it, Voltage | Current) else it for it in model.statements
    )


def _limit(model: Model, name: str, temperature: Any, who: str) -> float:
    """The temperature that counts as fusing."""
    if not isinstance(model, Model):
        raise ModelError(f"fusing_current: {brief(model)} is not a model. Give a Model.")
    wires = {it.name: it for it in model.statements if isinstance(it, Wire)}
    if not isinstance(name, str) or name not in wires:
        raise ModelError(f"{who}: the model has no such wire.{suggestion(name, wires)}")
    if not any(isinstance(it, Voltage | Current) for it in model.statements):
        raise ModelError(
            f"{who}: nothing drives a current. Add a Current or a Voltage of any size."
        )
    if temperature is not None:
        return positive(temperature, "K", f"{who}.temperature")
    material = wires[name].material
    if material.melting_point is None:
        raise ModelError(
            f"{who}: its material has no melting point. Give it melting_point=, or pass "
            "temperature= here."
        )
    return float(material.melting_point - (material.melting_range / 2 if material._latent else 0))


def _next_factor(trials: list[_Trial]) -> float:
    """Where the trials point to, or NaN.

    With a resistivity that rises linearly, 1 / rise is nearly linear in 1 / current², right up to
    runaway. So the secant is taken in those.
    """
    last = trials[-1]
    if len(trials) == 1:
        # Stay well short, because the heating may feed itself.
        return float(last.factor * np.sqrt((0.2 if last.share < 0.1 else 1) / last.share))
    # A run that is stopped at melting has a slope of its own, so prefer a trial on the same side.
    same = [it for it in trials[:-1] if (it.share < 1) == (last.share < 1)]
    other = min(same or trials[:-1], key=lambda it: abs(np.log(it.share)))
    if other.share == last.share:
        return np.nan
    slope = (other.factor**-2 - last.factor**-2) / (1 / other.share - 1 / last.share)
    inverse = last.factor**-2 + slope * (1 - 1 / last.share)
    return float(inverse**-0.5) if inverse > 0 else np.nan


def _reached(error: SolveError) -> float:
    """A guess at the share of its drive that a steady solve reached before it ran away, or NaN."""
    last = error.result
    if last is None or last.time or not 0 < last.energy.supplied < last.joule_heat:
        return np.nan
    return float(np.sqrt(last.energy.supplied / last.joule_heat))


def _search(solve: Callable[[float], _Trial], factor: float, precision: float, who: str) -> float:
    """The current at which the share of the rise is one."""
    trials: list[_Trial] = []
    low = _Trial(0.0, 0.0, 0.0)
    high = np.inf
    failure = None
    edge = np.nan
    for _ in range(MOST_SOLVES):
        try:
            trial = solve(factor)
        except SolveError as error:
            high = factor
            failure = error
            ahead = edge = factor * _reached(error)
        else:
            if trial.share < 1:
                low = trial
            else:
                high = factor
                failure = None
            if trial.share > 1e-9:
                trials.append(trial)
            ahead = _next_factor(trials) if trial.share > 1e-9 else np.nan
            if abs(ahead / factor - 1) < precision:
                return trial.current * ahead / factor
            if factor == edge and trial.share < 1:
                ahead = edge * (1 + 0.9 * PRECISION)
        if high < low.factor * (1 + (PRECISION if failure else precision)):
            if failure is None or "runaway" in str(failure):
                return low.current
            break
        if low.factor < ahead < high:
            factor = ahead
        elif low.factor and high < np.inf:
            factor = np.sqrt(low.factor * high)
        else:
            factor = high / 10 if high < np.inf else low.factor * (2 if trials else 100)
            if not 1e-12 < factor < 1e12:
                break
    if failure is not None:
        raise SolveError(f"{who}: a solve failed before the wire melted. {failure}") from failure
    raise SolveError(
        f"{who}: no drive was found that melts it. Check that its ends reach terminals or "
        "conductors, and that the drive is not zero; a steady search takes it at t = 0."
    )


def fusing_current(
    model: Model,
    wire: str,
    *,
    terminal: Any = None,
    pulse: Any = None,
    initial: Any = None,
    temperature: Any = None,
) -> float:
    """The current in A at which a wire's hottest point reaches its melting point. Collective.

    All of the model's voltages and currents are multiplied by one factor until it does. Where the
    steady state runs away first, the answer is the current at which it does. The model stays as
    it is.

    Args:
        model: With a drive of any size.
        wire: The wire's name.
        terminal: Gives the current through this terminal, instead of that in the wire.
        pulse: The time in s that the drive acts for. Without it, the state is steady. Where the
            current varies during a pulse, the answer is its peak.
        initial: The temperature before a pulse, as for `Model.transient`. By default, the steady
            state without current.
        temperature: A limit in K, in place of the melting point.

    Raises:
        ModelError: The wire, its melting point or the drive is missing, or it melts when idle.
        SolveError: No drive melts it, or a solve fails at a lower one.
    """
    who = f"fusing_current({brief(wire)})"
    limit = _limit(model, wire, temperature, who)
    pulse = None if pulse is None else positive(pulse, "s", f"{who}.pulse")
    if pulse is None and initial is not None:
        raise ModelError(f"{who}: initial= is the temperature before a pulse. Give pulse= too.")
    if initial is None:
        if not model._specification().setup.heated:
            raise ModelError(
                f"{who}: nothing cools the model, so it has no steady state. Add a Temperature or "
                "Convection, or give pulse= and initial=."
            )
        initial = _driven(model, 0.0).steady()
    start = initial

    def states(factor: float) -> list[Result]:
        nonlocal start
        if pulse is None:
            start = _driven(model, factor).steady(start) if factor else start
            return [start]
        result = _driven(model, factor).transient(initial, pulse, stop_above={wire: limit})
        return [result.at(t) for t in result.times]

    def peak(results: list[Result]) -> float:
        return max(result.max_temperature(wire, kind="wire") for result in results)

    def current(result: Result) -> float:
        flow = result.wire(wire).current if terminal is None else result.current(terminal)
        return float(np.abs(flow).max())

    idle = states(0.0)
    cold = peak(idle)
    if cold >= limit or idle[-1].stopped:
        raise ModelError(f"{who}: it reaches {limit:g} K without any current. Cool it better.")
    current(idle[-1])  # a misspelt terminal fails here, before the long solves

    notices: tuple[str, ...] = ()

    def solve(factor: float) -> _Trial:
        nonlocal notices
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            results = states(factor)
        notices = results[-1].warnings
        share = (peak(results) - cold) / (limit - cold)
        if results[-1].stopped:
            share = pulse / results[-1].time
        return _Trial(factor, share, max(map(current, results)))

    # A pulse stops at melting, but a steady solve past runaway is slow: start that from low down.
    first, precision = (0.01, 0.01 * PRECISION) if pulse is None else (1.0, PRECISION)
    found = _search(solve, first, precision, who)
    for notice in notices:  # only those of the last trial concern the answer
        # That this wire melts is the answer itself, and the last trial may be a little past that.
        melts = f'("{wire}") {MELTS}' in notice and "\n" not in notice
        data_end = f'("{wire}"), but' in notice and f"to {limit:g} K only" in notice
        sought = temperature is None and (melts or data_end)
        if notice not in idle[-1].warnings and not sought:
            Notices(model.mesh.comm).warn(notice)
    return found
