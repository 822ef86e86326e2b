"""A linear thermal system as a sum of modes: τ dx/dt + x = inputs · power, rise = outputs · x."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from thinfem.base.types import Array, Floats

SYMMETRIC = 1e-9
"""Matrices that differ from their transposes by less than this share count as symmetric."""

CHUNK = 200_000
"""Values of modes that are worked on at once, so that they stay in the cache."""


def _is_symmetric(matrix: Floats) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= SYMMETRIC * np.abs(matrix).max())


def _eigenmodes(conductance: Floats, capacity: Floats, loads: Floats) -> tuple[Array, Array, Array]:
    """The time constants, the modes as columns, and what the loads give each in a steady state."""
    if _is_symmetric(conductance) and _is_symmetric(capacity):
        try:
            times, shapes = scipy.linalg.eigh(capacity, conductance)
            return times, shapes, shapes.T @ loads
        except np.linalg.LinAlgError:
            pass  # a source that grows with T can make the conductance indefinite
    times, shapes = np.linalg.eig(np.linalg.solve(conductance, capacity))
    return times, shapes, np.linalg.solve(conductance @ shapes, loads)


@dataclass(frozen=True)
class Modes:
    """The modes. They come in complex pairs only where the system is not symmetric.

    Attributes:
        times: The time constants τ in s. Their real parts are positive.
        inputs: Shape (modes, sources).
        outputs: Shape (readings, modes).
    """

    times: Array
    inputs: Array
    outputs: Array

    @classmethod
    def of(
        cls, conductance: Floats, capacity: Floats, loads: Floats, readings: Floats, instant: float
    ) -> tuple[Self, Floats]:
        """The stable modes of the system M dy/dt + K y = loads · power, rise = readings · y.

        Modes that are faster than `instant` get that time constant. So do any that grow, which
        only an unsymmetric projection makes.

        Returns:
            The modes, and the size in K/W of those that grew, shape (readings, sources).
        """
        times, shapes, inputs = _eigenmodes(conductance, capacity, loads)
        outputs = readings @ shapes
        grows = (times.real <= 0) & (np.abs(times) > instant)
        kept = (np.abs(times) > instant) & ~grows
        at_once = (outputs[:, ~kept] @ inputs[~kept]).real
        sources = loads.shape[1]
        modes = cls(
            np.concatenate([times[kept], np.full(sources, instant)]),
            np.vstack([inputs[kept], np.eye(sources)]),
            np.hstack([outputs[:, kept], at_once]),
        )
        return modes, np.abs(outputs[:, grows]) @ np.abs(inputs[grows])

    def reading(self, rows: Array | list[int]) -> Self:
        """The same modes with some of the readings."""
        return type(self)(self.times, self.inputs, self.outputs[rows])

    @property
    def resistance(self) -> Floats:
        """The steady rise for each watt, shape (readings, sources)."""
        return (self.outputs @ self.inputs).real

    def weighted(self, weights: Array) -> Floats:
        """The sum of the modes' shares of the resistance, with weights of shape (modes, n)."""
        shares = self.outputs[:, None, :] * self.inputs.T
        return (shares @ weights).real

    def step_response(self, t: Floats) -> Floats:
        """The rise after a watt is switched on, shape (readings, sources, times)."""
        pieces = np.array_split(t, len(t) * len(self.times) // CHUNK + 1)
        rises = [self.weighted(-np.expm1(-piece / self.times[:, None])) for piece in pieces]
        return np.concatenate(rises, axis=2)

    def decay(self, state: Array, t: Floats) -> Floats:
        """The readings at some times after the modes were left in a state without power."""
        pieces = np.array_split(t, len(t) * len(self.times) // CHUNK + 1)
        shares = self.outputs * state
        return np.hstack([(shares @ np.exp(-it / self.times[:, None])).real for it in pieces])

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """Real A, B and C with dx/dt = A x + B power and rise = C x. The states are in kelvin."""
        size = np.abs(self.outputs).max(axis=0)
        size[size == 0] = 1
        blocks = []
        inputs = []
        outputs = []
        for time, given, read in zip(
            self.times, self.inputs * size[:, None], (self.outputs / size).T, strict=True
        ):
            rate = 1 / time
            if time.imag == 0:
                blocks.append([[-rate.real]])
                inputs.append((given * rate).real)
                outputs.append(read.real)
            elif time.imag > 0:  # its conjugate doubles the real part
                blocks.append([[-rate.real, rate.imag], [-rate.imag, -rate.real]])
                inputs += [(given * rate).real, (given * rate).imag]
                outputs += [2 * read.real, -2 * read.imag]
        return scipy.linalg.block_diag(*blocks), np.array(inputs), np.array(outputs).T
