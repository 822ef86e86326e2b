"""What the sizes of Newton's updates say about the error that is left."""

from dataclasses import dataclass

import numpy as np

from thinfem.algebra.solver import Solution

UNKNOWN_RATE = 0.5
"""Assumed until two updates can be compared. It makes the error equal to the last update."""

NO_CONTRACTION = 0.9
"""At a higher rate, the updates say nothing of the error."""

RESIDUAL_TO_ERROR = 10.0
"""How much less than its residual a Krylov solve may have cut the error."""

LUCK = 4.0
"""A rate that beats the Krylov solver's by more than this would not last, and end a solve early."""

NOISE_OF_RISE = 1e-7
"""Updates that stop shrinking below this share of the rise are magnified round-off."""

NOISE_OF_TEMPERATURE = 1e-14
"""So are those below this share of the temperature itself."""


@dataclass(frozen=True)
class Tolerance:
    """The error allowed, relative to the largest rise. Digits are cheap with a direct solver."""

    direct: float
    iterative: float

    def of(self, is_direct: bool) -> float:
        """The one that applies."""
        return self.direct if is_direct else self.iterative


@dataclass
class Contraction:
    """The updates of one solve so far.

    Attributes:
        reference: The temperature that rises are counted from.
        count: How many there have been.
        first: The largest entry of the first, in K.
        size: That of the last.
        scale: The largest rise after it.
        rate: The last one's size over that of the one before, or what stands in for that.
    """

    reference: float
    count: int = 0
    first: float = 0.0
    size: float = np.inf
    scale: float = 0.0
    rate: float = UNKNOWN_RATE

    def note(
        self, size: float, scale: float, solution: Solution, is_linear_step: bool, direct: bool
    ) -> None:
        """Take the next update, which came from `solution`."""
        if self.count == 0:
            self.first = size
            # The rate of a linear problem is that of its linear solver.
            known = RESIDUAL_TO_ERROR * solution.reduction if is_linear_step else UNKNOWN_RATE
            self.rate = min(known, UNKNOWN_RATE)
        else:
            self.rate = size / self.size if self.size else UNKNOWN_RATE
            if not direct:
                self.rate = max(self.rate, solution.reduction / LUCK)
        self.count += 1
        self.size = size
        self.scale = scale

    @property
    def relative_size(self) -> float:
        """Of the last update."""
        return self.size / (self.scale or 1)

    @property
    def error(self) -> float:
        """The sum of the updates to come, relative to the largest rise."""
        if self.rate >= NO_CONTRACTION:
            return np.inf
        return self.relative_size * self.rate / (1 - self.rate)

    @property
    def is_noise(self) -> bool:
        """Whether the last update is small enough to be round-off."""
        return self.size <= NOISE_OF_RISE * self.scale + NOISE_OF_TEMPERATURE * self.reference

    @property
    def has_stalled(self) -> bool:
        """Whether it is that small, and yet the updates have stopped shrinking."""
        return self.count > 1 and self.rate >= UNKNOWN_RATE and self.is_noise
