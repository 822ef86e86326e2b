"""Reduces a linearised model to a few modes, by Galerkin projection on a rational Krylov space.

A solve with K + s M gives the shape of the response at times near 1 / s, and each further solve
with the same matrix widens that range. The times are split into windows. Each gets one matrix, and
as many solves as it takes for the response in that window to stop changing.
"""

from dataclasses import dataclass

import numpy as np

from thinfem.base.errors import ModelError, SolveError
from thinfem.base.parallel import global_sum
from thinfem.base.types import Floats
from thinfem.stepping.tangent import Tangent
from thinfem.studies.impedance.modes import Modes
from thinfem.studies.impedance.ports import Ports

WINDOW = 1e3
"""The widest ratio of times for one matrix. Wider windows take more solves than a set-up costs."""

STEADY_WINDOW = 30.0
"""K alone serves from the slowest time constant down to this many times less."""

SHIFT = 2.0
"""A window's shift is this over its middle time."""

SETTLED = 0.1
"""A window is done when two solves in a row change it by less than this share of the tolerance.
The changes fall by about half each time, so what is left is of their size."""

MOST_SOLVES = 20
"""For each source and window. If they are not enough, the window is halved."""

MOST_WINDOWS = 16
"""Beyond these, round-off is the limit and more cannot help."""

INSTANT = 1e-3
"""Modes faster than this share of the shortest time count as instant."""

SAMPLES = 8
"""Times in a decade at which changes are judged."""

DEPENDENT = 1e-9
"""A solution with less than this share outside the basis adds nothing to it."""

STEADY_REDUCTION, REDUCTION = 1e-8, 1e-6
"""Of the residual, for the steady state and for other shapes. The projection mends their errors."""


@dataclass(frozen=True)
class Window:
    """A range of times in s, and the shift in 1/s that serves it."""

    first: float
    last: float
    shift: float

    @classmethod
    def between(cls, first: float, last: float, count: int) -> list["Window"]:
        """So many windows of equal ratio, the slowest first."""
        edges = np.geomspace(last, first, count + 1).tolist()
        pairs = zip(edges[1:], edges[:-1], strict=True)
        return [cls(low, high, SHIFT / np.sqrt(low * high)) for low, high in pairs]


def log_times(first: float, last: float, per_decade: int = SAMPLES) -> Floats:
    """Times that are evenly spaced on a logarithmic axis, with both ends."""
    return np.geomspace(first, last, 2 + int(per_decade * np.log10(last / first)))


