"""The settings of a transient."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Floats
from thinfem.base.units import brief, positive, si
from thinfem.model.laws.values import Value
from thinfem.model.limits import MAX_STEPS
from thinfem.results.result import Result
from thinfem.stepping.newton import Steps
from thinfem.stepping.outline import Outline
from thinfem.stepping.schedule import Schedule
from thinfem.studies.progress import Progress
from thinfem.studies.specification import Specification

SCHEME_ORDERS = {"euler": 1, "bdf2": 2}

LEAST_TOLERANCE = 1e-12
"""Below this, round-off would decide the steps."""

CLOSELY = 0.02
"""The precision that the stepper asks of adaptive steps, over that of fixed ones."""


@dataclass(frozen=True)
class Transient:
    """The checked arguments of `Model.transient`.

    Attributes:
        steps: The ends of all steps, if they are prescribed.
        keeps_fields: Whether any fields are kept but the first and the last.
    """

    end: float
    step: float | None
    kept: Floats | None
    tolerance: float
    scheme: str
    splitting: bool
    limits: list[tuple[Any, Any]]
    callback: Callable[[Progress], Any] | None
    resume: bool
    probes: dict[str, Floats] = field(default_factory=dict)
    steps: Floats | None = None
    keeps_fields: bool = True

    @property
    def order(self) -> int:
        """Of the scheme."""
        return SCHEME_ORDERS[self.scheme]

    @property
    def stepping(self) -> Steps:
        """How the steps are chosen."""
        return "fixed" if self.step else "adaptive"

    def identity(self, model: Specification) -> dict[str, Any]:
        """By name, the settings that a resumed run must share with the first."""
        identity = {
            "degree": model.degree,
            "axisymmetric": str(model.axisymmetric),
            "area": model.area,
            "step": self.step or "adaptive",
            "tolerance": self.tolerance,
            "scheme": self.scheme,
            "splitting": str(self.splitting),
        }
        for name, limit in self.limits:
            key = "stop_above" if name is None else f"stop_above[{name!r}]"
            identity[key] = si(limit, None, "stop_above")
        for name, point in self.probes.items():
            identity[f"probes[{name!r}]"] = point
        return identity

    def schedule(self, loads: list[Value], outlines: dict[Value, Outline | None]) -> Schedule:
        """When to step, for some loads and the outlines of those that are functions."""
        schedule = Schedule.of(loads, outlines, self.end, self.step, self.kept, self.tolerance)
        return schedule if self.steps is None else schedule.stepping_on(self.steps)

    def repeated(self, result: Result, finer: bool) -> "Transient":
        """The settings of a plain run that repeats another's steps, or takes finer ones."""
        plain = replace(
            self, end=result.time, limits=[], callback=None, resume=False, keeps_fields=False
        )
        if "modal_steps" in result.statistics:  # those are no steps of BDF2, but rows of a history
            return replace(plain, kept=result.times, tolerance=self.tolerance / (8 if finer else 1))
        steps = result.history["time"]
        steps = np.union1d(steps, (steps[:-1] + steps[1:]) / 2) if finer else steps
        # Given steps are solved as loosely as fixed ones, but adaptive ones were solved closely.
        tolerance = self.tolerance * (1 if self.step else CLOSELY)
        return replace(plain, kept=np.zeros(0), tolerance=tolerance, steps=steps[1:])


def checked_step(given: Any, end: float) -> float | None:
    """The fixed step, if there is one."""
    if given is None:
        return None
    step = positive(given, "s", "transient.step")
    if end / step > MAX_STEPS:
        raise ModelError(
            f"transient: {end / step:.3g} steps are more than the limit of {MAX_STEPS:,}. "
            "Give a longer step, or leave it out for adaptive steps."
        )
    return step


def checked_step_tolerance(given: Any) -> float:
    """The tolerance of adaptive steps."""
    tolerance = positive(given, "", "transient.tolerance")
    if not LEAST_TOLERANCE <= tolerance < 1:
        raise ModelError(
            f"transient.tolerance: {tolerance:g} is not possible. "
            f"Give {LEAST_TOLERANCE:g} or more, below 1."
        )
    return tolerance


def checked_scheme(given: Any) -> str:
    """The name of a scheme of time steps."""
    if not isinstance(given, str) or given not in SCHEME_ORDERS:
        raise ModelError(
            f"transient.scheme: {brief(given)} is unknown.{suggestion(given, SCHEME_ORDERS)} "
            'Use "bdf2" or "euler".'
        )
    return given
