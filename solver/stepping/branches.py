"""Looking for a second steady state, as of a conductor that can stay cold or stay quenched.

Only a load that rises with the temperature, or a loss that falls with it, can make one. The search
follows the model's response to that load, and Newton's method confirms what it finds. It can miss a
state, but never reports a false one. All functions are collective.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from thinfem.base.arrays import sum_by
from thinfem.base.errors import Error
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.equations.heat.loads import loads_of
from thinfem.equations.term import UNBOUNDED, Stage
from thinfem.stepping.failures import Failure
from thinfem.stepping.newton import Newton
from thinfem.stepping.steady import stable_state

WARMER = 2.0 ** np.arange(-8, 7)
"""The shifts that are tried upwards, as multiples of the highest temperature."""

MOST_PARTS = 3
"""Where several parts have such loads, so many are also searched alone. One may hide another."""

HOTTEST = 4000.0
"""In K. No solid lasts beyond it."""

COLDER = np.array([1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8, 15 / 16, 31 / 32, 63 / 64, 1])
"""Those that are tried downwards, as shares of the way to the reference."""

NOTABLE_GROWTH = 1e-6
"""Of a load, relative to its size. Less may be round-off."""

TRANSITION = 8.0
"""An electrical conductivity has a transition if it changes faster than this power of T.

A metal's goes as T⁻⁵ at most. Without one, the search spares itself the solves of the current.
"""

DISTINCT = 1e-3
"""Two states differ if they are this share of the larger rise apart."""


def _has_transition(heat: Heat) -> bool:
    discretisation = heat.discretisation
    T = np.geomspace(max(discretisation.reference, 1.0), HOTTEST, 400)
    for subdomain in discretisation.setup.subdomains:
        law = subdomain.electrical
        if law is not None and "T" in law.depends:
            with suppress(Error), np.errstate(all="ignore"):
                values = law.raw(T, discretisation.mesh.bounds.mean(axis=0))
                if (np.abs(np.diff(np.log(values))) > TRANSITION * np.diff(np.log(T))).any():
                    return True
    return False


def _along(heat: Heat, stage: Stage, states: list[Floats]) -> Iterator[Evaluation]:
    """The equation at one state after another, as far as its laws hold."""
    for x in states:
        try:
            with np.errstate(all="ignore"):
                evaluation = heat.evaluate(x, stage)
        except Error:
            return
        yield evaluation


def _paths(heat: Heat, found: Evaluation, shape: Floats) -> tuple[list[Floats], list[Floats]]:
    """States above the one found, along a shape of height 1, and states below it."""
    reference = heat.discretisation.reference
    hottest = reference + global_max(heat.comm, found.x.max(initial=0))
    shifts = hottest * WARMER[hottest * (1 + WARMER) <= HOTTEST]
    rise = np.zeros(len(shape))
    rise[heat.free] = found.x[heat.free]
    warmer = [found.x + shift * shape for shift in shifts]
    return warmer, [found.x - share * rise for share in COLDER if hottest > reference]


def _growth(heat: Heat, found: Evaluation, stage: Stage) -> Floats:
    """For each free unknown, how much its gains grow with the temperature, at most."""
    everywhere = np.zeros(len(found.x))
    everywhere[heat.free] = 1
    growth = np.zeros(len(heat.free))
    for sign, states in zip((1, -1), _paths(heat, found, everywhere), strict=True):
        last = -heat.maps.test.back(heat.load_losses(found))[heat.free]
        for evaluation in _along(heat, stage, states):
            gains = -heat.maps.test.back(heat.load_losses(evaluation))[heat.free]
            more = sign * (gains - last)
            # The nearest growth tells the place; later ones may be beyond all measure.
            first = (growth == 0) & (more > NOTABLE_GROWTH * np.abs(gains)) & np.isfinite(more)
            growth[first] = more[first]
            last = gains
    return growth


def _beyond_ridge(
    heat: Heat, found: Evaluation, stage: Stage, states: list[Floats]
) -> Floats | None:
    """The first state that is pushed back, after one that is pushed away from that found."""
    has_passed = False
    for evaluation in _along(heat, stage, states):
        away = (evaluation.x - found.x)[heat.free]
        restoring = global_sum(heat.comm, away @ evaluation.residual[heat.free])
        if has_passed and restoring >= 0:
            return evaluation.x
        has_passed |= restoring < 0
    return None


def _patterns(newton: Newton, growth: Floats) -> list[Floats]:
    """All the growth, and that of the parts with the most."""
    group = newton.groups.group[newton.heat.free]
    sums = global_sum(newton.heat.comm, sum_by(group, growth, newton.groups.count))
    largest = np.argsort(-sums, kind="stable")[: min(np.count_nonzero(sums), MOST_PARTS)]
    alone = [growth * (group == it) for it in largest]
    return [growth, *alone] if len(alone) > 1 else alone


def _search(newton: Newton, found: Evaluation, stage: Stage) -> Evaluation | None:
    for growth in _patterns(newton, _growth(newton.heat, found, stage)):
        if (other := _search_along(newton, found, stage, growth)) is not None:
            return other
    return None


def _search_along(
    newton: Newton, found: Evaluation, stage: Stage, growth: Floats
) -> Evaluation | None:
    heat = newton.heat
    shape = np.zeros(len(found.x))
    shape[heat.free] = newton.respond(heat.evaluate(found.x, found.state.stage), growth)
    shape /= global_max(heat.comm, np.abs(shape).max(initial=0)) or 1
    for states in _paths(heat, found, shape):
        guess = _beyond_ridge(heat, found, stage, states)
        if guess is not None:
            with suppress(Failure):
                newton.jacobian.discard()
                other = stable_state(newton, guess)
                sizes = np.abs([other.x - found.x, other.x, found.x]).max(axis=1, initial=0)
                apart, *rises = global_max(heat.comm, sizes)
                if apart > DISTINCT * max(rises):
                    return other
    return None


def warn_of_another(newton: Newton, found: Evaluation) -> None:
    """Warn if a steady state, which was evaluated last, is not the only stable one."""
    heat = newton.heat
    stage = replace(found.state.stage, bounds=UNBOUNDED)
    switches = heat.currents is not None and _has_transition(heat)
    if heat.currents is not None and not switches:
        stage = replace(stage, joule=heat.currents.solution.heat)
    loads_vary = any("T" in load.depends for load in loads_of(heat.discretisation))
    others_vary = any(it.feedback and not it.linear for it in heat.terms if it is not heat.loads)
    if not (newton.jacobian.operator.size and (switches or loads_vary or others_vary)):
        return
    other = None
    with suppress(Failure):
        other = _search(newton, found, stage)
    heat.evaluate(found.x, found.state.stage)  # nonlocal terms report on the last state
    if other is not None:
        discretisation = heat.discretisation
        peaks = [
            discretisation.reference + discretisation.worst(it.rise)[0] for it in (found, other)
        ]
        where = discretisation.worst(np.abs(other.rise - found.rise))[1]
        discretisation.notices.warn(
            f"The model has more than one stable steady state. This one peaks at {peaks[0]:.5g} K, "
            f"and another at {peaks[1]:.5g} K; they differ most at {where}. Which one is reached "
            "depends on the history: choose with guess=, or follow a transient."
        )