class Projection:
    """An orthonormal basis of the free unknowns, and the system on it. All is collective."""

    def __init__(self, tangent: Tangent, ports: Ports) -> None:
        self.tangent = tangent
        self._ports = ports
        self._heat = heat = tangent.heat
        sources = range(len(ports.sources))
        self.loads = np.array([heat.maps.test.back(ports.heat(it))[heat.free] for it in sources])
        self._basis = np.zeros((0, len(heat.free)))
        self._size = 0
        # K and M, the loads, and the readings as columns.
        self._matrices = np.zeros((2, 0, 0))
        self._loads: list[Floats] = []
        self._readings: list[Floats] = []

    def _sum(self, values: Floats) -> Floats:
        return global_sum(self._heat.comm, values)

    def at_nodes(self, vector: Floats) -> Floats:
        """The nodes' rises, for those of the free unknowns."""
        owned = np.zeros(self._heat.maps.trial.owned)
        owned[self._heat.free] = vector
        return self._heat.maps.trial(owned)

    def add(self, vector: Floats) -> Floats | None:
        """Widen the basis. Gives its new vector, or None if it held this one already."""
        basis = self._basis[: self._size]
        before = self._sum(vector @ vector)
        for _ in range(2):  # once would leave the round-off of a nearly dependent vector
            vector = vector - self._sum(basis @ vector) @ basis
        after = self._sum(vector @ vector)
        if not after > DEPENDENT**2 * before:
            return None
        vector /= np.sqrt(after)
        if self._size == len(self._basis):
            self._basis = np.pad(basis, ((0, 8 + self._size // 2), (0, 0)))
        self._basis[self._size] = vector
        self._size += 1

        products = self.tangent.conductance_product, self.tangent.capacity_product
        images = [
            product(vector, transposed) for product in products for transposed in (False, True)
        ]
        entries = self._sum(np.array(images) @ self._basis[: self._size].T)
        self._matrices = np.pad(self._matrices, ((0, 0), (0, 1), (0, 1)))
        self._matrices[:, :, -1] = entries[::2]
        self._matrices[:, -1, :] = entries[1::2]
        self._loads.append(self._sum(self.loads @ vector))
        self._readings.append(self._ports.read(self.at_nodes(vector)))
        return vector

    def modes(self, instant: float) -> tuple[Modes, Floats]:
        """As `Modes.of` gives them. Rank 0 finds them, so that all ranks decide alike."""
        comm = self._heat.comm
        found = None
        if comm.rank == 0:
            conductance, capacity = self._matrices
            loads = np.array(self._loads)
            readings = np.array(self._readings).T
            try:
                found = Modes.of(conductance, capacity, loads, readings, instant)
            except np.linalg.LinAlgError:
                found = None
        if (shared := comm.bcast(found)) is None:
            raise SolveError("impedance: the model is singular. Check that something cools it.")
        return shared

    def shape(self, source: int, shift: float) -> tuple[Floats, float]:
        """The nodes' response to a source that grows as exp(shift t), and the source's own mean."""
        conductance, capacity = self._matrices
        load = np.array(self._loads)[:, source]
        weights = np.linalg.solve(conductance + shift * capacity, load)
        return self.at_nodes(weights @ self._basis[: self._size]), float(load @ weights)


class Reduction:
    """Refines a projection to a tolerance, from a shortest time up to the steady state. Collective.

    Attributes:
        projection: The basis.
        modes: Those of the projected system.
        error: The estimated error of their step responses, relative to the sources' own.
    """

    def __init__(self, tangent: Tangent, ports: Ports, first: float, tolerance: float) -> None:
        self.projection = Projection(tangent, ports)
        self._first = first
        self._tolerance = tolerance
        self.error = 0.0
        steady = self._solve(list(self.projection.loads), 0.0, STEADY_REDUCTION)
        self._refuse_idle(ports)
        self._update()

        slowest = max(float(self.modes.times.real.max()), first)
        boundary = max(slowest / STEADY_WINDOW, first)
        if not self._settle(Window(boundary, STEADY_WINDOW * slowest, 0.0), steady):
            boundary = STEADY_WINDOW * slowest
        windows = Window.between(
            first, boundary, int(np.ceil(np.log(boundary / first) / np.log(WINDOW)))
        )
        for _ in range(MOST_WINDOWS):
            if not windows:
                return
            window = windows.pop(0)
            if not self._settle(window, self._solve(list(self.projection.loads), window.shift)):
                windows = Window.between(window.first, window.last, 2) + windows
        if windows:
            raise SolveError(
                f"impedance: the response does not settle to the tolerance of {tolerance:g} near "
                f"{windows[0].first:.2g} s. Raise the tolerance, or the first time."
            )

    def _refuse_idle(self, ports: Ports) -> None:
        comm = self.projection.tangent.heat.comm
        for name, size in zip(
            ports.sources, global_sum(comm, np.abs(self.projection.loads).sum(axis=1)), strict=True
        ):
            if not size:
                raise ModelError(
                    f'impedance.sources["{name}"]: a Temperature holds all of it, so no power can '
                    "warm it. Take that condition away, or name another source."
                )

    def _solve(
        self, loads: list[Floats], shift: float, reduction: float = REDUCTION
    ) -> list[Floats]:
        """Add the solutions for some loads to the basis; gives its new vectors."""
        tangent = self.projection.tangent
        added = [self.projection.add(tangent.solve(it, shift, False, reduction)) for it in loads]
        return [vector for vector in added if vector is not None]

    def _update(self) -> None:
        self.modes, self._unstable = self.projection.modes(INSTANT * self._first)

    def _change(self, before: Modes, times: Floats) -> float:
        """How far the modes lie from earlier ones, or from a stable system."""
        response = self.modes.step_response(times)
        sources = np.arange(response.shape[1])
        own = np.abs(response[sources, sources])
        # A far sensor is judged beside the source's own rise, and at last beside its own.
        final = np.abs(self.modes.resistance)[..., None]
        scale = np.maximum(np.abs(response), np.minimum(own, np.maximum(final, 1e-3 * own)))
        change = np.abs(response - before.step_response(times)) + self._unstable[..., None]
        return float((change / scale.clip(1e-300)).max())

    def _settle(self, window: Window, vectors: list[Floats]) -> bool:
        """Solve again and again with one matrix; gives whether its window stopped changing."""
        times = log_times(window.first, window.last)
        capacity_product = self.projection.tangent.capacity_product
        self._update()
        changes = [np.inf]
        for _ in range(MOST_SOLVES):
            before = self.modes
            vectors = self._solve([capacity_product(it) for it in vectors], window.shift)
            self._update()
            changes.append(self._change(before, times))
            if max(changes[-2:]) <= SETTLED * self._tolerance:
                self.error = max(self.error, sum(changes[-2:]))
                return True
        return False
